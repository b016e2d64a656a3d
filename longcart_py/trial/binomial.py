"""Success probabilities for a binary endpoint, summed over every way that the trial can end."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from longcart_py._arrays import Floats, Ints


@dataclass(frozen=True)
class Arm:
    """`responses` among the `seen` of `planned` subjects, with a Beta(a, b) prior."""

    planned: int
    seen: int
    responses: int
    a: float
    b: float

    @property
    def further(self) -> Ints:
        """Every possible number of responses still to come."""
        return np.arange(self.planned - self.seen + 1)

    @property
    def totals(self) -> Ints:
        return self.responses + self.further

    def predictive(self) -> Floats:
        """The probability of each of `further`."""
        from scipy.stats import betabinom

        failures = self.seen - self.responses
        return betabinom.pmf(
            self.further, self.planned - self.seen, self.a + self.responses, self.b + failures
        )


def one_arm_pvalues(arm: Arm, null: float, alternative: str, exact: bool, correct: bool) -> Floats:
    """The final p-value of each total, by the binomial test or the score test."""
    from scipy.stats import binom, binomtest

    x, n = arm.totals, arm.planned
    if not exact:
        return _z_pvalues(x - n * null, np.sqrt(n * null * (1 - null)), correct, alternative)
    if alternative == "two.sided":
        return np.array([binomtest(total, n, null).pvalue for total in x])
    return binom.sf(x - 1, n, null) if alternative == "greater" else binom.cdf(x, n, null)


def two_arm_pvalues(treated: Arm, control: Arm, alternative: str, exact: bool) -> Floats:
    """The final p-value of each pair of totals, by Fisher's test or the corrected score test."""
    from scipy.stats import hypergeom

    n1, n = treated.planned, treated.planned + control.planned
    x, both = np.broadcast_arrays(treated.totals[:, None], treated.totals[:, None] + control.totals)
    if not exact:
        pooled = both / n
        return _z_pvalues(
            x - n1 * pooled, np.sqrt(pooled * (1 - pooled) * n1 * (n - n1) / n), True, alternative
        )
    pvalues = np.empty(x.shape)
    for total in np.unique(both):  # tables with the same margins share one distribution
        here, chances = both == total, np.exp(hypergeom.logpmf(np.arange(n1 + 1), n, total, n1))
        if alternative == "two.sided":
            pvalues[here] = (chances <= chances[x[here], None] * (1 + 1e-7)) @ chances
        else:
            pvalues[here] = (chances.cumsum() if alternative == "less" else chances[::-1].cumsum()[::-1])[
                x[here]
            ]
    return pvalues


def _z_pvalues(excess: Floats, sd: Floats, correct: bool, alternative: str) -> Floats:
    """From observed minus expected responses. With no variance there is no evidence."""
    size = np.maximum(np.abs(excess) - 0.5 * correct, 0) / np.where(sd > 0, sd, np.inf)
    if alternative == "two.sided":
        return 2 * ndtr(-size)
    return np.where(sd > 0, ndtr(np.sign(excess) * size * (-1 if alternative == "greater" else 1)), 1.0)
