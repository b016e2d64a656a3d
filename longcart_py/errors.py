"""The errors and warnings that users can catch or filter, and the wording that they share."""

import shlex
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from types import FrameType

_FLAGS: ContextVar[Mapping[str, str] | None] = ContextVar("flags", default=None)


class InputError(ValueError):
    """An argument, a column or a file cannot be used. The message says what to do."""


class LongCARTWarning(UserWarning):
    """Base class of this package's warnings."""


class DataWarning(LongCARTWarning):
    """Rows were left out, or the data may not mean what the call assumes."""


class SeriousDataWarning(DataWarning):
    """The result is probably wrong: the outcome is misread, a covariate leaks it, or subjects repeat."""


class FitWarning(LongCARTWarning):
    """A node's model could not be fitted, so that part of the node was not tested."""


class RMethodWarning(LongCARTWarning):
    """A weakness of ``method="R"`` affected this result; ``method="corrected"`` mends it.

    The message names each weakness by a code.

    B1
        R's p-values are rounded to 0 below about 1e-16. Strong effects then tie, and the first of them
        in ``gvars`` is split on, which need not be the strongest.
    B2
        R cuts off the series for a continuous covariate's p-value. A statistic near 0, which is no
        evidence at all, then comes out as significant.
    B3
        R takes the variance of the scores from the fitted model. These data vary more than the model
        says, so the p-values are too small, and some splits may be false.

    To keep R's numbers without the warning, ignore this category with ``warnings.filterwarnings``.
    """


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


@contextmanager
def spelled_as(flags: Mapping[str, str]) -> Iterator[None]:
    """Have the messages made inside name a command's flags, given under the arguments that they set."""
    token = _FLAGS.set(flags)
    try:
        yield
    finally:
        _FLAGS.reset(token)


def named(argument: str) -> str:
    """An argument as the user knows it: ``timevar`` in Python, ``--time`` on the command line."""
    return (_FLAGS.get() or {}).get(argument, argument)


def setting(argument: str, value: object) -> str:
    """An argument with a value, as the user would type it: ``method="R"`` or ``--method R``."""
    if (flag := named(argument)) != argument:
        return f"{flag} {shlex.quote(str(value))}"
    return f'{argument}="{value}"' if isinstance(value, str) else f"{argument}={value!r}"


def either(python: str, command_line: str) -> str:
    """The advice that suits the user, where the two differ by more than a name."""
    has_flags = any(name.startswith("-") for name in (_FLAGS.get() or {}).values())
    return command_line if has_flags else python
