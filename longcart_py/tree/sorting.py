"""Sorting a column that may be too long for the processor's cache. It saves a fifth of a large fit."""

import numpy as np

from longcart_py._arrays import Bools, Floats, Ints

# Up to about this many values, NumPy's argsort is the quicker.
_FEW_VALUES = 20_000


def sort_order(values: Floats) -> tuple[Ints, Bools]:
    """The positions of values with no NaN in ascending order, and whether each exceeds the one before."""
    if len(values) <= _FEW_VALUES:
        order = values.argsort()
        return order, _changes(values[order])
    order, is_new = _by_leading_bits(values)
    # Values that share their leading bits are side by side, but not yet in order among themselves.
    ties_previous, ties_next = ~is_new, np.append(~is_new[1:], False)
    unsettled = (ties_previous | ties_next).nonzero()[0]
    close = values[order[unsettled]]
    if np.array_equal(_changes(close), is_new[unsettled]):  # they are true ties
        return order, is_new
    exact = close.argsort(kind="stable")  # timsort, which takes linear time on nearly sorted values
    order[unsettled], is_new[unsettled] = order[unsettled[exact]], _changes(close[exact])
    return order, is_new


def _by_leading_bits(values: Floats) -> tuple[Ints, Bools]:
    """The same, but blind to the values' last bits.

    An argsort jumps about in memory, and a plain sort does not. So each value's last b bits, with
    2^b > n, make way for its position: key = (value's bits >> b << b) | position.
    """
    position_bits = (1 << len(values).bit_length()) - 1
    keys = _ordered_integers(values)
    keys &= ~position_bits
    keys |= np.arange(len(values))
    keys.sort()
    order = keys & position_bits
    keys &= ~position_bits
    return order, _changes(keys)


def _ordered_integers(values: Floats) -> Ints:
    """The floats' bits as new integers that sort as the floats do."""
    bits = np.add(values, 0.0, dtype=np.float64).view(np.int64)  # the sum turns -0.0 into 0.0
    if bits.min() < 0:
        # A float is a sign and a magnitude, so negative ones run backwards until the magnitude is flipped.
        is_negative, magnitude = bits >> 63, np.iinfo(np.int64).max  # the shift gives all ones or none
        bits ^= is_negative & magnitude
    return bits


def _changes(ascending: Floats) -> Bools:
    """Whether each value differs from the one before. The first does."""
    changes = np.ones(len(ascending), dtype=bool)
    np.not_equal(ascending[1:], ascending[:-1], out=changes[1:])
    return changes
