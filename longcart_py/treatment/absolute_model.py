"""A treatment's absolute effect at a horizon, as a node model for the grower.

Each subject gets a pseudo-value y: their arm's estimate, plus n times their influence on it. Its mean given
the covariates is the subject's own restricted mean or risk, so censoring needs no further thought. With a the
arm, and both y and a replaced by their residuals on the prognosis,

    effect = sum(a y) / sum(a^2)        score = a (y - effect a)

See "Absolute effects" in docs/method-treatment.md.
"""

import math
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from longcart_py._arrays import Floats
from longcart_py.survival.follow_up import is_event
from longcart_py.treatment.model import TreatmentModel
from longcart_py.treatment.restricted import absolute
from longcart_py.tree.model import Gain, Scores
from longcart_py.tree.variance import blend

_RIDGE = 1.0  # one subject's worth, which only keeps aliased terms apart


class _Regression(NamedTuple):
    effect: float
    score: Floats
    information: Floats  # a^2
    variance: Floats  # of each score


class AbsoluteModel(TreatmentModel):
    """The rows of one node, in order of time. The hazard ratio remains only as a summary."""

    def scores(self) -> list[Scores]:
        fit = self._regression
        return [] if fit is None else self._scores(self.spec.effect, fit.score, fit.information, fit.variance)

    def gain(self, left: Self, right: Self) -> Gain:
        """Half the chi-squared of the difference between the sides, as a log-likelihood would gain."""
        (one, one_variance), (other, other_variance) = left._estimate(), right._estimate()
        half = (one - other) ** 2 / (one_variance + other_variance) / 2
        return Gain(half, half, 1)

    def _estimate(self) -> tuple[float, float]:
        if (fit := self._regression) is None:
            return math.nan, math.nan
        return fit.effect, float(
            self.sums.squared_weight @ fit.variance / (self.sums.weight @ fit.information) ** 2
        )

    @cached_property
    def _regression(self) -> _Regression | None:
        y, expected = self._pseudo_values()
        if np.isnan(y).any() or not expected.any():
            return None
        weight, arm = self.sums.weight, self.treated.astype(float)
        x = self._regressors()
        information = (x * weight) @ x.T + np.diag([0, *[_RIDGE] * (len(x) - 1)])
        both = np.array([arm, y])
        a, y = both - np.linalg.solve(information, (x * weight) @ both.T).T @ x
        effect = float(weight @ (a * y) / (weight @ a**2))
        residual = y - effect * a
        # A group with no event has small residuals, and must not get a small variance for that.
        for rows in (self.treated, ~self.treated):
            expected[rows] *= (weight * residual**2)[rows].sum() / max(
                (weight * expected)[rows].sum(), 1e-300
            )
        return _Regression(effect, a * residual, a**2, a**2 * blend(expected, residual**2))

    def _pseudo_values(self) -> tuple[Floats, Floats]:
        """The pseudo-values, and the shape of their variance given time at risk and prognosis."""
        rows, spec = self.trial.follow_up, self.spec
        assert spec.horizon is not None
        y, expected = np.empty((2, len(self.treated)))
        for in_arm in (self.treated, ~self.treated):
            own = rows.take(in_arm.nonzero()[0])
            found = absolute(own, spec.horizon, spec.effect)
            n = own.counts_for.sum()
            y[in_arm] = found.value + n * found.influence / (1 if own.weight is None else own.weight)
            expected[in_arm] = n**2 * found.expected_square
        unit = spec.horizon if spec.effect == "rmst" else 1
        return y / unit, expected * (1 if self.prognosis is None else np.exp(self.prognosis.offset))

    def _regressors(self) -> Floats:
        """A constant and the prognosis: its terms, and its risks at three levels of hazard."""
        ones = np.ones((1, len(self.treated)))
        if self.prognosis is None:
            return ones
        risk, weight = np.exp(self.prognosis.offset), self.sums.weight
        typical = (weight @ self.sums.event) / (weight @ risk)
        return np.vstack([ones, self.prognosis.terms, np.exp(-np.outer([0.3, 1, 3], typical * risk))])

    def _columns(self) -> list[Floats] | None:
        if (fit := self._regression) is None:
            return None
        rows, weight = self.trial.follow_up, self.sums.weight
        arms = np.array([~self.treated, self.treated])
        reaches = rows.time >= self.spec.horizon
        is_lost = ~reaches & ~is_event(rows.outcome)
        sums = weight * fit.score, weight * fit.information, self.sums.squared_weight * fit.variance
        return [*sums, *(1.0 * arms * reaches), *(1.0 * arms * is_lost)]

    def _step(self, sums: Floats) -> tuple[Floats, Floats]:
        """A side's effect less the node's, and its variance. NaN unless both arms reach the horizon."""
        (score, information, variance), reaching, lost = sums[:3], sums[3:5], sums[5:]
        is_known = ((reaching > 0) | (lost == 0)).all(axis=0)
        return np.where(is_known, score / information, np.nan), variance / information**2
