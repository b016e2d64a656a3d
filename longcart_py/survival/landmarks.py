"""A few risk sets that stand for all of them, as the `Centring` from which the test takes its covariance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from longcart_py._arrays import Bools, Floats, Ints
from longcart_py.survival.risk_sets import RiskSets, firsts
from longcart_py.tree.variance import outer

LANDMARKS = 32


@dataclass(frozen=True, eq=False)
class Landmarks:
    """Risk sets that each stand for a run of events. A row is in those from `first` up to but not `stop`."""

    variance: Floats
    first: Ints | None  # None if every row is in the first
    stop: Ints
    weight: Floats | None
    squared_weight: Floats | None  # None if it is `weight`, as under frequency weights

    @classmethod
    def of(cls, sets: RiskSets, ends: Bools, jumps: Floats) -> Self:
        """From the rows with an event, and what each row's event adds to the scores before weighting."""
        rows = sets.rows
        squared_weight = None if rows.weight is None else rows.weight**2
        factor = sets.weight if squared_weight is None else squared_weight
        squares = outer(jumps[:, ends]) * (1 if factor is None else factor[ends])
        frequency = np.ones(squares.shape[2]) if rows.copies is None else rows.copies[ends]
        run_starts, marks = _runs(sets.exit[ends], frequency)
        marks_before = np.bincount(marks + 1, minlength=sets.size + 1).cumsum()
        first = None if sets.entry is None else marks_before[sets.entry]
        variance = np.add.reduceat(squares, run_starts, axis=2)
        return cls(variance, first, marks_before[1:][sets.exit], sets.weight, squared_weight)

    @cached_property
    def leverage(self) -> Floats:
        """The sum of the rows' squared shares of each risk set: 1/Y if the Y at risk weigh the same."""
        (weight,), (squared,) = self.shares(np.zeros_like(self.stop), 1)
        return squared / np.maximum(weight**2, 1e-300)

    def shares(self, codes: Ints, size: int) -> tuple[Floats, Floats]:
        width = self.variance.shape[2] + 1
        base = codes * width
        leaves, joins = base + self.stop, None if self.first is None else base + self.first

        def at_risk(values: Floats | None) -> Floats:
            change = np.bincount(leaves, values, size * width)
            if joins is not None:
                change -= np.bincount(joins, values, size * width)
            from_the_end = change.reshape(size, width)[:, :0:-1].cumsum(axis=1)[:, ::-1]
            # Rounding must not leave a group in a set that none of its rows has entered.
            return np.where(from_the_end > 1e-12 * from_the_end.max(axis=1, keepdims=True), from_the_end, 0.0)

        weight = at_risk(self.weight)
        return weight, weight if self.squared_weight is None else at_risk(self.squared_weight)


def _runs(exits: Ints, frequency: Floats) -> tuple[Ints, Ints]:
    """Part the events into equal runs, keeping ties together: each run's first, and its median risk set."""
    starts = firsts(exits)
    if len(starts) <= LANDMARKS:
        return starts, exits[starts]
    counted = np.append(0.0, frequency.cumsum())
    edges = counted[np.append(starts, len(exits))]
    middles = (edges[:-1] + edges[1:]) / 2
    starts = starts[firsts(LANDMARKS * middles // edges[-1])]
    edges = counted[np.append(starts, len(exits))]
    return starts, exits[counted[1:].searchsorted((edges[:-1] + edges[1:]) / 2)]
