"""The instability tests for subjects in clusters, such as centres, within which outcomes may be alike.

Every test comes down to comparing two sides: of a cut, or a level and the rest. With U a side's summed scores
and I its summed exposure, the difference d = U_left / I_left - U_right / I_right gets a t test. Its variance is
the larger of two, since each is too small where the other is right:

- the jackknife's, which leaves out one cluster at a time. It assumes nothing, but a side with few clusters
  makes it unsteady;
- that of a model in which each cluster's scores have a random mean, of variance tau^2 for a unit of exposure.

The degrees of freedom are Satterthwaite's under that model. See "Clusters" in docs/method.md.
"""

from collections.abc import Sequence

import numpy as np

from longcart_py._arrays import Bools, Floats, Ints
from longcart_py.tree import grid, tails
from longcart_py.tree.instability import Evidence
from longcart_py.tree.method import NO_VARIANCE, Standardised
from longcart_py.tree.variance import blend


def test(
    part: Standardised, groups: Sequence[Ints], size: int, continuous: bool, tests_missingness: Bools
) -> list[tuple[Evidence, Evidence]]:
    """As `covariance.test`. A comparison is left out if one cluster is the whole of a side."""
    cluster = part.units.cluster
    assert cluster is not None
    count = cluster.max() + 1
    found = []
    for k in range(len(part.z)):
        rows = part.counted[k], part.exposure, part.variances[0][k, k]
        tau2 = _between_variance(*(np.bincount(cluster, each) for each in rows))
        z, on_left = np.empty((2, len(groups), size - 1))
        z_missing = np.full((len(groups), 1), np.nan)
        for i, codes in enumerate(groups):
            # U, I and the variance, for each group and cluster.
            sums = np.array([np.bincount(codes * count + cluster, each, size * count) for each in rows])
            sums = sums.reshape(3, size, count)
            known = sums[:, 1:].sum(axis=1, keepdims=True)
            left = sums[:, 1:].cumsum(axis=1) if continuous else sums[:, 1:]
            z[i] = _compare(left, known - left, tau2)
            z[i, sums[1, 1:].sum(axis=1) == 0] = np.nan  # an empty group makes no new cut
            on_left[i] = left[1].sum(axis=1) / max(known[1].sum(), 1e-300)
            if tests_missingness[i]:
                z_missing[i] = _compare(sums[:, :1], known, tau2)
        found.append((_supremum(z, on_left) if continuous else _largest(z), _largest(z_missing)))
    return found


def _between_variance(u: Floats, exposure: Floats, variance: Floats) -> float:
    """The moment estimate of tau^2, from each cluster's sums.

    Before centring, a cluster's U has the variance V + tau^2 I^2. With h its share of I, centring keeps
    1 - 2h + sum(h^2) of that in the sum of squares.
    """
    h = exposure / exposure.sum()
    kept = 1 - 2 * h + h @ h
    return max(float(u @ u - kept @ variance), 0) / max(float(kept @ exposure**2), 1e-300)


def _compare(left: Floats, right: Floats, tau2: float) -> Floats:
    """The normal deviate of each comparison, from each side's (U, I and variance; comparisons; clusters)."""
    sides = np.array([left, right])
    u, exposure, variance = sides[:, 0], sides[:, 1], sides[:, 2]
    total = exposure.sum(axis=2, keepdims=True)
    testable = (total - exposure > NO_VARIANCE * total.sum(axis=0)).all(axis=(0, 2))
    u, exposure, variance, total = (each[:, testable] for each in (u, exposure, variance, total))
    mean = u.sum(axis=2, keepdims=True) / total
    share = exposure / total
    expected = ((variance / total**2).sum(axis=0) + tau2 * (share[0] - share[1]) ** 2).sum(axis=1)
    common = u.sum(axis=(0, 2), keepdims=True) / total.sum(axis=0)
    residual = (u - common * exposure) / total
    observed = ((residual[0] - residual[1]) ** 2).sum(axis=1)
    change = (u - exposure * mean) / (total - exposure)  # in a side's mean, when a cluster is left out
    clusters = np.count_nonzero(exposure.sum(axis=0), axis=1)
    jackknife = ((change[0] - change[1]) ** 2).sum(axis=1) * (clusters - 1) / clusters
    import os

    v = blend(expected, observed)
    if os.environ["V"] == "A":
        v = np.maximum(v, jackknife)
    if os.environ["V"] == "D":
        v = np.maximum(v, (((u - exposure * mean) / total * [[[1]], [[-1]]]).sum(axis=0) ** 2).sum(axis=1))
    z = np.full(len(testable), np.nan)
    z[testable] = np.abs(mean[0] - mean[1])[:, 0] / np.sqrt(v + 1e-300)
    return z


def _largest(z: Floats) -> Evidence:
    """The largest squared deviate in each row, with Bonferroni's p-value. Two levels make one comparison."""
    count = np.isfinite(z).sum(axis=1)
    comparisons = 1 if z.shape[1] <= 2 else np.maximum(count, 1)
    statistic, df = np.fmax.reduce(z**2, axis=1, initial=0), np.ones(len(z), dtype=np.intp)
    log_p = np.minimum(tails.chi2_log_tail(statistic, df) + np.log(comparisons), 0)
    return Evidence(statistic, df, log_p).where(count > 0)


def _supremum(z: Floats, on_left: Floats) -> Evidence:
    """The test of all the cuts, placed on a Brownian bridge by the share of the exposure on their left."""
    rows, cuts = np.arange(len(z))[:, None], np.isnan(z).argsort(kind="stable")
    t = np.where(np.isnan(z), 1, on_left)
    return Evidence.of_suprema(*grid.supremum(np.nan_to_num(z)[rows, cuts], t[rows, cuts]))
