"""Short names for array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # NumPy's own annotations take weighted counts for integers
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]


def running_sums(values: NDArray[Any]) -> Floats:
    """The sum of the first k values along the last axis, for k from 0 to all of them."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    values.cumsum(axis=-1, dtype=float, out=sums[..., 1:])
    return sums


def earlier_in_group(values: Floats, group: Ints) -> Floats:
    """The sum of the values before each one in its group, along the last axis. The groups are in order."""
    sums = running_sums(values)
    return sums[..., :-1] - sums[..., group.searchsorted(group)]
