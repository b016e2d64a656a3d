"""Sums over pairs of rows, which make the quadratic term Q of a log-rank variance.

A pair adds K(i, j) = sum over times of w y_i y_j, where y_i is how much of row i is at risk. With the
rows in time order K factorises, so that all pairs are summed in one pass.
"""

from typing import NamedTuple, Protocol, Self

import numpy as np

from longcart_py._arrays import Floats, Ints, running_sums

# Sizes that were found quickest. They change no result.
_BLOCK, _FEW_MINIMA, _FEW_PRODUCTS = 32, 768, 128
# A pair counts both ways, and an item with itself once.
_BEFORE = 2 * np.tri(_FEW_PRODUCTS, k=-1) + np.eye(_FEW_PRODUCTS)
_BEFORE_IN_BLOCK = _BEFORE[:_BLOCK, :_BLOCK].copy()


class Pairs(Protocol):
    """The kernel K of some items in time order."""

    @property
    def is_small(self) -> bool:
        """Whether `growth` is quicker than parting the range again."""

    def take(self, items: Ints) -> Self:
        """The kernel of some items, given by ascending position."""

    def total(self) -> float:
        """The sum of K over all ordered pairs."""

    def with_all(self) -> Floats:
        """For each item, the sum of K with all the items."""

    def against(self, others: Self, earlier: Ints) -> Floats:
        """For each item, the sum of K with the `others`, of whom `earlier` precede it."""

    def growth(self, codes: Ints, size: int) -> Floats:
        """For each code, the sum of K over the ordered pairs whose larger code it is."""


class Minima(NamedTuple):
    """K(i, j) = min(W_i, W_j), for rows that are at risk from the start. W rises along them."""

    weight: Floats

    @property
    def is_small(self) -> bool:
        return len(self.weight) <= _FEW_MINIMA

    def take(self, items: Ints) -> "Minima":
        return Minima(self.weight[items])

    def total(self) -> float:
        # A row has the minimum with itself and, both ways, with each later row.
        return float((self.weight * np.arange(2 * len(self.weight) - 1, 0, -2)).sum())

    def with_all(self) -> Floats:
        return self.weight.cumsum() + self.weight * np.arange(len(self.weight) - 1, -1, -1)

    def against(self, others: "Minima", earlier: Ints) -> Floats:
        return running_sums(others.weight)[earlier] + self.weight * (len(others.weight) - earlier)

    def growth(self, codes: Ints, size: int) -> Floats:
        steps = self.weight.copy()
        steps[1:] -= self.weight[:-1]
        rises = steps > 0
        steps = steps[rises]
        # A row is at risk at all the times at which W rises, but for the last `missed` of them.
        missed, width = len(steps) - np.add.accumulate(rises.astype(np.intp)), len(steps) + 1
        if size <= _BLOCK:
            q = _at_risk(codes, size, missed, width)[:, :-1] ** 2 @ steps[::-1]
            return q[1:] - q[:-1]
        # In the order of their codes, rows meet earlier blocks in a table, and their own pair by pair.
        order, blocks = codes.argsort(), -(-len(codes) // _BLOCK)
        missed, block = missed[order], np.arange(len(codes)) // _BLOCK
        table = _at_risk(block, blocks, missed, width)[:-1, -2::-1] * (2.0 * steps)
        weight = np.zeros((blocks, _BLOCK))
        weight.ravel()[: len(codes)] = self.weight[order]
        minima = np.minimum(weight[:, :, None], weight[:, None, :])
        own = np.einsum("bij,ij->bi", minima, _BEFORE_IN_BLOCK)
        sums = np.zeros((blocks, width))
        np.add.accumulate(table, axis=1, out=sums[:, 1:])
        added = sums[block, width - 1 - missed] + own.ravel()[: len(codes)]
        return np.bincount(codes[order], added, size)


class Products(NamedTuple):
    """K(i, j) = early_i . late_j, where i is not after j. Both have the shape (rank, items)."""

    early: Floats
    late: Floats

    @property
    def is_small(self) -> bool:
        return self.early.shape[1] <= _FEW_PRODUCTS

    def take(self, items: Ints) -> "Products":
        return Products(self.early.take(items, axis=1), self.late.take(items, axis=1))

    def total(self) -> float:
        return float(np.vdot(2 * self.early.cumsum(axis=1) - self.early, self.late))

    def with_all(self) -> Floats:
        after = self.late[:, ::-1].cumsum(axis=1)[:, ::-1] - self.late
        return (self.late * self.early.cumsum(axis=1) + self.early * after).sum(axis=0)

    def against(self, others: "Products", earlier: Ints) -> Floats:
        sums = np.zeros(len(earlier))
        for early, late, their_early, their_late in zip(*self, *others, strict=True):
            sums += late * running_sums(their_early)[earlier]
            sums += early * running_sums(their_late[::-1])[::-1][earlier]
        return sums

    def growth(self, codes: Ints, size: int) -> Floats:
        pairs = (self.late.T @ self.early) * _BEFORE[: len(codes), : len(codes)]
        return np.bincount(np.maximum.outer(codes, codes).ravel(), pairs.ravel(), size)


def _at_risk(groups: Ints, size: int, missed: Ints, width: int) -> Ints:
    """How many rows of the groups below g missed at most k times, for g from 0 to `size`."""
    table = np.bincount((groups + 1) * width + missed, minlength=(size + 1) * width).reshape(-1, width)
    return np.add.accumulate(np.add.accumulate(table, axis=0, out=table), axis=1, out=table)
