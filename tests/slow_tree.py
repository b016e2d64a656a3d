"""The paper's algorithm with exponential times, as plainly as it can be written. It shares no code."""

import math

import numpy as np
from scipy import stats
from statsmodels.stats.multitest import multipletests


def logrank(time, event, left):
    excess = variance = 0.0
    for t in np.unique(time[event]):
        at_risk = time >= t
        n, n_left, d = at_risk.sum(), (at_risk & left).sum(), (event & (time == t)).sum()
        excess += (event & (time == t) & left).sum() - d * n_left / n
        if n > 1:
            variance += d * (n_left / n) * (1 - n_left / n) * (n - d) / (n - 1)
    return excess**2 / variance if variance > 1e-12 else math.nan


def instability(time, ends, x, continuous):
    """One part's statistic and p-value."""
    rate = ends.sum() / time.sum()
    score, information = ends / rate - time, ends.mean() / rate**2
    values = np.unique(x)
    if continuous:
        d = max(abs(score[x <= v].sum()) for v in values) / math.sqrt(len(x) * information)
        return d, 1 - (1 + 2 * sum((-1) ** k * math.exp(-2 * k * k * d * d) for k in range(1, 21)))
    chi2 = sum(score[x == v].sum() ** 2 / ((x == v).sum() * information) for v in values)
    return chi2, 1 - stats.chi2.cdf(chi2, len(values) - 1)


def hochberg(ps):
    return multipletests(np.clip(ps, 0, 1), method="simes-hochberg")[1].min()


def grow(data, kinds, censoring, minsplit, minbucket, node=1):
    """Rows of (id, n, variable, cut) in preorder."""
    leaf = [(node, len(data), None, None)]
    if node > 1 and len(data) < minsplit:
        return leaf
    tests = []
    for name, continuous in kinds.items():
        known = data.dropna(subset=name)
        time, event, x = known["time"].to_numpy(), known["status"].to_numpy() == 1, known[name].to_numpy()
        parts = [ends for ends in ([event, ~event] if censoring else [event]) if ends.any()]
        if len(np.unique(x)) > 1 and parts:
            statistics, ps = zip(*(instability(time, ends, x, continuous) for ends in parts), strict=True)
            tests.append((hochberg(ps), name, time, parts[np.argmax(statistics)], x))
    if not tests or hochberg([test[0] for test in tests]) >= 0.05:
        return leaf
    _, name, time, ends, x = min(tests, key=lambda test: test[0])
    cuts = [c for c in np.unique(x) if minbucket <= (x < c).sum() <= len(x) - minbucket]
    if not cuts:
        return leaf
    cut = cuts[np.nanargmax([logrank(time, ends, x < c) for c in cuts])]
    below = (kinds, censoring, minsplit, minbucket)
    left = grow(data[data[name] < cut], *below, 2 * node)
    return [(node, len(data), name, cut), *left, *grow(data[data[name] >= cut], *below, 2 * node + 1)]
