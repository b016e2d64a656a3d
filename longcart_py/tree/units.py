"""Counting subjects, where a row is not exactly one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from longcart_py._arrays import Bools, Floats, Ints

# With more pairs than this for each row, a table of subjects by groups is quicker. It changes no result.
_FEW_PAIRS = 3


@dataclass(frozen=True, eq=False)
class Units:
    """Whose rows these are, in the order of the node model.

    Attributes
    ----------
    subject : ndarray of int, optional
        A number from 0 that a subject's rows share. None if each has one row.
    copies : ndarray, optional
        How many identical subjects each row stands for; the same in all rows of a subject.
    """

    subject: Ints | None = None
    copies: Floats | None = None
    cluster: Ints | None = None

    def take(self, rows: Ints) -> "Units":
        copies = None if self.copies is None else self.copies[rows]
        return Units(_renumbered(self.subject, rows), copies, _renumbered(self.cluster, rows))

    def count(self, rows: int) -> int:
        """The subjects in all these rows."""
        if self.subject is None:
            return rows if self.copies is None else int(self.copies.sum())
        return int(self.each.sum())

    def count_where(self, marked: Bools) -> int:
        """The subjects with a marked row."""
        if self.subject is None:
            return int(np.count_nonzero(marked) if self.copies is None else self.copies @ marked)
        present = np.zeros(len(self.each), dtype=bool)
        present[self.subject[marked]] = True
        return int(np.count_nonzero(present) if self.copies is None else self.each @ present)

    def beside_cuts(self, codes: Ints, size: int) -> tuple[Floats, Floats]:
        """The subjects with a row in ``codes < c``, and in ``codes >= c``, for c from 0 to `size`."""
        if self.subject is None:
            left = _running(np.bincount(codes, self.copies, size))
            return left, left[-1] - left
        each = self.each
        least, most = np.full(len(each), size - 1), np.zeros(len(each), dtype=np.intp)
        np.minimum.at(least, self.subject, codes)
        np.maximum.at(most, self.subject, codes)
        return _running(np.bincount(least, each, size)), each.sum() - _running(np.bincount(most, each, size))

    def beside_subsets(self, codes: Ints, subsets: Bools) -> tuple[Floats, Floats]:
        """The subjects with a row whose code is marked in each of `subsets`, and with one that is not."""
        if self.subject is None:
            sizes = np.bincount(codes, self.copies, subsets.shape[1])
            return subsets @ sizes, ~subsets @ sizes
        each = self.each
        held = np.zeros(len(each), dtype=np.intp)  # a bit for each of a subject's codes
        np.bitwise_or.at(held, self.subject, 1 << codes)
        kinds, kind = np.unique(held, return_inverse=True)
        marked, sizes = (subsets @ (1 << np.arange(subsets.shape[1])))[:, None], np.bincount(kind, each)
        return (kinds & marked > 0) @ sizes, (kinds & ~marked > 0) @ sizes

    def outer_product(self, values: Floats) -> Floats:
        """The mean of u u' over subjects, where u sums the columns of `values` over a subject's rows."""
        values, each = self.by_subject(values)
        if each is None:
            return values @ values.T / values.shape[1]
        mean: Floats = (values * each) @ values.T / each.sum()
        return mean

    def by_subject(self, values: Floats) -> tuple[Floats, Floats | None]:
        """The columns of `values` summed by subject, and the subjects' copies if they have any."""
        if self.subject is None:
            return values, self.copies
        return np.array([np.bincount(self.subject, row) for row in values]), self.each

    @cached_property
    def each(self) -> Floats:
        """The copies of each subject, where they have several rows."""
        assert self.subject is not None
        each = np.zeros(self.subject.max() + 1)
        each[self.subject] = 1 if self.copies is None else self.copies
        return each

    @cached_property
    def pairs(self) -> tuple[Ints, Ints] | None:
        """Every two rows that share a subject, or None if there are too many."""
        assert self.subject is not None
        rows, sizes = len(self.subject), np.bincount(self.subject)
        if sizes @ (sizes - 1) > 2 * _FEW_PAIRS * rows:
            return None
        order = stable_order(self.subject)
        # Each row goes with the `later` ones of its subject, which are the next in that order.
        later = sizes.cumsum().repeat(sizes) - np.arange(1, rows + 1)
        first = np.arange(rows).repeat(later)
        distance = np.arange(1, len(first) + 1) - (later.cumsum() - later)[first]
        return order[first], order[first + distance]


class Squares:
    """The squares of subjects' sums of `values`, which has a column for each row, under many groupings."""

    def __init__(self, values: Floats, units: Units) -> None:
        self.values, self.units = values, units
        self.copied = values if units.copies is None else values * units.copies
        self.own = self.copied * values

    def in_groups(self, codes: Ints, size: int) -> Floats:
        """For each row of the values and each code, the squares of the subjects' sums there, summed."""
        subject = self.units.subject
        if subject is None:
            return _sums(codes, self.own, size)
        if (pairs := self.units.pairs) is not None:
            first = codes.take(pairs[0])
            together = first == codes.take(pairs[1])
            return _sums(codes, self.own, size) + _sums(first, self._products * together, size)
        cell = subject * size + codes
        if len(cell) * 8 < len(self.units.each) * size:  # too sparse to count in place
            cell = np.unique(cell, return_inverse=True)[1]
        return _sums(codes, _sums(cell, self.values, 0).take(cell, axis=1) * self.copied, size)

    @cached_property
    def typical(self) -> list[float]:
        """For each row of the values, the sum of u^4 over that of u^2, where u is a subject's sum."""
        sums, each = self.units.by_subject(self.values)
        squares = sums * sums
        weighted = squares if each is None else squares * each
        return [float(a @ b / a.sum()) for a, b in zip(weighted, squares, strict=True)]

    @cached_property
    def _products(self) -> Floats:
        assert self.units.pairs is not None
        first, second = self.units.pairs
        return 2 * self.copied.take(first, axis=1) * self.values.take(second, axis=1)


def _renumbered(codes: Ints | None, rows: Ints) -> Ints | None:
    """The codes of some rows, numbered from 0 again."""
    if codes is None:
        return None
    kept = codes[rows]
    return (np.bincount(kept).astype(bool).cumsum() - 1)[kept]


def stable_order(codes: Ints) -> Ints:
    """The stable argsort of codes from 0. Sorting them with their positions packed in is much quicker."""
    bits = len(codes).bit_length()
    packed = codes.astype(np.int64) << bits
    packed |= np.arange(len(codes))
    packed.sort()
    return packed & (2**bits - 1)


def _sums(codes: Ints, values: Floats, size: int) -> Floats:
    if len(values) == 1:
        return np.bincount(codes, values[0], size)[None]
    return np.array([np.bincount(codes, row, size) for row in values])


ONE_EACH = Units()


def _running(counts: Floats) -> Floats:
    sums = np.zeros(len(counts) + 1, dtype=counts.dtype)
    counts.cumsum(out=sums[1:])
    return sums
