"""Kaplan-Meier curves with the conventions of R's survfit.

Written by hand because no library shares R's merging of near-tied times and its quantile rule.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy.special import expit, logit

from longcart_py._arrays import Bools, Floats, Ints
from longcart_py.survival.follow_up import CONTINUED, FollowUp, is_event
from longcart_py.survival.jackknife import critical_value, jackknife_variance
from longcart_py.survival.risk_sets import TOLERANCE, RiskSets, product_limit, tie_starts

__all__ = ["CONFIDENCE_TYPES", "TOLERANCE", "Curve", "kaplan_meier", "limits", "step_quantiles", "tie_starts"]

CONFIDENCE_TYPES = ("log-log", "log", "plain", "logit", "arcsin", "none")
# A curve has collapsed if it falls this far while fewer than so many are at risk, with more to come.
_COLLAPSE, _FEW_AT_RISK = 0.25, 10


@dataclass(frozen=True)
class Curve:
    """The weight at risk and with the event at each distinct time, and the survival curve that follows.

    Attributes
    ----------
    time, at_risk, events : ndarray
    sets : RiskSets, optional
        The rows behind the counts. Without them, all are at risk from the start, with equal weights.
    ends : ndarray of bool, optional
        Which of those rows end in the event.
    start : float, optional
        The time on reaching which the curve is conditional.
    """

    time: Floats
    at_risk: Floats
    events: Floats
    sets: RiskSets | None = field(default=None, repr=False)
    ends: Bools | None = field(default=None, repr=False)
    start: float | None = None

    @classmethod
    def of(cls, time: Floats, event: Bools, starts: Ints) -> Self:
        """From times in ascending order and their `tie_starts`."""
        return cls(time[starts], len(time) - starts, np.add.reduceat(event, starts, dtype=np.intp))

    @cached_property
    def survival(self) -> Floats:
        return product_limit(self.events / self.at_risk)

    @property
    def origin(self) -> float:
        """Where the curve begins: at its start, at the first entry, or at 0."""
        if self.start is not None:
            return self.start
        if self.sets is not None and self.sets.rows.entry is not None:
            return float(self.sets.rows.entry.min())
        return min(0.0, float(self.time[0]))

    @property
    def censored(self) -> Ints:
        """How many subjects are last seen at each time, without the event."""
        if self.sets is None or self.ends is None:
            return self.at_risk - self.events - np.append(self.at_risk[1:], 0).astype(self.at_risk.dtype)
        return self.count_ending(~self.ends & (self.sets.rows.outcome != CONTINUED))

    def count_ending(self, marked: Bools) -> Ints:
        """How many of the marked rows leave at each time, with their copies but unweighted."""
        assert self.sets is not None
        copies = self.sets.rows.copies
        return self.sets.leaving(marked if copies is None else marked * copies).astype(np.int64)

    def at(self, times: Floats) -> Floats:
        """The curve at any times: 1 before the first event, and flat after the last follow-up."""
        return self.step_values(self.survival, 1.0, times)

    def step_values(self, values: Floats, first: float, times: Floats) -> Floats:
        """A step function on this curve's times, at other times. NaN if nobody reached the start."""
        steps = np.append(first if len(values) else math.nan, values)
        return steps[np.searchsorted(self.time, times, side="right")]

    def at_risk_at(self, times: Floats) -> Ints:
        """How many subjects have entered before each of `times`, and have not left before it."""
        times = np.asarray(times, dtype=float)
        early = times - TOLERANCE * np.abs(times)
        if self.sets is None:
            return np.append(self.at_risk, 0)[np.searchsorted(self.time, early)].astype(np.int64)
        rows = self.sets.rows
        counts = _count_from(rows.time, rows.copies, early)
        if rows.entry is not None:
            # At the very first entry, show those who begin there and not an empty cohort.
            first = rows.entry.min()
            early = np.where(
                (early <= first) & (first <= 2 * times - early), np.nextafter(first, np.inf), early
            )
            counts -= _count_from(rows.entry, rows.copies, early)
        return counts

    def restricted_mean(self, horizon: float) -> float:
        """The mean of the smaller of the event time and `horizon`."""
        drops = -np.diff(self.survival, prepend=1.0)
        return horizon - float(drops @ np.maximum(horizon - self.time, 0)) if len(drops) else math.nan

    def quantiles(self, levels: Sequence[float]) -> tuple[float, ...]:
        """The times by which these shares have had the event; NaN where never reached."""
        return step_quantiles(self.time, 1 - self.survival, levels)

    def quantile_interval(self, level: float, conf_type: str, conf_level: float) -> tuple[float, float]:
        """The confidence interval of a quantile: where the band's two edges reach the level."""
        lower, upper = self.band(conf_type, conf_level)
        return first_reaching(self.time, 1 - lower, level), first_reaching(self.time, 1 - upper, level)

    @cached_property
    def per_survivor(self) -> Floats:
        """1 / (at risk - events): what one event does to -log S. It is 0 where nobody survives."""
        left = self.at_risk - self.events
        return np.divide(1.0, left, out=np.zeros(len(left)), where=left > 0)

    @cached_property
    def log_error(self) -> Floats:
        """The standard error of log S: Greenwood's or, under weights or clusters, the jackknife's."""
        steps = self.events / self.at_risk * self.per_survivor
        if self.sets is None or not self.sets.rows.needs_sandwich:
            return np.sqrt(steps.cumsum())
        jumps = self.ends * self.per_survivor[self.sets.exit]
        return np.sqrt(jackknife_variance(self.sets, jumps[None], steps[None], np.ones((1, len(steps)))))

    def band(self, conf_type: str = "log-log", conf_level: float = 0.95) -> tuple[Floats, Floats]:
        """Pointwise confidence limits, NaN once the curve is 0."""
        return limits(self.survival, self.critical_value(conf_level) * self.log_error, conf_type, first=1.0)

    def critical_value(self, conf_level: float) -> Floats:
        """The standard errors in half an interval."""
        return critical_value(
            conf_level, math.inf if self.sets is None else self.sets.rows.effective_clusters
        )

    def last_well_followed(self) -> float:
        """The last time with 10 at risk or, if that is fewer, a fifth of the most that there ever are."""
        heads = self.at_risk if self.sets is None else self.sets.count
        return float(self.time[heads >= min(_FEW_AT_RISK, heads.max() / 5)][-1])

    def start_after_collapse(self) -> float | None:
        """If the curve falls far while few have entered, the first time after that. Otherwise None."""
        if self.sets is None or self.sets.entry is None:
            return None
        heads = self.sets.count
        most_to_come = np.append(np.maximum.accumulate(heads[::-1])[-2::-1], 0)
        thin = (heads < _FEW_AT_RISK) & (most_to_come >= 3 * heads)
        thin |= (self.events == self.at_risk) & (most_to_come > 0)
        if -np.diff(self.survival, prepend=1.0) @ thin < _COLLAPSE:
            return None
        falls = np.flatnonzero(thin & (self.events > 0))
        return float(self.time[falls[falls <= max(heads.argmax(), falls[0])][-1] + 1])


