"""A treatment's hazard ratio as a node model for the grower."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from longcart_py._arrays import Bools, Floats, Ints
from longcart_py.treatment.cox import Contrast, Hazards, Residuals
from longcart_py.treatment.efron import Efron, VaryingEffect
from longcart_py.treatment.prognosis import Prognosis
from longcart_py.tree.covariance import OneSet
from longcart_py.tree.model import Gain, Scores
from longcart_py.tree.units import Units
from longcart_py.tree.variance import blend, depends_on_outcome

PARAMETER = "logHR"
# The ridge on the treatment's regression on the terms. It is the information of 40 events, at 1/4 each.
_RIDGE = 10.0
# With d events there are d^(1/3) periods, as bins in a histogram, but each has at least so many.
_EVENTS_A_PERIOD = 10


@dataclass(frozen=True)
class Spec:
    """What a side of a split needs in each arm, and the share of subjects held out, with its seed."""

    minarm: int = 10
    minevents: int = 5
    honest: float | None = None
    seed: int = 0


@dataclass(frozen=True)
class TreatmentSummary:
    """What the grower saw in a node: its events, and the log hazard ratio given prognosis (NaN if none)."""

    events: int
    log_hr: float

    @property
    def parameters(self) -> dict[str, float]:
        return {PARAMETER: self.log_hr}

    @property
    def problems(self) -> tuple[str, ...]:
        """None here: a missing hazard ratio is reported with the estimates, which may be other subjects'."""
        return ()


class _Fit(NamedTuple):
    hazards: Hazards
    residuals: Residuals


