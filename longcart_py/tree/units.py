"""Counting subjects, where a row is not exactly one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from longcart_py._arrays import Bools, Floats, Ints, running_sums


@dataclass(frozen=True, eq=False)
class Units:
    """Whose rows these are, in the order of the node model.

    Attributes
    ----------
    subject : ndarray of int, optional
        A number from 0 that a subject's rows share. None if each has one row.
    copies : ndarray, optional
        How many identical subjects each row stands for; the same in all rows of a subject.
    cluster : ndarray of int, optional
        A number from 0 that the rows of a cluster share. None if the subjects are independent.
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
            left = running_sums(np.bincount(codes, self.copies, size))
            return left, left[-1] - left
        each = self.each
        least, most = np.full(len(each), size - 1), np.zeros(len(each), dtype=np.intp)
        np.minimum.at(least, self.subject, codes)
        np.maximum.at(most, self.subject, codes)
        return running_sums(np.bincount(least, each, size)), each.sum() - running_sums(
            np.bincount(most, each, size)
        )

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

    def sandwich(self, influence: Floats) -> float:
        """The sandwich variance: the squares of the independent units' sums of the rows' `influence`."""
        return float(self.sandwiches(influence, np.zeros(len(influence), dtype=np.intp), 1)[0])

    def sandwiches(self, values: Floats, group: Ints, groups: int) -> Floats:
        """The same for each group of rows."""
        unit = self.subject if self.cluster is None else self.cluster
        counted = self.times_frequency(values)
        if unit is None:
            return np.bincount(group, counted * values, groups)
        cell = np.unique(unit * groups + group, return_inverse=True)[1]
        # The copies of a subject are independent of each other, unless they share a cluster.
        sums = np.bincount(cell, values if self.cluster is None else counted)
        return np.bincount(group, counted * sums[cell], groups)

    def times_frequency(self, values: Floats) -> Floats:
        """Values of each row, along the last axis, counted as often as the row is."""
        return values if self.copies is None else values * self.copies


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


ONE_EACH = Units()
