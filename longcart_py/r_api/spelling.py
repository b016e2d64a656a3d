"""R's ways of spelling arguments, fields and numbers."""

import math
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, ClassVar, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


def dotted_arguments(function: Callable[P, T]) -> Callable[P, T]:
    """Let ``**{"time.dist": ...}`` stand for ``time_dist=...``."""

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> T:
        renamed = {}
        for name, value in kwargs.items():
            plain = name.replace(".", "_")
            if plain in renamed:
                raise TypeError(f"{function.__name__}() got {plain!r} both with dots and with underscores")
            renamed[plain] = value
        return function(*args, **renamed)

    return call


class Default:
    """Marks a default value, so that a call can tell it from the same value given on purpose."""


class DefaultInt(Default, int):
    """An integer default."""


class DefaultFloat(Default, float):
    """A float default."""


class DefaultStr(Default, str):
    """A string default."""


EVENT_IND = DefaultInt(1)


class RList:
    """A result whose attributes also answer to R's names, as in ``out["AIC.tree"]``."""

    fields: ClassVar[tuple[str, ...]]

    def keys(self) -> tuple[str, ...]:
        """The names of the fields, as R spells them."""
        return self.fields

    def __iter__(self) -> Iterator[str]:
        return iter(self.fields)

    def __getitem__(self, name: str) -> Any:
        attribute = str(name).replace(".", "_")
        if attribute not in (field.replace(".", "_") for field in self.fields):
            raise KeyError(f"There is no field {name!r}. The fields are {', '.join(self.fields)}.")
        return getattr(self, attribute)


def r_round(value: float, digits: int = 0) -> float:
    """R's round(): the nearer neighbour as computed in floating point, and the even one on a tie."""
    if not math.isfinite(value) or abs(value) * 10.0**digits >= 1e15:
        return value
    scale = 10.0**digits
    below = math.floor(abs(value) * scale)
    down, up = below / scale, math.ceil(abs(value) * scale) / scale
    to_down, to_up = abs(value) - down, up - abs(value)
    nearer = down if to_down < to_up or (to_down == to_up and below % 2 == 0) else up
    return math.copysign(nearer, value) + 0.0


def r_text(value: float) -> str:
    """A number as R pastes it: 15 digits at most, in whichever notation is shorter."""
    if not math.isfinite(value):
        return "NA" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    mantissa, exponent = f"{value + 0.0:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = max(len(mantissa.partition(".")[2]) - int(exponent), 0)
    return min(f"{value + 0.0:.{decimals}f}", f"{mantissa}e{exponent}", key=len)
