"""Absolute effects at a horizon: the risk of the event, and the restricted mean time without it.

Both are sums of a(t) dF(t) over the times up to the horizon, where F is the Aalen-Johansen incidence. For the
risk, a = 1. For the time that is lost to the event, a = horizon - t, and the restricted mean is the horizon
less that. With no competing event, F is 1 less the Kaplan-Meier curve.
"""

import math
from typing import NamedTuple

import numpy as np

from longcart_py._arrays import Floats
from longcart_py.survival.follow_up import COMPETING, FAILED, FollowUp, is_event
from longcart_py.survival.jackknife import critical_value
from longcart_py.survival.risk_sets import TOLERANCE, RiskSets, just_before, product_limit
from longcart_py.treatment.arms import Trial


class Absolute(NamedTuple):
    """One arm's estimate, each row's influence on it with the row's sampling weight, and its variance.

    `expected_square` is what each row's time at risk predicts of its squared influence, before weighting.
    """

    value: float
    influence: Floats
    variance: float
    expected_square: Floats


class Difference(NamedTuple):
    """Both arms' estimates, and the standard error of treated less control. NaN where unknown."""

    control: float
    treated: float
    se: float
    clusters: float

    def interval(self, conf_level: float = 0.95) -> tuple[float, float, float]:
        """The difference, and the two ends of Wald's interval."""
        value, margin = (
            self.treated - self.control,
            float(critical_value(conf_level, self.clusters)) * self.se,
        )
        return value, value - margin, value + margin


def known_until(rows: FollowUp) -> float:
    """How far the curve of rows in order of time is known: to their last time, or for ever once at 0."""
    sets = RiskSets.of(rows)
    return math.inf if (sets.ending(is_event(rows.outcome)) >= sets.at_risk).any() else float(rows.time[-1])


def absolute(rows: FollowUp, horizon: float, scale: str) -> Absolute:
    """The "risk" or the "rmst" of rows in order of time. NaN if they are not followed until the horizon.

    With Y at risk and d events of any cause at a time, one more event of the cause adds a S(t-) / Y there.
    One more of any cause takes 1 / (Y - d) of all that is still to come. The variance is the infinitesimal
    jackknife's, or Greenwood's where R's survfit gives that.
    """
    if not len(rows.time) or horizon > known_until(rows) * (1 + TOLERANCE):
        unknown = np.full(len(rows.time), np.nan)
        return Absolute(math.nan, unknown, math.nan, unknown)
    sets, has_event = RiskSets.of(rows), is_event(rows.outcome)
    hazard, any_hazard = sets.events / sets.at_risk, sets.ending(has_event) / sets.at_risk
    a = 1.0 * (sets.time <= horizon) if scale == "risk" else np.maximum(horizon - sets.time, 0)
    free = just_before(product_limit(any_hazard), 1.0)
    gained = a * free * hazard
    to_come = np.append(gained[:0:-1].cumsum()[::-1], 0)
    survivors = sets.at_risk * (1 - any_hazard)
    of_event = a * free / sets.at_risk
    of_any = -np.divide(to_come, survivors, out=np.zeros(sets.size), where=survivors > 0)

    influence = (rows.outcome == FAILED) * of_event[sets.exit] + has_event * of_any[sets.exit]
    influence -= sets.during(of_event * hazard + of_any * any_hazard)
    if rows.weight is not None:
        influence *= rows.weight
    if rows.needs_sandwich or (rows.outcome >= COMPETING).any():
        variance = rows.units.sandwich(influence)
    else:
        variance = float((of_event + of_any) ** 2 @ (hazard * survivors))
    steps = (of_event + of_any) ** 2 * hazard + of_any**2 * (any_hazard - hazard)
    expected_square = sets.during(steps * (1 - any_hazard)).clip(0)
    if scale == "risk":
        return Absolute(float(gained.sum()), influence, variance, expected_square)
    return Absolute(horizon - float(gained.sum()), -influence, variance, expected_square)


def difference(control: FollowUp, treated: FollowUp, horizon: float, scale: str) -> Difference:
    """Compare two arms, each in order of time."""
    of_control, of_treated = absolute(control, horizon, scale), absolute(treated, horizon, scale)
    variance, clusters = of_control.variance + of_treated.variance, math.inf
    if control.cluster is not None and not math.isnan(variance):  # a cluster may hold both arms
        rows = FollowUp.joined([control, treated])
        variance = rows.units.sandwich(np.append(-of_control.influence, of_treated.influence))
        clusters = Trial(rows, np.arange(len(rows.time)) >= len(control.time)).effective_clusters
    return Difference(of_control.value, of_treated.value, math.sqrt(variance), clusters)
