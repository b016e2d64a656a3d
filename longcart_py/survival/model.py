"""Survival times as a node model for the grower."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from longcart_py._arrays import Bools, Floats, Ints
from longcart_py.survival import logrank, truncated
from longcart_py.survival.distributions import DISTRIBUTIONS, NoFit
from longcart_py.survival.follow_up import CENSORED, CENSORED_OTHERWISE, COMPETING, FAILED
from longcart_py.survival.hazards import GrayHazard, Hazard
from longcart_py.survival.kaplan_meier import step_quantiles
from longcart_py.survival.landmarks import Landmarks
from longcart_py.survival.risk_sets import RiskSets
from longcart_py.tree.method import Method
from longcart_py.tree.model import Gain, Scores
from longcart_py.tree.variance import depends_on_outcome

EVENT, CENSORING = 1, 2
PART_NAMES = {EVENT: "event", CENSORING: "censoring"}
QUARTILES = (0.25, 0.5, 0.75)


@dataclass(frozen=True)
class Spec:
    """The distributions to test under, and the quantile to report. No `cens_dist`, no censoring test.

    With competing events, `split_on` is the event's cumulative "incidence" or its own "hazard".
    """

    time_dist: str = "exponential"
    cens_dist: str | None = None
    quantile: float = 0.5
    split_on: str | None = None

    @cached_property
    def distributions(self) -> dict[int, str]:
        return {EVENT: self.time_dist} | ({CENSORING: self.cens_dist} if self.cens_dist else {})

    @cached_property
    def names(self) -> dict[int, tuple[str, ...]]:
        """Each part's parameter names, marked T for event times and C for censoring."""
        return {
            part: tuple(f"{name}.{'T' if part == EVENT else 'C'}" for name in DISTRIBUTIONS[dist].parameters)
            for part, dist in self.distributions.items()
        }

    @property
    def n_parameters(self) -> int:
        return sum(map(len, self.names.values()))


@dataclass(frozen=True)
class SurvivalSummary:
    """What a tree keeps of a node's times. `loglik` is NaN if there are `problems`."""

    events: int
    event_quartiles: tuple[float, ...]
    censoring_quartiles: tuple[float, ...]
    quantile: float
    loglik: float
    parameters: dict[str, float]
    problems: tuple[str, ...]
    competing: int = 0  # how many have a competing event


class Part(NamedTuple):
    """The fit of the event or the censoring times.

    Under R's method it has the distribution's own `scores`. Under the corrected one, it has the derivatives
    `g` of the log hazard at each time, which weight the log-rank scores.
    """

    loglik: float
    parameters: dict[str, float]
    scores: Scores | None = None
    g: Floats | None = None
    problem: str | None = None


