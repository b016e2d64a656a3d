"""The corrected instability test of `tree.assessing`, compiled, for one covariate and log-rank scores."""

import math

import numpy as np

from longcart_py.forest.jit import LOW, inner
from longcart_py.forest.node import Work
from longcart_py.forest.tails import bridge_log_tail, chi2_log_tail, grid_log_tail
from longcart_py.tree.grid import LARGE_STEP, OVERSHOOT
from longcart_py.tree.method import _OWN_WEIGHT, _PRIOR_SUBJECTS

UNTESTED = math.inf


@inner
def log_p_bounds(
    continuous: bool, m: int, gaps: int, events: int, least_gaps: int, exactly: bool, work: Work
) -> tuple[float, float]:
    """Bounds on the log p-value of the covariate by which `keys` is sorted, or UNTESTED twice."""
    if gaps == m:
        return UNTESTED, UNTESTED
    lacking, variance = _level(0, gaps, m / events, work)
    if work.keys[gaps] >> 32 == work.keys[m - 1] >> 32:
        low = high = UNTESTED
    elif continuous:
        low, high = _supremum(m, gaps, -lacking, exactly, work)
    else:
        low = high = _chi_squared(m, gaps, m / events, work)
    if min(gaps, m - gaps) < least_gaps:
        return low, high
    having, other_variance = _level(gaps, m, m / events, work)
    of_gaps = chi2_log_tail(lacking * lacking / variance + having * having / other_variance, 1)
    return _hochberg(low, of_gaps), _hochberg(high, of_gaps)


@inner
def _hochberg(own: float, of_gaps: float) -> float:
    return of_gaps if own == UNTESTED else min(max(own, of_gaps), min(own, of_gaps) + math.log(2))


@inner
def _level(start: int, stop: int, rows_an_event: float, work: Work) -> tuple[float, float]:
    """The sum of z over a stretch of `keys`, and its variance."""
    total = squares = 0.0
    events, n = 0, stop - start
    for i in range(start, stop):
        row = work.keys[i] & LOW
        total, squares, events = total + work.z[row], squares + work.z[row] ** 2, events + work.event[row]
    variance = n * (events * rows_an_event + _PRIOR_SUBJECTS) / (n + _PRIOR_SUBJECTS)
    return total, (1 - _OWN_WEIGHT) * variance + _OWN_WEIGHT * squares


@inner
def _chi_squared(m: int, gaps: int, rows_an_event: float, work: Work) -> float:
    start, size, total, whole = gaps, 0, 0.0, 0.0
    for stop in range(gaps + 1, m + 1):
        if stop == m or work.keys[stop] >> 32 != work.keys[start] >> 32:
            work.levels[size, 0], work.levels[size, 1] = _level(start, stop, rows_an_event, work)
            total, whole = total + work.levels[size, 0], whole + work.levels[size, 1]
            start, size = stop, size + 1
    drift, statistic = total / whole if gaps else 0.0, 0.0
    for k in range(size):
        statistic += (work.levels[k, 0] - drift * work.levels[k, 1]) ** 2 / work.levels[k, 1]
    return chi2_log_tail(statistic, size - 1)


@inner
def _supremum(m: int, gaps: int, total: float, exactly: bool, work: Work) -> tuple[float, float]:
    """`total` is the sum of z over the rows that have a value."""
    keys, n = work.keys, m - gaps
    drift, running, peak, roughness = total / n, 0.0, 0.0, 0.0
    start, size, largest = gaps, 0, 0
    keys[m] = -1  # ends the last value's rows
    for i in range(gaps, m):
        running += work.z[np.uintp(keys[i] & LOW)] - drift
        if keys[i + 1] >> 32 != keys[i] >> 32:
            work.counts[size] = count = i + 1 - start
            peak, largest = max(peak, abs(running)), max(largest, count)
            roughness += 1.0 if count == 1 else count * math.sqrt(count)
            start, size = i + 1, size + 1
    d = peak / math.sqrt(n)
    if largest / n > LARGE_STEP:
        return grid_log_tail(d, work.counts, size, n, exactly, work.grid)
    log_p = bridge_log_tail(d + OVERSHOOT * roughness / (n * math.sqrt(n)))
    return log_p, log_p