class TreatmentModel:
    """The rows of one node, in the order of `sums`. `time` is when each ends."""

    def __init__(
        self,
        sums: Efron,
        time: Floats,
        treated: Bools,
        subject: Ints | None,
        prognosis: Prognosis | None,
        spec: Spec,
    ) -> None:
        self.sums, self.time, self.treated, self.subject = sums, time, treated, subject
        self.prognosis, self.spec = prognosis, spec

    def take(self, rows: Ints) -> Self:
        subject = Units(self.subject).take(rows).subject
        prognosis = self.prognosis and self.prognosis.take(rows)
        return type(self)(
            self.sums.take(rows), self.time[rows], self.treated[rows], subject, prognosis, self.spec
        )

    def scores(self) -> list[Scores]:
        if self._fit is None:
            return []
        score, _, expected, jump = self._fit.residuals
        weight = self.sums.weight

        def variance(whitener: Floats) -> Floats:
            blended = blend(expected, jump**2)
            # Cox's variance overstates that of heavily tied times, so the squared scores set the scale.
            scale = (weight @ score**2) / (weight @ blended)
            return (scale * (whitener.item() * weight) ** 2 * blended)[None, None]

        scores = Scores(
            1,
            (PARAMETER,),
            (weight * score)[None],
            information=np.array([[weight**2 @ expected / len(score)]]),
            variance=None if self._weights_depend_on_outcome() else variance,
            exposure=weight * expected,
            # Rows are not exchangeable: the worse their prognosis, the more they say of the treatment.
            centring=OneSet(weight, expected),
        )
        return [scores]

    def _weights_depend_on_outcome(self) -> bool:
        sums = self.sums
        if self._fit is None or sums.weight.min() == sums.weight.max():
            return False
        unweighted = Efron(sums.start, sums.stop, sums.event, np.ones(len(sums.event)))
        expected = Hazards(unweighted, self._fit.hazards.predictor).expected
        return depends_on_outcome(sums.weight, sums.event, np.maximum(expected, 0))

    def scan_cuts(self, codes: Ints, allowed: Bools, part: int) -> Floats:
        size = len(allowed) - 1

        def beside(sums: Floats) -> tuple[Floats, Floats]:
            left = np.zeros((len(sums), size + 1))
            sums.cumsum(axis=1, out=left[:, 1:])
            return left, left[:, -1:] - left

        return self._scan(codes, size, allowed, beside, lambda units: units.beside_cuts(codes, size))

    def scan_subsets(self, codes: Ints, subsets: Bools, part: int) -> Floats:
        return self._scan(
            codes,
            subsets.shape[1],
            np.ones(len(subsets), dtype=bool),
            lambda sums: (sums @ subsets.T, sums @ ~subsets.T),
            lambda units: units.beside_subsets(codes, subsets),
        )

    def gain(self, left: Self, right: Self) -> Gain:
        """The log-likelihood of a hazard ratio for each side over one for both. Each has its own baseline."""
        both = Contrast.joined([left._contrast, right._contrast])
        apart = sum(side._contrast.loglik(side.log_hr) for side in (left, right))
        loglik = apart - both.loglik(both.maximum())
        return Gain(loglik, loglik, 1)

    def summary(self) -> TreatmentSummary:
        return TreatmentSummary(len(self.sums.events), self.log_hr)

    @cached_property
    def log_hr(self) -> float:
        """The log hazard ratio, given prognosis."""
        return self._contrast.maximum()

    @cached_property
    def _contrast(self) -> Contrast:
        return Contrast.of(self.sums, self.treated, self.prognosis and self.prognosis.offset)

    def _with_periods(self) -> Efron:
        """The sums with a hazard ratio for each period of follow-up, relative to the node's own.

        An effect that changes with time, alike for all, would otherwise pass for a difference between groups
        that are followed for more and less long. The periods hold equally many events.
        """
        sums, contrast = self.sums, self._contrast
        times = self.time[sums.events]
        periods = max(min(round(len(times) ** (1 / 3)), len(times) // _EVENTS_A_PERIOD), 1)
        if periods == 1:
            return sums
        period = np.sort(times).searchsorted(times) * periods // len(times)
        observed = (sums.weight * self.treated)[sums.events[contrast.events]]
        shift = contrast.by_period(self.log_hr, period[contrast.events], observed, periods)
        return VaryingEffect(sums, self.treated, np.exp(shift)[period])

    @cached_property
    def _fit(self) -> _Fit | None:
        if math.isnan(self.log_hr):
            return None
        arm, weight = self.treated.astype(float), self.sums.weight
        offset = 0 if self.prognosis is None else self.prognosis.offset
        hazards = Hazards(self._with_periods(), self.log_hr * arm + offset)
        if self.prognosis is not None:
            # Take from the treatment what the terms explain of it. Errors in the prognosis then cancel from
            # the score, also where the arms are out of balance.
            terms = self.prognosis.terms
            information = hazards.information(np.vstack([arm, terms]))
            arm -= (
                np.linalg.solve(information[1:, 1:] + _RIDGE * np.eye(len(terms)), information[0, 1:]) @ terms
            )
        score, drift, variance, jump = hazards.residuals(arm)
        # One more Newton step makes these scores add up to 0.
        score -= variance * ((weight @ score) / (weight @ variance))
        return _Fit(hazards, Residuals(score, drift, variance, jump))

    def _scan(
        self,
        codes: Ints,
        size: int,
        allowed: Bools,
        beside: Callable[[Floats], tuple[Floats, Floats]],
        count: Callable[[Units], tuple[Floats, Floats]],
    ) -> Floats:
        """The chi-squared of the treatment-by-side interaction, from sums on each side and with no refit."""
        statistics = np.full(len(allowed), np.nan)
        if self._fit is None:
            return statistics
        hazards, (score, drift, variance, _) = self._fit
        weight, arms = self.sums.weight, np.array([~self.treated, self.treated])
        for arm in arms:
            allowed = allowed & (np.minimum(*count(Units(self.subject, arm * 1.0))) >= self.spec.minarm)
        events = np.array([np.bincount(codes[arm & self.sums.event], minlength=size) for arm in arms])
        allowed = allowed & (np.minimum(*beside(events)) >= self.spec.minevents).all(axis=0)
        moments = weight * np.array([variance, drift, hazards.expected])
        columns = [weight * score, weight * hazards.martingale, *moments, *(weight * moments)]
        sides = beside(np.array([np.bincount(codes, column, size) for column in columns]))
        with np.errstate(divide="ignore", invalid="ignore"):  # a side may hold no information
            (left, left_variance), (right, right_variance) = (_step(side[:, allowed]) for side in sides)
            statistics[allowed] = (left - right) ** 2 / (left_variance + right_variance)
        return statistics


def _step(sums: Floats) -> tuple[Floats, Floats]:
    """One Newton step of a side's log hazard ratio, with the side's own level of hazard free; its variance.

    The first moments are summed with the weights and make the information; the second, with their
    squares, make the score's variance.
    """
    score, martingale, variance, drift, expected, variance2, drift2, expected2 = sums
    slope = drift / expected
    information = variance - slope * drift
    information = np.where(information > 1e-9 * variance, information, np.nan)
    noise = variance2 - 2 * slope * drift2 + slope**2 * expected2
    return (score - slope * martingale) / information, noise / information**2
