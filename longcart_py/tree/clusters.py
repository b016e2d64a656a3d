"""The instability tests for subjects in clusters, such as centres, within which outcomes may be alike.

Every test comes down to comparing two sides: of a cut, or a level and the rest. With U a side's summed scores
and I its summed exposure, the difference d = U_left / I_left - U_right / I_right is divided by its standard
error.

A sandwich variance from ten clusters is too unsteady to stand alone. So, as in `tree.variance`, it is blended
with an expected one, in which two rows of a cluster have the covariance tau^2 times their exposures. Where
that model says too little, the sandwich about each side's own mean takes over. See "Clusters" in
docs/method.md.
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
    squared_exposure = part.exposure**2 / part.units.times_frequency(np.ones(len(cluster)))
    found = []
    for k in range(len(part.z)):
        rows = part.counted[k], part.exposure, part.counted[k] * part.z[k], squared_exposure
        tau2 = _covariance_within(*(np.bincount(cluster, each) for each in rows))
        # A row's own variance includes its share of tau^2 I^2 already.
        variance = part.variance[k, k] - tau2 * squared_exposure
        z, on_left = np.empty((2, len(groups), size - 1))
        z_missing = np.full((len(groups), 1), np.nan)
        for i, codes in enumerate(groups):
            cell = codes * count + cluster
            sums = np.array([np.bincount(cell, each, size * count) for each in (*rows[:2], variance)])
            sums = sums.astype(float, copy=False).reshape(
                3, size, count
            )  # U, I and the variance, by group and cluster
            sums[2, :, 0] += part.extra_variance(k, sums[0].sum(axis=1))
            known = sums[:, 1:].sum(axis=1, keepdims=True)
            left = sums[:, 1:].cumsum(axis=1) if continuous else sums[:, 1:]
            z[i] = _compare(left, known - left, tau2)
            z[i, sums[1, 1:].sum(axis=1) == 0] = np.nan  # an empty group makes no new cut
            on_left[i] = left[1].sum(axis=1) / max(known[1].sum(), 1e-300)
            if tests_missingness[i]:
                z_missing[i] = _compare(sums[:, :1], known, tau2)
        found.append((_supremum(z, on_left) if continuous else _largest(z), _largest(z_missing)))
    return found


def _covariance_within(u: Floats, exposure: Floats, squares: Floats, squared_exposure: Floats) -> float:
    """The moment estimate of tau^2, from each cluster's sums of z, of the exposure, and of their squares.

    Before centring, U^2 is expected to be the cluster's squares, plus tau^2 times the products of its pairs'
    exposures. With h its share of the exposure, centring keeps 1 - 2h + sum(h^2) of that.
    """
    h = exposure / exposure.sum()
    kept = 1 - 2 * h + h @ h
    pairs = float(kept @ (exposure**2 - squared_exposure))
    return max(float(u @ u - kept @ squares), 0) / pairs if pairs > NO_VARIANCE * exposure.sum() else 0.0


def _compare(left: Floats, right: Floats, tau2: float) -> Floats:
    """|d| over its standard error, from each side's array of (U, I and variance; comparisons; clusters)."""
    u, exposure, variance = np.stack([left, right], axis=1)  # each is (sides, comparisons, clusters)
    total = exposure.sum(axis=2, keepdims=True)
    testable = (total - exposure > NO_VARIANCE * total.sum(axis=0)).all(axis=(0, 2))
    u, exposure, variance, total = (each[:, testable] for each in (u, exposure, variance, total))

    def squared_differences(by_side: Floats) -> Floats:
        return ((by_side[0] / total[0] - by_side[1] / total[1]) ** 2).sum(axis=1)

    own_mean = u.sum(axis=2, keepdims=True) / total
    common_mean = u.sum(axis=(0, 2), keepdims=True) / total.sum(axis=0)
    expected = (variance / total**2).sum(axis=(0, 2)) + tau2 * squared_differences(exposure)
    observed = squared_differences(u - common_mean * exposure)
    about_own_means = squared_differences(u - own_mean * exposure)
    se = np.sqrt(np.maximum(blend(np.maximum(expected, 0), observed), about_own_means))
    z = np.full(len(testable), np.nan)
    z[testable] = np.abs(own_mean[0] - own_mean[1])[:, 0] / (se + 1e-300)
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
