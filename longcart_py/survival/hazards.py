"""The two hazards that a cohort is split on: that of an event among those at risk, and Gray's.

Each gives the rows' scores for the test and terms for the scan. docs/method-cohorts.md has the formulas.
"""

from functools import cached_property

import numpy as np

from longcart_py._arrays import Bools, Floats, Ints, running_sums
from longcart_py.survival.logrank import Terms
from longcart_py.survival.pair_sums import Minima, Products
from longcart_py.survival.risk_sets import RiskSets, just_before, product_limit
from longcart_py.tree.units import stable_order
from longcart_py.tree.variance import blend, outer


class Hazard:
    """The hazard of the rows marked by `ends`. Every other row is censored for it.

    Attributes
    ----------
    events, steps : ndarray
        At each time, the weight d with the event, and the Nelson-Aalen step d / Y, where Y is at risk.
    has_jump : ndarray of bool
        The rows whose ending moves the score.
    """

    def __init__(self, sets: RiskSets, ends: Bools) -> None:
        self.sets, self.ends, self.has_jump = sets, ends, ends
        self.events = sets.ending(ends)
        self.steps = self.events / sets.at_risk

    def failed(self) -> Floats:
        """One less the product-limit curve."""
        return 1 - product_limit(self.steps)

    @cached_property
    def expected(self) -> Floats:
        """Each row's expected events."""
        return self.sets.during(self.steps)

    def jumps(self, g: Floats) -> Floats:
        """What each row's ending adds to the scores, given each parameter's weight `g` at each time."""
        return self.sets.at_exit(g) * self.ends

    def residuals(self, jumps: Floats) -> Floats:
        """Each row's weighted log-rank score: its jump, less the mean jump of each risk set that it is in.

        Unlike a distribution's own scores, these have mean 0 however long a subject could be followed.
        """
        return jumps - self.sets.during(self._mean(jumps))

    def variances(self, jumps: Floats) -> Floats:
        """The `blend` of the expected and observed variation of each row's `residuals`.

        At each time a row adds j - m, where j is its jump or 0, and m the risk set's mean of j. Its square
        is observed, and the risk set's variance of j is expected.
        """
        sets, mean, squares = self.sets, self._mean(jumps), outer(jumps)
        cross = outer(jumps, sets.at_exit(mean))
        squared_mean = outer(mean)
        at_exit = blend(0, squares - cross - cross.swapaxes(0, 1))
        return at_exit + sets.during(blend(self._mean(squares) - squared_mean, squared_mean))

    def terms(self) -> Terms:
        """The log-rank terms. A row is at risk up to its exit less up to its entry: two items, + and -."""
        sets = self.sets
        w = self._variance_steps(sets.at_risk, sets.count)
        residual = self._weighted(self.ends - self.expected)
        linear = self._weighted(sets.during(w * sets.at_risk))
        if sets.entry is None and sets.weight is None:
            return Terms(residual, linear, Minima(sets.during(w)))
        owners, stops, signs = self._items()
        return Terms(residual, linear, Products((signs * running_sums(w)[stops])[None], signs[None]), owners)

    def _mean(self, values: Floats) -> Floats:
        """The mean over each risk set of what rows have as they leave, counting 0 for those who stay."""
        return self.sets.ending(values) / self.sets.at_risk

    def _variance_steps(self, at_risk: Floats, count: Floats) -> Floats:
        """The w of `logrank`. Ties are corrected for by head count, so that the weights' scale drops out."""
        sets = self.sets
        tied = self.events if sets.rows.weight is None else sets.leaving(self.ends)
        w: Floats = self.events * (count - tied) / (at_risk * at_risk * np.where(count > 1, count - 1, 1))
        return w

    def _items(self) -> tuple[Ints, Ints, Floats]:
        """Exits and entries in time order: the row of each, how many sets precede it, its signed weight."""
        sets = self.sets
        weight, stops = self._weighted(np.ones(len(self.ends))), sets.exit + 1
        if sets.entry is None:
            return np.arange(len(stops)), stops, weight
        late = sets.entry.nonzero()[0]
        owners, stops = np.append(np.arange(len(stops)), late), np.append(stops, sets.entry[late])
        order = stable_order(stops)
        return owners[order], stops[order], np.append(weight, -weight[late])[order]

    def _weighted(self, values: Floats) -> Floats:
        return values if self.sets.weight is None else values * self.sets.weight


