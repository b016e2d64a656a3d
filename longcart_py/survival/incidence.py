"""Cumulative incidence among competing events: the Aalen-Johansen estimate, as in R's survfit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from longcart_py._arrays import Bools, Floats, Ints
from longcart_py.survival.follow_up import COMPETING, FAILED
from longcart_py.survival.jackknife import jackknife_variance
from longcart_py.survival.kaplan_meier import Curve, first_reaching, limits, step_quantiles
from longcart_py.survival.risk_sets import just_before, product_limit


@dataclass(frozen=True)
class Incidence:
    """The probability F of having had one cause's event: F(t) = Σ S(u−) · events(u) / at risk(u) over u ≤ t.

    Attributes
    ----------
    free : Curve
        S, the probability of having had no event of any cause.
    cause : int
        0 for the event, and from 1 for the competing ones.
    """

    free: Curve
    cause: int = 0

    @property
    def time(self) -> Floats:
        return self.free.time

    @property
    def origin(self) -> float:
        return self.free.origin

    @property
    def censored(self) -> Ints:
        return self.free.censored

    def at_risk_at(self, times: Floats) -> Ints:
        return self.free.at_risk_at(times)

    @cached_property
    def ends(self) -> Bools:
        """Which rows end in this cause."""
        if self.free.sets is None:
            return np.zeros(0, dtype=bool)
        return self.free.sets.rows.outcome == (COMPETING + self.cause - 1 if self.cause else FAILED)

    @cached_property
    def hazard(self) -> Floats:
        """The cause's share of those at risk at each time."""
        return self.time if self.free.sets is None else self.free.sets.ending(self.ends) / self.free.at_risk

    @cached_property
    def incidence(self) -> Floats:
        return np.minimum((self._free_before * self.hazard).cumsum(), 1)

    def at(self, times: Floats) -> Floats:
        """The curve at any times: 0 before the first event, and flat after the last follow-up."""
        return self.free.step_values(self.incidence, 0.0, times)

    @cached_property
    def error(self) -> Floats:
        """The standard error of F, by the infinitesimal jackknife over subjects.

        A change in the hazard h of the cause, or in q = -log(1 - hazard of any cause), moves F(t) by
        Σ S(u−) δh(u) − (F(t) − F(u)) δq(u) over u ≤ t.
        """
        free, sets, f = self.free, self.free.sets, self.incidence
        if sets is None:
            return f
        own = self._free_before / free.at_risk
        any_jump = free.ends * free.per_survivor[sets.exit]
        any_step = free.events / free.at_risk * free.per_survivor
        jumps = np.array([self.ends * own[sets.exit] + f[sets.exit] * any_jump, any_jump])
        steps = np.array([own * self.hazard + f * any_step, any_step])
        return np.sqrt(jackknife_variance(sets, jumps, steps, np.array([np.ones_like(f), -f])))

    def band(self, conf_type: str = "log-log", conf_level: float = 0.95) -> tuple[Floats, Floats]:
        """Pointwise confidence limits, NaN once the curve is 1."""
        f = np.where(self.incidence > 1 - 1e-12, 1.0, self.incidence)
        log_error = np.divide(self.error, f, out=np.zeros_like(f), where=f > 0)
        return limits(f, self.free.critical_value(conf_level) * log_error, conf_type, first=0.0)

    def quantiles(self, levels: Sequence[float]) -> tuple[float, ...]:
        """The times by which these shares have had this cause's event; NaN where never reached."""
        return step_quantiles(self.time, self.incidence, levels)

    def quantile_interval(self, level: float, conf_type: str, conf_level: float) -> tuple[float, float]:
        """The confidence interval of a quantile: where the band's two edges reach the level."""
        lower, upper = self.band(conf_type, conf_level)
        return first_reaching(self.time, upper, level), first_reaching(self.time, lower, level)

    def gray_factor(self, times: Floats) -> Floats:
        """(1 − F) / S just before `times`: how much those with other events swell the risk set."""
        place = self.time.searchsorted(times)
        free, without = np.append(1.0, self.free.survival)[place], 1 - np.append(0.0, self.incidence)[place]
        return np.divide(without, free, out=np.ones_like(free), where=(free > 0) & (without > free))

    def between(self, begin: Floats, end: Floats) -> tuple[Floats, Floats]:
        """Given no event by `begin`, the chances of none by `end`, and of this cause's by then."""
        first = self.time.searchsorted(begin, side="right")
        last = np.maximum(self.time.searchsorted(end, side="right"), first)
        # A time that nobody survives ends the stretches that cross it, and must not spoil later ones.
        any_hazard = self.free.events / self.free.at_risk
        fatal = np.append(np.flatnonzero(any_hazard >= 1), len(any_hazard))
        wall = fatal[fatal.searchsorted(first)]
        free = np.append(1.0, product_limit(np.where(any_hazard < 1, any_hazard, 0)))
        to_come = np.append((free[:-1] * self.hazard)[::-1].cumsum()[::-1], 0)
        gained = to_come[first] - to_come[np.minimum(last, wall + 1)]
        return (last <= wall) * free[last] / free[first], gained / free[first]

    @property
    def _free_before(self) -> Floats:
        return just_before(self.free.survival, 1.0)