class SurvivalModel:
    """The rows of one node, in ascending order of time. See "Scores" in docs/method.md."""

    def __init__(self, sets: RiskSets, spec: Spec, method: Method) -> None:
        self.sets, self.spec, self.method = sets, spec, method

    def take(self, rows: Ints) -> Self:
        """The model of some of the rows, given by ascending position."""
        if self.sets.entry is not None:
            return type(self)(self.sets.take(rows), self.spec, self.method)
        # As in R, which times are nearly tied is judged again in each node.
        sets = RiskSets.of(self.sets.rows.take(rows), self.method.merges_times_absolutely)
        return type(self)(sets, self.spec, self.method)

    def scores(self) -> list[Scores]:
        return self._scores

    def scan_cuts(self, codes: Ints, allowed: Bools, part: int) -> Floats:
        return logrank.scan_cuts(self.hazard(part).terms(), codes, allowed)

    def scan_subsets(self, codes: Ints, subsets: Bools, part: int) -> Floats:
        return logrank.scan_subsets(self.hazard(part).terms(), codes, subsets)

    def gain(self, left: Self, right: Self) -> Gain:
        gains = [left.parts[k].loglik + right.parts[k].loglik - part.loglik for k, part in self.parts.items()]
        return Gain(gains[0], sum(gains), self.spec.n_parameters)

    def summary(self) -> SurvivalSummary:
        time, parts = self.sets.time, self.parts.values()
        *quartiles, quantile = step_quantiles(
            time, self._incidence.failed(), (*QUARTILES, self.spec.quantile)
        )
        return SurvivalSummary(
            events=self._count(self._event.ends),
            event_quartiles=tuple(quartiles),
            censoring_quartiles=step_quantiles(time, self._censoring.failed(), QUARTILES),
            quantile=quantile,
            loglik=sum(part.loglik for part in parts),
            parameters={name: value for part in parts for name, value in part.parameters.items()},
            problems=tuple(part.problem for part in parts if part.problem),
            competing=self._count(self._rivals),
        )

    def hazard(self, part: int) -> Hazard:
        """The hazard that a part is tested and cut on."""
        if part == CENSORING:
            return self._censoring
        return self._event if self.spec.split_on == "hazard" else self._incidence

    @cached_property
    def parts(self) -> dict[int, Part]:
        """The fit of each part that has a distribution."""
        return {part: self._fit(part, dist) for part, dist in self.spec.distributions.items()}

    def _fit(self, part: int, dist: str) -> Part:
        sets, rows, hazard, names = self.sets, self.sets.rows, self.hazard(part), self.spec.names[part]
        if not hazard.ends.any():
            return Part(0.0, {})  # the likelihood rises to 1 as the hazard falls to 0
        try:
            if rows.entry is None and sets.weight is None:
                fit = DISTRIBUTIONS[dist].fit(rows.time, hazard.ends)
                found = Part(float(fit.loglik), dict(zip(names, fit.parameters, strict=True)))
                if self.method.trusts_hazard:
                    return found._replace(scores=Scores(part, names, fit.scores, fit.information, fit.basis))
                return found._replace(g=fit.gradient().take(sets.starts, axis=1))
            estimate = truncated.FITS[dist](truncated.Sample.of(rows, hazard.ends))
        except NoFit as cause:
            return Part(math.nan, {}, problem=f"no {dist} model fits the {PART_NAMES[part]} times: {cause}")
        has_events = hazard.events > 0
        at_events = estimate.gradient(sets.time[has_events])
        g = np.zeros((len(at_events), sets.size))
        g[:, has_events] = at_events
        return Part(estimate.loglik, dict(zip(names, estimate.parameters, strict=False)), g=g)

    @cached_property
    def _scores(self) -> list[Scores]:
        found = [fit.scores if fit.g is None else self._log_rank(k, fit.g) for k, fit in self.parts.items()]
        return [scores for scores in found if scores]

    def _log_rank(self, part: int, g: Floats) -> Scores:
        """The corrected method's scores."""
        sets, rows, hazard = self.sets, self.sets.rows, self.hazard(part)
        weight = 1.0 if rows.weight is None else rows.weight
        jumps = hazard.jumps(g)
        values = weight * hazard.residuals(jumps)

        def variance(whitener: Floats) -> Floats:
            return weight**2 * hazard.variances(whitener @ jumps)

        return Scores(
            part,
            self.spec.names[part][: len(g)],
            values,
            information=jumps @ jumps.T / len(rows.time),
            variance=None if self._weights_depend_on_outcome else variance,
            exposure=weight * np.maximum(hazard.expected, 0),
            centring=None if self._is_exchangeable else Landmarks.of(sets, hazard.has_jump, jumps),
            has_shape=len(g) == 2,
        )

    def _count(self, marked: Bools) -> int:
        copies = self.sets.rows.copies
        return int(np.count_nonzero(marked) if copies is None else copies @ marked)

    @cached_property
    def _is_exchangeable(self) -> bool:
        """Whether rows differ in nothing but their outcome, and are tested on an ordinary hazard."""
        weight, subject = self.sets.rows.weight, self.sets.rows.subject
        return not (
            self.sets.entry is not None
            or isinstance(self.hazard(EVENT), GrayHazard)
            or (weight is not None and weight.min() < weight.max())
            or (subject is not None and np.bincount(subject).max() > 1)
        )

    @cached_property
    def _weights_depend_on_outcome(self) -> bool:
        sets, ends = self.sets, self._event.ends
        if sets.rows.weight is None or self._is_exchangeable:
            return False
        expected = np.maximum(sets.during(sets.leaving(ends) / sets.count), 0)
        return depends_on_outcome(sets.rows.weight, ends, expected)

    @cached_property
    def _event(self) -> Hazard:
        return Hazard(self.sets, self.sets.rows.outcome == FAILED)

    @cached_property
    def _incidence(self) -> Hazard:
        return GrayHazard(self.sets, self._event.ends, self._rivals) if self._rivals.any() else self._event

    @cached_property
    def _rivals(self) -> Bools:
        return self.sets.rows.outcome >= COMPETING

    @cached_property
    def _censoring(self) -> Hazard:
        outcome = self.sets.rows.outcome
        return Hazard(self.sets, (outcome == CENSORED) | (outcome == CENSORED_OTHERWISE))
