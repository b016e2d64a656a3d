"""The search of `tree.splits` with the statistic of `survival.logrank`, compiled.

Both searches start from `keys` sorted by the covariate. The statistic of a left side is the square of its
RESIDUALs' sum, over its LINEARs' sum less Q, the sum of min(W_i, W_j) over its pairs of rows.
"""

import math

import numpy as np

from longcart_py._arrays import Floats
from longcart_py.forest.jit import LOW, inner, sort_high
from longcart_py.forest.node import LINEAR, RESIDUAL, STEP, WEIGHT, Work
from longcart_py.tree.model import TIE
from longcart_py.tree.splits import EXHAUSTIVE_LEVELS

NONE = -1
_Q, _ROWS = 2, 3  # after RESIDUAL and LINEAR, in sums over rows


@inner
def best_cut(m: int, n_missing: int, steps: int, minbucket: int, work: Work) -> tuple[int, int]:
    """Where in `keys` the right side's values start, or NONE, and the side of the missing values."""
    scans = 2 if n_missing else 1
    for side in range(scans):
        _scan(side * n_missing, m, steps, minbucket, work, work.statistics[side * m : (side + 1) * m])
    best = _first_maximum(work.statistics, scans * m)
    return (best - m, 1) if best >= m else (best, 0)


@inner
def _scan(start: int, m: int, steps: int, minbucket: int, work: Work, statistics: Floats) -> None:
    """Move the rows from `start` on to the left. A Fenwick tree counts those there, and sums W, by STEP."""
    keys, terms, fenwick = work.keys, work.terms, work.fenwick
    for i in range(m):
        statistics[i] = NONE
    for step in range(steps + 1):
        fenwick[step, 0] = fenwick[step, 1] = 0
    residual = linear = q = 0.0
    for left in range(min(m - minbucket, m - 1 - start)):
        i = start + left
        row = np.uintp(keys[i] & LOW)
        weight, step = terms[row, WEIGHT], int(terms[row, STEP])
        at, earlier, theirs = step, 0.0, 0.0
        while at:
            earlier, theirs = earlier + fenwick[np.uintp(at), 0], theirs + fenwick[np.uintp(at), 1]
            at &= at - 1
        while step <= steps:
            fenwick[np.uintp(step), 0] += 1
            fenwick[np.uintp(step), 1] += weight
            step += step & -step
        residual, linear = residual + terms[row, RESIDUAL], linear + terms[row, LINEAR]
        q += 2 * (theirs + weight * (left - earlier)) + weight
        if left + 1 >= minbucket and keys[i + 1] >> 32 != keys[i] >> 32:
            statistics[i + 1] = _statistic(residual, linear, q)


@inner
def _statistic(residual: float, linear: float, q: float) -> float:
    return residual * residual / (linear - q) if linear - q > 1e-12 * linear else NONE


@inner
def _first_maximum(statistics: Floats, n: int) -> int:
    best = -math.inf
    for i in range(n):
        best = max(best, statistics[i])
    for i in range(n):
        if statistics[i] >= max(best * (1 - TIE), 0.0):
            return i
    return NONE


@inner
def best_subset(m: int, n_missing: int, steps: int, minbucket: int, work: Work) -> int:
    """Returns the number of levels, or NONE. Missing values are one more level, after the others.

    `counts` then holds, for each, its code << 1 | its side. The first level goes left.
    """
    keys, level_of, size = work.keys, work.spare, 0
    for turn in range(m):
        i = turn + n_missing - (m if turn + n_missing >= m else 0)
        if not turn or keys[i] >> 32 != work.counts[size - 1] >> 1:
            work.counts[size] = keys[i] >> 32 << 1
            size += 1
        level_of[keys[i] & LOW] = size - 1
    for level in range(size):
        for k in range(4):
            work.levels[level, k] = 0
    if size > EXHAUSTIVE_LEVELS:
        return _by_mean_score(m, size, steps, minbucket, work)
    best = _by_trying_all(m, size, minbucket, work)
    for level in range(size):
        work.counts[level] |= ~best >> level & 1
    return NONE if best == NONE else size


@inner
def _by_trying_all(m: int, size: int, minbucket: int, work: Work) -> int:
    """The best set of levels, as bits."""
    levels, pairs, sums = work.levels, work.pairs, work.subsets
    for a in range(size):
        for b in range(size):
            pairs[a, b] = 0
    for row in range(m - 1, -1, -1):  # W rises with time, so a row has the minimum with every later one
        a, weight = work.spare[row], work.terms[row, WEIGHT]
        for b in range(size):
            pairs[a, b] += weight * levels[b, _ROWS]
        levels[a, RESIDUAL] += work.terms[row, RESIDUAL]
        levels[a, LINEAR] += work.terms[row, LINEAR]
        levels[a, _Q] += weight
        levels[a, _ROWS] += 1
    for k in range(4):
        sums[0, k] = 0
    work.statistics[0], top = NONE, 0
    for subset in range(1, 1 << size):
        work.statistics[subset] = NONE
        top += subset >> (top + 1)
        if subset & 1:  # it is a smaller subset with the level `top` added
            for k in range(4):
                sums[subset, k] = sums[subset - (1 << top), k] + levels[top, k]
            for b in range(top + 1):
                both = pairs[top, b] + (pairs[b, top] if b < top else 0.0)
                sums[subset, _Q] += 2 * both * (subset >> b & 1)
            if minbucket <= sums[subset, _ROWS] <= m - minbucket:
                work.statistics[subset] = _statistic(
                    sums[subset, RESIDUAL], sums[subset, LINEAR], sums[subset, _Q]
                )
    return _first_maximum(work.statistics, 1 << size)


@inner
def _by_mean_score(m: int, size: int, steps: int, minbucket: int, work: Work) -> int:
    levels = work.levels
    mean, place = 0, 1
    for row in range(m):
        levels[work.spare[row], mean] += work.z[row]
        levels[work.spare[row], _ROWS] += 1
    for a in range(size):
        levels[a, mean] /= levels[a, _ROWS]
    for a in range(size):
        for b in range(a):
            levels[b if levels[b, mean] > levels[a, mean] else a, place] += 1
    for row in range(m):
        work.keys[row] = int(levels[work.spare[row], place]) << 32 | row
    sort_high(work.keys, work.spare, m, 0, size - 1, work.digits)
    best = best_cut(m, 0, steps, minbucket, work)[0]
    if best == NONE:
        return NONE
    cut = work.keys[best] >> 32
    for a in range(size):
        work.counts[a] |= (levels[a, place] < cut) != (levels[0, place] < cut)
    return size
