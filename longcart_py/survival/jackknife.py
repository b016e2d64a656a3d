"""The infinitesimal-jackknife variance of a curve at all its times, in O(n log n).

A unit is a subject or, if there are clusters, a cluster. Its influence on an estimate at time t is the
derivative with respect to its weight, times that weight; the variance is the sum of its squares. For the
curves here it is

    U(t) = Σⱼ mixⱼ(t) · Σ rows w · (jumpⱼ if the row has ended by t − Σ stepⱼ(u) over u ≤ t at risk)

Between a unit's entries and exits this is Σⱼ mixⱼ(t) · (aⱼ + b · Gⱼ(t)), with Gⱼ the running sum of
stepⱼ and constant a and b. So the variance is a quadratic form in the sums of products of a and b, and
those sums change only when someone enters or leaves.
"""

import math
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import ndtri, stdtrit

from longcart_py._arrays import Floats, earlier_in_group, running_sums
from longcart_py.survival.risk_sets import RiskSets


def jackknife_variance(sets: RiskSets, jumps: Floats, steps: Floats, mix: Floats) -> Floats:
    """The variance at each time. Each j has a row: `jumps` by rows of follow-up, the others by time."""
    rows, n = sets.rows, len(sets.exit)
    weight, copies = (1.0 if each is None else each for each in (rows.weight, rows.copies))
    unit = rows.subject
    if rows.cluster is not None:
        unit, weight, copies = rows.cluster, rows.counts_for, 1.0
    entry = np.zeros(n, dtype=np.intp) if sets.entry is None else sets.entry
    running = running_sums(steps)
    # A row's part of (a, b) while it is at risk, and after it has left.
    inside = weight * np.vstack([running[:, entry], -np.ones(n)])
    left = weight * np.vstack([jumps - sets.during(steps), np.zeros(n)])
    # So a unit's (a, b) changes twice for each of its rows.
    moment, change = np.append(entry, sets.exit), np.hstack([inside, left - inside])
    if unit is None:
        before = np.hstack([np.zeros_like(inside), inside])
    else:
        order = np.lexsort([moment, np.tile(unit, 2)])
        before = np.empty_like(change)
        before[:, order] = earlier_in_group(change[:, order], np.tile(unit, 2)[order])
    after = before + change

    factors = np.vstack([mix, (mix * running[:, 1:]).sum(axis=0)])
    copies = np.tile(np.broadcast_to(copies, n), 2)
    variance = np.zeros(sets.size)
    for i, j in combinations_with_replacement(range(len(factors)), 2):
        products = np.bincount(moment, copies * (after[i] * after[j] - before[i] * before[j]), sets.size)
        variance += (1 if i == j else 2) * factors[i] * factors[j] * products.cumsum()
    return np.maximum(variance, 0)


def critical_value(conf_level: float, clusters: Floats | float = math.inf) -> Floats:
    """The standard errors in half a confidence interval, given the effective number G of clusters.

    A sandwich variance from G clusters is too small by (G - 1) / G, and has G - 1 degrees of freedom.
    With fewer than 1.5 there is no interval.
    """
    level, df = (1 + conf_level) / 2, np.where(np.less(clusters, 1.5), np.nan, np.subtract(clusters, 1))
    return np.where(df == math.inf, ndtri(level), stdtrit(df, level) * np.sqrt(1 + 1 / df))
