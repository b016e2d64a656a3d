"""What the replicates say of a tree's accuracy and of its leaves. docs/method-trust.md has the formulas."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from longcart_py._arrays import Floats
from longcart_py.survival.jackknife import critical_value
from longcart_py.validation.resampling import FOLDS, Replicate
from longcart_py.validation.sample import Estimates

# A leaf that shares half its members counts for a sixteenth of one that shares them all.
_LIKENESS = 4


class Selection(NamedTuple):
    """How the search moved each leaf's measures, in standard errors, and how much it widens intervals."""

    bias: Floats
    widening: Floats

    def corrected(self, estimates: Estimates, conf_level: float) -> tuple[Floats, Floats, Floats]:
        """The estimates less their bias, with calibrated limits."""
        shift = self.bias * estimates.unit
        margin = critical_value(conf_level, estimates.clusters) * self.widening * estimates.unit
        value, centre = estimates.value - shift, estimates.centre - shift
        return value, np.minimum(centre - margin, value), np.maximum(centre + margin, value)


def optimism(replicates: Sequence[Replicate], splits: bool) -> Floats:
    """Each criterion's mean optimism in the trees that split, or did not, as the original `splits`.

    A tree that split on noise is flattered by much more than the mean of all, since most do not split.
    """
    gaps = np.array([replicate.optimism for replicate in replicates])
    alike = np.array([bool(replicate.splits) == splits for replicate in replicates])
    return _mean(gaps, alike[:, None] * np.isfinite(gaps))


def selection(replicates: Sequence[Replicate]) -> Selection:
    """From the errors of the leaves that are most like each of the original's."""
    errors = np.array([replicate.errors for replicate in replicates])
    likeness = np.array([replicate.overlap * bool(replicate.splits) for replicate in replicates]) ** _LIKENESS
    weights = likeness[:, :, None] * np.isfinite(errors)
    bias = _mean(errors, weights)
    # Without selection an error has the variance FOLDS, which a few replicates may not show.
    variance = np.maximum(_mean((errors - bias) ** 2, weights), FOLDS)
    noise = variance * _mean(weights, weights) / weights.sum(axis=0).clip(1e-300)
    return Selection(bias, np.sqrt(1 + bias**2 + noise))


def _mean(values: Floats, weights: Floats) -> Floats:
    """Down the first axis. NaN where nothing has any weight."""
    total = weights.sum(axis=0)
    sums = (np.where(weights > 0, values, 0) * weights).sum(axis=0)
    return np.divide(sums, total, out=np.full(total.shape, np.nan), where=total > 0)
