"""The log-rank statistic of every cut of a covariate, in O(n log n).

With n at risk and d events at a time, let w = d(n - d) / (n^2 (n - 1)), and let n1 be the number at
risk on the left of a cut. Then, summing over times,

    observed - expected = sum over left rows of (event - Nelson-Aalen)
    variance            = sum(w n n1) - sum(w n1^2)

The first two sums run along the covariate. The last, Q, is the sum of min(W_i, W_j) over all pairs
of left rows, where W is the cumulated w at a row's time. Halving the range of cuts gives Q at the
middle in one pass over the rows in that range. Q only grows with the cut, so its value at the end of
a range bounds every statistic inside, and most ranges are dropped unopened.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from longcart_py._arrays import Bools, Floats, Ints
from longcart_py.tree.model import TIE

# Up to this many rows, summing all pairs is quicker than halving again.
_FEW_ROWS = 96
_BELOW_DIAGONAL = np.tri(_FEW_ROWS, k=-1)


class Terms(NamedTuple):
    """What each row adds to the statistic, with rows in time order."""

    residual: Floats  # event - Nelson-Aalen
    linear: Floats  # the cumulated w n
    weight: Floats  # W, the cumulated w


class _Range(NamedTuple):
    """The rows with ranks from `low` up to but not including `high`, in time order."""

    low: int
    high: int
    q_low: float
    q_high: float
    codes: Ints
    weight: Floats
    outside: Floats  # each row's pair sum with all the rows ranked below `low`


def terms(event: Bools, starts: Ints) -> Terms:
    """The terms of rows in time order, given where each group of tied times starts."""
    at_risk = len(event) - starts
    hazard = np.add.reduceat(event, starts, dtype=float) / at_risk
    w = hazard * (1 - hazard) / np.maximum(at_risk - 1, 1)
    group = np.zeros(len(event), dtype=np.intp)
    group[starts[1:]] = 1
    group.cumsum(out=group)
    return Terms(event - hazard.cumsum()[group], (w * at_risk).cumsum()[group], w.cumsum()[group])


def weighted_residuals(weights: Floats, event: Bools, starts: Ints) -> Floats:
    """Each row's term in weighted log-rank statistics: observed less expected by Nelson-Aalen.

    Unlike a distribution's own scores, these have mean 0 however long a subject could be followed.
    """
    observed = weights * event
    expected = (np.add.reduceat(observed, starts, axis=1) / (len(event) - starts)).cumsum(axis=1)
    return observed - expected.repeat(np.diff(starts, append=len(event)), axis=1)


def scan_cuts(terms: Terms, codes: Ints, allowed: Bools) -> Floats:
    """The chi-squared of ``codes < c`` for each c; NaN if disallowed, undefined or ruled out."""
    size = len(allowed) - 1
    numerator = np.where(allowed, _below(terms.residual, codes, size) ** 2, np.nan)
    linear = _below(terms.linear, codes, size)
    statistics = np.full(size + 1, np.nan)
    best = 0.0
    # With everyone on the left the variance is 0, so Q ends where the linear sum does.
    ranges = deque([_Range(0, size, 0.0, linear[-1], codes, terms.weight, np.zeros(len(codes)))])
    while ranges:
        span = ranges.popleft()
        cuts = slice(span.low + 1, span.high)
        if not (numerator[cuts] >= best * (1 - TIE) * (linear[cuts] - span.q_high)).any():
            continue
        if len(span.codes) <= _FEW_ROWS:
            q = _all_pairs(span)
        else:
            left, right = _halve(span)
            ranges += left, right
            cuts, q = slice(right.low, right.low + 1), np.array([right.q_low])
        statistics[cuts] = _ratio(numerator[cuts], linear[cuts], q)
        best = np.fmax.reduce(statistics[cuts], initial=best)
    return statistics


def scan_subsets(terms: Terms, codes: Ints, subsets: Bools) -> Floats:
    """The chi-squared of each set of levels against the rest."""
    size = subsets.shape[1]
    pairs = np.empty((size, size))
    for level in range(size):
        member = codes == level
        sums = _pair_sums(terms.weight, terms.weight.compress(member), member.cumsum())
        pairs[level] = np.bincount(codes, sums, size)
    return _ratio(
        (subsets @ np.bincount(codes, terms.residual, size)) ** 2,
        subsets @ np.bincount(codes, terms.linear, size),
        ((subsets @ pairs) * subsets).sum(axis=1),
    )


def _below(values: Floats, codes: Ints, size: int) -> Floats:
    """The sum of `values` over ``codes < c``, for c from 0 to `size`."""
    return _running_sums(np.bincount(codes, values, size))


def _running_sums(values: Floats) -> Floats:
    """The sum of the first k values, for k from 0 to all of them."""
    sums = np.zeros(len(values) + 1)
    values.cumsum(out=sums[1:])
    return sums


def _ratio(numerator: Floats, linear: Floats, q: Floats) -> Floats:
    variance = linear - q
    return numerator / np.where(variance > 1e-12 * linear, variance, np.nan)


def _pair_sums(weight: Floats, members: Floats, earlier: Ints) -> Floats:
    """For each row i, the sum of min(W_i, W_j) over the members j, of whom `earlier` precede it in time."""
    return _running_sums(members)[earlier] + weight * (len(members) - earlier)


def _halve(span: _Range) -> tuple[_Range, _Range]:
    middle = (span.low + span.high) // 2
    is_left = span.codes < middle
    left, right = is_left.nonzero()[0], (~is_left).nonzero()[0]
    w_left, w_right, outside = span.weight[left], span.weight[right], span.outside[left]
    # W rises along the rows, so a row has the minimum with itself and, both ways, with each later row.
    q = span.q_low + float(2 * outside.sum() + (w_left * np.arange(2 * len(left) - 1, 0, -2)).sum())
    beyond = span.outside[right] + _pair_sums(w_right, w_left, right - np.arange(len(right)))
    return (
        _Range(span.low, middle, span.q_low, q, span.codes[left], w_left, outside),
        _Range(middle, span.high, q, span.q_high, span.codes[right], w_right, beyond),
    )


def _all_pairs(span: _Range) -> Floats:
    """Q at every cut inside a small range."""
    order = span.codes.argsort()
    weight, m = span.weight[order], len(order)
    earlier = (np.minimum.outer(weight, weight) * _BELOW_DIAGONAL[:m, :m]).sum(axis=1)
    added = 2 * (span.outside[order] + earlier) + weight
    return span.q_low + _below(added, span.codes[order] - span.low, span.high - span.low)[1:-1]
