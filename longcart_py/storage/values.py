"""Single values on their way to and from JSON."""

import math
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
_NOT_FINITE = ("nan", "inf", "-inf")


def plain(value: Any) -> Any:
    """Nested values as strict JSON holds them. It has no NaN or infinity, so those become text."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.tolist()
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def name(value: Any) -> Any:
    """A column label or a status code: as it is if JSON can hold it, otherwise its text."""
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float | None) else str(value)


def require(condition: object, what: str) -> None:
    """Stop reading a file that breaks a rule of the format."""
    if not condition:
        raise ValueError(what)


def typed(value: Any, kind: type[T]) -> T:
    """`value`, if it has exactly this type."""
    require(type(value) is kind, f"expected {kind.__name__}, found {type(value).__name__}")
    return value


def number(value: Any) -> float:
    """A float that `plain` wrote."""
    require(type(value) in (int, float) or value in _NOT_FINITE, "expected a number")
    return float(value)


def numbers(values: Any, length: int) -> tuple[float, ...]:
    """So many floats."""
    require(len(typed(values, list)) == length, f"expected {length} numbers")
    return tuple(map(number, values))


def named_numbers(values: Any) -> dict[str, float]:
    """Floats under their names."""
    return {key: number(value) for key, value in typed(values, dict).items()}


def texts(values: Any) -> tuple[str, ...]:
    """A list of strings."""
    return tuple(typed(value, str) for value in typed(values, list))
