"""Sorting a column that may be too long for the processor's cache."""

import numpy as np

from longcart_py._arrays import Floats, Ints

# Up to this many values fit in the cache, where NumPy's argsort is the quicker.
_FEW_VALUES = 200_000


def sort_with_order(values: Floats) -> tuple[Floats, Ints]:
    """Values with no NaN in ascending order, and the position that each came from."""
    if len(values) <= _FEW_VALUES:
        order = values.argsort()
        return values[order], order
    order = _rough_order(values)
    nearly = values[order]
    exact = nearly.argsort(kind="stable")  # timsort, which takes linear time on nearly sorted values
    return nearly[exact], order[exact]


def _rough_order(values: Floats) -> Ints:
    """The order of the values' leading bits.

    An argsort jumps about in memory. A plain sort does not, so each value's last bits make way for
    its position.
    """
    keys = values.astype(np.float64).view(np.int64)
    keys ^= (keys >> 63) & np.iinfo(np.int64).max  # as integers, negative floats run backwards
    last_bits = (1 << len(values).bit_length()) - 1
    keys &= ~last_bits
    keys |= np.arange(len(values))
    keys.sort()
    keys &= last_bits
    return keys
