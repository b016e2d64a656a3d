"""The log-rank statistic of every cut of a covariate, in O(n log n).

With n at risk and d events at a time, let w = d(n - d) / (n^2 (n - 1)), and let n1 be the number at
risk on the left of a cut. Then, summing over times,

    observed - expected = sum over left rows of (event - Nelson-Aalen)
    variance            = sum(w n n1) - sum(w n1^2)

The first two sums run along the covariate. The last, Q, is the sum of min(W_i, W_j) over all pairs
of left rows, where W is the cumulated w at a row's time. Parting a range of cuts gives Q at that cut in
one pass over the rows in the range. Inside a range, Q is at most what it would be if each left row were
paired with all the range's rows. That bounds every statistic there, and most ranges are dropped unopened.
"""

from typing import NamedTuple

import numpy as np

from longcart_py._arrays import Bools, Floats, Ints, running_sums
from longcart_py.survival.pair_sums import Pairs
from longcart_py.tree.model import TIE

# Cuts within this share of the best guess are set apart first. It changes no result.
_PROMISING = 0.8


class Terms(NamedTuple):
    """What each row adds to the statistic, with rows in time order."""

    residual: Floats  # event - Nelson-Aalen
    linear: Floats  # the cumulated w n
    pairs: Pairs
    owners: Ints | None = None  # the row of each item in `pairs`, where these are not the rows themselves


class _Range(NamedTuple):
    """The items with ranks from `low` up to but not including `high`, in time order."""

    low: int
    high: int
    q_low: float
    q_high: float
    codes: Ints
    pairs: Pairs
    outside: Floats  # each item's pair sum with all the items ranked below `low`


def scan_cuts(terms: Terms, codes: Ints, allowed: Bools) -> Floats:
    """The chi-squared of ``codes < c`` for each c; NaN if disallowed, undefined or ruled out."""
    size = len(allowed) - 1
    numerator = np.where(allowed, _below(terms.residual, codes, size) ** 2, np.nan)
    linear = _below(terms.linear, codes, size)
    if terms.owners is not None:
        codes = codes[terms.owners]
    if terms.pairs.is_small:
        return _ratio(numerator, linear, running_sums(terms.pairs.growth(codes, size)))
    statistics = np.full(size + 1, np.nan)
    # Up to a factor, the statistic if the left side's share of those at risk never changed.
    guess = numerator / np.maximum(linear * (linear[-1] - linear), 1e-200)
    best = 0.0
    # With everyone on the left the variance is 0, so Q ends where the linear sum does.
    ranges = [_Range(0, size, 0.0, linear[-1], codes, terms.pairs, np.zeros(len(codes)))]
    while ranges:
        span = ranges.pop()
        cuts = slice(span.low + 1, span.high)
        if not _may_reach(best * (1 - TIE), span, numerator[cuts], linear[cuts]):
            continue
        if span.pairs.is_small:
            q = _every_cut(span)
        else:
            step, promising_side = _where_to_part(guess[cuts])
            left, right = _part(span, span.low + 1 + step)
            ranges += (left, right) if promising_side else (right, left)
            cuts, q = slice(right.low, right.low + 1), np.array([right.q_low])
        statistics[cuts] = _ratio(numerator[cuts], linear[cuts], q)
        best = np.fmax.reduce(statistics[cuts], initial=best)
    return statistics


def scan_subsets(terms: Terms, codes: Ints, subsets: Bools) -> Floats:
    """The chi-squared of each set of levels against the rest."""
    size = subsets.shape[1]
    items = codes if terms.owners is None else codes[terms.owners]
    pairs = np.empty((size, size))
    for level in range(size):
        member = items == level
        sums = terms.pairs.against(terms.pairs.take(member.nonzero()[0]), member.cumsum())
        pairs[level] = np.bincount(items, sums, size)
    return _ratio(
        (subsets @ np.bincount(codes, terms.residual, size)) ** 2,
        subsets @ np.bincount(codes, terms.linear, size),
        ((subsets @ pairs) * subsets).sum(axis=1),
    )


def _below(values: Floats, codes: Ints, size: int) -> Floats:
    """The sum of `values` over ``codes < c``, for c from 0 to `size`."""
    return running_sums(np.bincount(codes, values, size))


def _ratio(numerator: Floats, linear: Floats, q: Floats) -> Floats:
    variance = linear - q
    return numerator / np.where(variance > 1e-12 * linear, variance, np.nan)


def _may_reach(level: float, span: _Range, numerator: Floats, linear: Floats) -> bool:
    """Whether a statistic inside the range could reach `level`: by a quick bound, then a close one."""
    if not (numerator >= level * (linear - span.q_high)).any():
        return False
    if level == 0:
        return True
    added = 2 * span.outside + span.pairs.with_all()
    most = np.bincount(span.codes - span.low, added, span.high - span.low)[:-1].cumsum()
    return bool((numerator >= level * (linear - span.q_low - most * (1 + TIE))).any())


def _where_to_part(guess: Floats) -> tuple[int, int]:
    """A cut beside the promising ones, and their side of it: 0 or 1. No side keeps over 15/16 of the cuts."""
    promising = (guess >= _PROMISING * np.fmax.reduce(guess)).nonzero()[0]
    first, last, end = int(promising[0]), int(promising[-1]), len(guess) - 1
    if max(first, end - last) < end // 4:
        return end // 2, int(first > end - last)
    return (min(first, end - end // 16), 1) if first > end - last else (max(last, end // 16), 0)


def _part(span: _Range, middle: int) -> tuple[_Range, _Range]:
    is_left = span.codes < middle
    left, right = is_left.nonzero()[0], (~is_left).nonzero()[0]
    lower, upper, outside = span.pairs.take(left), span.pairs.take(right), span.outside[left]
    q = span.q_low + 2 * float(outside.sum()) + lower.total()
    beyond = span.outside[right] + upper.against(lower, right - np.arange(len(right)))
    return (
        _Range(span.low, middle, span.q_low, q, span.codes[left], lower, outside),
        _Range(middle, span.high, q, span.q_high, span.codes[right], upper, beyond),
    )


def _every_cut(span: _Range) -> Floats:
    """Q at every cut inside a small range."""
    codes, size = span.codes - span.low, span.high - span.low
    added = span.pairs.growth(codes, size) + 2 * np.bincount(codes, span.outside, size)
    return span.q_low + added[:-1].cumsum()