class GrayHazard(Hazard):
    """The hazard of an event's cumulative incidence, with those marked by `rivals` having a competing event.

    In the comments S is survival free of any event, F1 and F2 are the incidences of the event and of its
    rivals, and Y is the weight at risk.
    """

    def __init__(self, sets: RiskSets, ends: Bools, rivals: Bools) -> None:
        super().__init__(sets, ends)
        self.rivals, self.has_jump = rivals, ends | rivals
        self.rival_steps = sets.ending(rivals) / sets.at_risk
        # Where a whole risk set has an event before others enter, S would be 0 for ever and hide them.
        # So only the times that someone outlasts, or that some leave without an event, move S.
        self.moves = sets.leaving(~self.has_jump) + sets.among(None) > sets.leaving(None)
        any_step = np.where(self.moves, np.minimum(self.steps + self.rival_steps, 1 - 1e-12), 0.0)
        self.outlasts = 1 - any_step
        self.free = just_before(product_limit(any_step), 1.0).clip(1e-100)  # S(t-)
        self.rival_incidence = (self.free * self.rival_steps * self.moves).cumsum()  # F2(t)
        self.without_event = self.free + just_before(self.rival_incidence, 0.0)  # 1 - F1(t-)

    def failed(self) -> Floats:
        """The Aalen-Johansen cumulative incidence."""
        return (just_before(product_limit(self.steps + self.rival_steps), 1.0) * self.steps).cumsum()

    def jumps(self, g: Floats) -> Floats:
        """The influence of each row's ending on Gray's score, through the hazard of its own cause."""
        sets = self.sets
        # Either kind of event lowers S from then on, and with it the weight of all later events.
        later = np.zeros_like(g)
        later[:, :-1] = (g * (self.events / self.without_event))[:, :0:-1].cumsum(axis=1)[:, ::-1]
        later *= self.moves / (sets.at_risk * self.outlasts)
        of_event = g - self.rival_incidence * later
        of_rival = -(self.free * self.outlasts + self.rival_incidence) * later
        return super().jumps(of_event) + sets.at_exit(of_rival) * self.rivals

    def terms(self) -> Terms:
        """After a competing event at T a row stays at risk, with the share seen(t) / seen(T)."""
        sets = self.sets
        seen = sets.at_risk / self.free  # in proportion to the chance of being under observation
        stays = self.rivals * (self.moves / seen)[sets.exit]
        at_risk = seen * self.without_event
        count = at_risk
        if sets.rows.weight is not None:
            count = sets.count + seen * running_sums(sets.leaving(stays))[:-1]
        steps, w = self.events / at_risk, self._variance_steps(at_risk, count)

        def over_time(values: Floats) -> Floats:
            return sets.during(values) + stays * running_sums((values * seen)[::-1])[-2::-1][sets.exit]

        owners, stops, signs = self._items()
        tails = np.maximum(signs, 0) * stays[owners]
        plain, mixed = running_sums(w)[stops], running_sums(w * seen)[stops]
        beyond = running_sums((w * seen**2)[::-1])[::-1][stops]
        early, late = [signs * plain - tails * mixed, tails], [signs, signs * mixed + tails * beyond]
        return Terms(
            self._weighted(self.ends - over_time(steps)),
            self._weighted(over_time(w * at_risk)),
            Products(np.array(early), np.array(late)),
            owners,
        )
