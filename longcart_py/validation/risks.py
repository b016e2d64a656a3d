"""The risk of the event by one time in every group at once, and the scores of predicted risks.

docs/method-trust.md has the formulas.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from longcart_py._arrays import Bools, Floats, Ints, earlier_in_group
from longcart_py.survival.concordance import concordant_pairs
from longcart_py.survival.follow_up import COMPETING, CONTINUED, FAILED, FollowUp, is_event
from longcart_py.survival.risk_sets import RiskSets
from longcart_py.validation.sample import Estimates

_NOBODY = 1e-12  # a share of a risk set that is only rounding


class _Steps(NamedTuple):
    """A step for each group and each of its event times, in that order. A row is at risk in [first, last)."""

    group: Ints
    first: Ints
    last: Ints
    at_risk: Floats
    hazard: Floats  # of the event
    outlasts: Floats  # 1 - the hazard of any cause
    free: Floats  # the probability of no event before the step


@dataclass(frozen=True, eq=False)
class Risks:
    """Rows of follow-up in order of time, seen from `start` (or their beginning) to `horizon`."""

    rows: FollowUp
    start: float | None
    horizon: float

    def scores(self, rank: Floats, predicted: Floats, group: Ints, rivals_stay: bool = False) -> Floats:
        """The concordance of each group's `rank`, and the Brier score of its `predicted` risk.

        With `rivals_stay`, a subject with a competing event stays comparable, never to have the event.
        """
        rows = self.rows
        time = np.where(rows.outcome >= COMPETING, np.inf, rows.time) if rivals_stay else rows.time
        # Equal ranks must tie, in whatever order their sums were taken.
        agreeing, pairs = concordant_pairs(
            time,
            rows.outcome == FAILED,
            rank.round(12)[group],
            entry=rows.entry,
            weight=self._weight * self._is_late,
        )
        steps, mass = self._steps(group), np.bincount(group, self._mass, len(rank))
        observed = np.bincount(steps.group, steps.free * steps.hazard, len(rank))
        loss = observed * (1 - predicted) ** 2 + (1 - observed) * predicted**2
        total = float(mass @ np.where(mass > 0, loss, 0))
        return np.array([_ratio(agreeing, pairs), _ratio(total, mass.sum())])

    def estimates(self, group: Ints, groups: int) -> Estimates:
        """Each group's Aalen-Johansen risk. NaN if nobody was followed to the horizon, yet some lived."""
        steps, weight = self._steps(group), self._weight
        gained = steps.free * steps.hazard
        risk = np.bincount(steps.group, gained, groups).round(12)
        own = 1.0 if self.rows.weight is None else self.rows.weight
        influence = own * self._influence(steps, gained, risk)
        variance = self.rows.units.sandwiches(influence, group, groups)

        followed = self._in_window & (self.rows.time >= self.horizon)
        is_known = np.bincount(group, followed, groups) > 0
        is_known[steps.group[steps.outlasts < _NOBODY]] = True
        # A risk of 0 or 1 has no variance, so its precision comes from those whose outcome was seen.
        seen = weight * (followed | self._ends)
        with np.errstate(divide="ignore", invalid="ignore"):
            size = np.bincount(group, seen, groups) ** 2 / np.bincount(group, seen * own, groups)
            is_inside = (risk > 0) & (risk < 1) & (variance > 0)
            size = np.where(is_inside, risk * (1 - risk) / variance, size)
            centre = (size * risk + 2) / (size + 4)  # Agresti and Coull's
            fields = risk, np.sqrt(variance * is_inside), centre, np.sqrt(centre * (1 - centre) / (size + 4))
        clusters = np.full((groups, 1), np.inf)
        for k in np.unique(group) if self.rows.cluster is not None else ():
            clusters[k] = self.rows.take((group == k).nonzero()[0]).effective_clusters
        return Estimates._make([*(np.where(is_known, field, np.nan)[:, None] for field in fields), clusters])

    def _steps(self, group: Ints) -> _Steps:
        sets, weight, ends = self._sets, self._weight * self._in_window, self._ends
        base = group.astype(np.int64) * sets.size
        keys = np.unique((base + sets.exit)[ends])
        first = keys.searchsorted(base if sets.entry is None else base + sets.entry)
        last = keys.searchsorted(base + sets.exit, side="right")
        size, step = len(keys), last[ends] - 1
        events = np.bincount(step, weight[ends], size)
        change = np.bincount(first, weight, size + 1) - np.bincount(last, weight, size + 1)
        at_risk = np.maximum(change.cumsum()[:-1], events)
        hazard = np.bincount(step, (weight * (self.rows.outcome == FAILED))[ends], size) / at_risk
        outlasts, owner = 1 - events / at_risk, keys // sets.size
        free = np.exp(earlier_in_group(np.log(np.maximum(outlasts, 1e-30)), owner))
        return _Steps(owner, first, last, at_risk, hazard, outlasts, free)

    def _influence(self, steps: _Steps, gained: Floats, risk: Floats) -> Floats:
        """The derivative of each row's group's risk with respect to the row's weight."""
        to_come = risk[steps.group] - earlier_in_group(gained, steps.group) - gained
        on_event = steps.free / steps.at_risk
        on_any = np.where(steps.outlasts < _NOBODY, 0, -to_come / np.maximum(steps.outlasts, _NOBODY))
        on_any /= steps.at_risk
        expected = np.append(0.0, (on_event * steps.hazard + on_any * (1 - steps.outlasts)).cumsum())
        influence: Floats = (expected[steps.first] - expected[steps.last]) * self._in_window
        ends = self._ends
        step = steps.last[ends] - 1
        influence[ends] += on_any[step] + on_event[step] * (self.rows.outcome[ends] == FAILED)
        return influence

    @cached_property
    def _sets(self) -> RiskSets:
        return RiskSets.of(self.rows)

    @cached_property
    def _weight(self) -> Floats:
        return self.rows.counts_for

    @cached_property
    def _is_late(self) -> Bools:
        """The rows that reach the start."""
        return self.rows.time >= (-np.inf if self.start is None else self.start)

    @cached_property
    def _in_window(self) -> Bools:
        return self._is_late if self.rows.entry is None else self._is_late & (self.rows.entry < self.horizon)

    @cached_property
    def _ends(self) -> Bools:
        """The rows that end within the window, in an event of any cause."""
        return is_event(self.rows.outcome) & self._in_window & (self.rows.time <= self.horizon)

    @cached_property
    def _mass(self) -> Floats:
        """What each row counts for in the Brier score. A subject is shared among rows by their length."""
        rows, mass = self.rows, self._weight * self._in_window
        if rows.subject is None or rows.entry is None:
            return mass
        begin = rows.entry if self.start is None else np.maximum(rows.entry, self.start)
        length = (np.minimum(rows.time, self.horizon) - begin).clip(1e-300) * self._in_window
        return mass * length / np.bincount(rows.subject, length)[rows.subject].clip(1e-300)


def usual_horizon(rows: FollowUp, start: float | None) -> float:
    """The median time at which follow-up ends, cut to two digits. It does not depend on the tree."""
    kept = (rows.outcome != CONTINUED) & (rows.time > (-np.inf if start is None else start))
    if not kept.any():
        return float(rows.time.max())
    order = kept.nonzero()[0][rows.time[kept].argsort()]
    passed = (np.ones(len(order)) if rows.copies is None else rows.copies[order]).cumsum()
    median = float(rows.time[order[passed.searchsorted(passed[-1] / 2)]])
    origin = start if start is not None else min(0.0, median) if rows.entry is None else rows.entry.min()
    if median <= origin:
        return median
    digits = 1 - math.floor(math.log10(median - origin))
    return round(math.floor(round(median * 10.0**digits, 9)) / 10.0**digits, digits)


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > 0 else math.nan
