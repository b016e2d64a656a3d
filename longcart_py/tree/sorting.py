"""Sorting a column that may be too long for the processor's cache."""

import numpy as np

from longcart_py._arrays import Bools, Floats, Ints

# Up to this many values fit in the cache, where NumPy's argsort is the quicker.
_FEW_VALUES = 200_000


def sort_order(values: Floats) -> tuple[Ints, Bools]:
    """The positions of values with no NaN in ascending order, and whether each exceeds the one before."""
    if len(values) <= _FEW_VALUES:
        order = values.argsort()
        return order, _changes(values[order])
    order, is_new = _by_leading_bits(values)
    unsettled = (~is_new | np.append(~is_new[1:], False)).nonzero()[0]
    close = values[order[unsettled]]
    exact = close.argsort(kind="stable")  # timsort, which takes linear time on nearly sorted values
    order[unsettled], is_new[unsettled] = order[unsettled[exact]], _changes(close[exact])
    return order, is_new


def _by_leading_bits(values: Floats) -> tuple[Ints, Bools]:
    """The same, but blind to the values' last bits.

    An argsort jumps about in memory. A plain sort does not, so the last bits make way for the position.
    """
    keys = np.add(values, 0.0, dtype=np.float64).view(np.int64)  # the sum turns -0.0 into 0.0
    if keys.min() < 0:
        keys ^= (keys >> 63) & np.iinfo(np.int64).max  # as integers, negative floats run backwards
    last_bits = (1 << len(values).bit_length()) - 1
    keys &= ~last_bits
    keys |= np.arange(len(values))
    keys.sort()
    order = keys & last_bits
    keys &= ~last_bits
    return order, _changes(keys)


def _changes(ascending: Floats) -> Bools:
    changes = np.ones(len(ascending), dtype=bool)
    np.not_equal(ascending[1:], ascending[:-1], out=changes[1:])
    return changes
