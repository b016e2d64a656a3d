"""Seeded replicates through joblib. Each has its own seed, so workers cannot change a result."""

import warnings
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from longcart_py import LongCARTWarning
from longcart_py._arrays import Floats

Experiment = Callable[..., Sequence[Any]]
_BATCH = 100


def replicate(experiment: Experiment, design: tuple[Any, ...], count: int) -> Floats:
    """`experiment(rng, *design)` many times, a row each, on whichever backend joblib has been given."""
    batches = [range(start, min(start + _BATCH, count)) for start in range(0, count, _BATCH)]
    return np.concatenate(Parallel()(delayed(_run)(experiment, design, batch) for batch in batches))


def _run(experiment: Experiment, design: tuple[Any, ...], numbers: range) -> Floats:
    cell = zlib.crc32(f"{experiment.__name__}{design}".encode())
    with warnings.catch_warnings(action="ignore", category=LongCARTWarning):
        return np.array([experiment(np.random.default_rng([cell, i]), *design) for i in numbers], dtype=float)


def percent(rejections: Floats) -> str:
    """A rate with its Monte Carlo standard error."""
    rate = rejections.mean()
    return f"{100 * rate:.1f} ± {100 * np.sqrt(rate * (1 - rate) / len(rejections)):.1f}"
