"""Random numbers that no release of NumPy can change: SplitMix64, in integer arithmetic."""

import hashlib
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from scipy.special import ndtri

from longcart_py._arrays import Floats

T = TypeVar("T")


class Stream:
    """A stream of draws, seeded by a name."""

    def __init__(self, name: str) -> None:
        self._state = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "big")

    def uniform(self, n: int) -> Floats:
        """`n` draws strictly between 0 and 1."""
        z = np.uint64(self._state) + np.arange(1, n + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        self._state = int(z[-1])
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
        return (((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52

    def normal(self, n: int) -> Floats:
        return ndtri(self.uniform(n))

    def exponential(self, n: int) -> Floats:
        return -np.log(self.uniform(n))

    def integers(self, low: int, high: int, n: int) -> Floats:
        """Whole numbers from `low` to `high`, both included."""
        return np.floor(low + (high - low + 1) * self.uniform(n))

    def between(self, low: float, high: float, decimals: int = 3) -> float:
        return round(float(low + (high - low) * self.uniform(1)[0]), decimals)

    def pick(self, options: Sequence[T]) -> T:
        return options[int(len(options) * self.uniform(1)[0])]
