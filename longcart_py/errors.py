"""The errors and warnings that users can catch or filter."""

import sys
import warnings
from collections.abc import Iterable
from itertools import islice
from types import FrameType


class InputError(ValueError):
    """An argument, a column or a file cannot be used. The message says what to do."""


class LongCARTWarning(UserWarning):
    """Base class of this package's warnings."""


class DataWarning(LongCARTWarning):
    """Rows were left out, or the data may not mean what the call assumes."""


class FitWarning(LongCARTWarning):
    """A node's model could not be fitted, so that part of the node was not tested."""


class RMethodWarning(LongCARTWarning):
    """A weakness of ``method="R"`` affected this result; ``method="corrected"`` mends it."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the caller's own line, however deep in the package the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("longcart_py"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 6) -> str:
    """The first few items, for a message."""
    first = [repr(item) for item in islice(items, most + 1)]
    return ", ".join(first[:most]) + (", ..." if len(first) > most else "")


def count(n: int, noun: str) -> str:
    """A count with its noun: "1 row", "2,000 rows"."""
    return f"{n:,} {noun if n == 1 else 'leaves' if noun == 'leaf' else noun + 's'}"