def kaplan_meier(
    rows: FollowUp, start: float | None = None, *, ends: Bools | None = None, absolutely: bool = False
) -> Curve:
    """The curve of rows in order of time. By default it falls at an event of any cause.

    With a `start`, it is for those who are still free of the event just before that time.
    """
    ends = is_event(rows.outcome) if ends is None else ends
    if start is not None:
        kept = np.arange(rows.time.searchsorted(start), len(ends))
        rows, ends = rows.take(kept), ends[kept]
        if not len(kept):
            return Curve(rows.time, rows.time, rows.time, start=start)
    sets = RiskSets.of(rows, absolutely)
    return Curve(sets.time, sets.at_risk, sets.ending(ends), sets, ends, start)


def limits(p: Floats, log_margin: Floats, conf_type: str, first: float) -> tuple[Floats, Floats]:
    """Pointwise limits of a probability that begins at `first`, from the margin of error of its logarithm."""
    # A curve at 0 or 1 has no limits on most scales, and NaN is the answer there.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        margin = np.array([[-1], [1]]) * log_margin
        if conf_type == "plain":
            edges = np.clip(p + p * margin, 0, 1)
        elif conf_type == "log":
            edges = np.minimum(p * np.exp(margin), 1)
        elif conf_type == "log-log":
            edges = p ** np.exp(margin / np.log(p))
        elif conf_type == "logit":
            edges = expit(logit(p) + margin / (1 - p))
        elif conf_type == "arcsin":
            angle = np.arcsin(np.sqrt(p)) + margin * np.sqrt(p / (1 - p)) / 2
            edges = np.sin(np.clip(angle, 0, np.pi / 2)) ** 2
        else:
            edges = np.full_like(margin, np.nan)
    # Before the first event there is no variance, and the band is the curve.
    edges[:, p == first] = np.nan if conf_type == "none" else first
    edges[:, p == 1 - first] = np.nan
    return edges[0], edges[1]


def step_quantiles(time: Floats, failed: Floats, levels: Sequence[float]) -> tuple[float, ...]:
    """Where a rising step function reaches each level; the middle of a stretch that sits on it."""
    last, at = len(time) - 1, time.item
    stretches = failed.searchsorted(_around(tuple(levels))).tolist()
    return tuple([math.nan if i > last else (at(i) + at(min(j, last))) / 2 for i, j in stretches])


@lru_cache(16)
def _around(levels: tuple[float, ...]) -> Floats:
    return np.add.outer(levels, [-TOLERANCE, TOLERANCE])


def first_reaching(time: Floats, edge: Floats, level: float) -> float:
    """When a band's edge, which need not rise steadily and may have gaps, first reaches a level."""
    return step_quantiles(time, np.fmax.accumulate(np.nan_to_num(edge)), [level])[0]


def _count_from(values: Floats, copies: Floats | None, least: Floats) -> Ints:
    """How many rows, with their copies, have a value of at least each of `least`."""
    order = values.argsort(kind="stable")
    sizes = np.ones(len(values), dtype=np.int64) if copies is None else copies[order].astype(np.int64)
    return np.append(sizes[::-1].cumsum()[::-1], 0)[values[order].searchsorted(least)]
