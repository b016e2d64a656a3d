"""R's ways of spelling arguments and methods, typed so that editors can complete them."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Generic, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class _WithMethods(Generic[P, T]):
    __call__: Callable[P, T]
    surv: Callable[..., T]
    SurvCART: Callable[..., T]
    LongCART: Callable[..., T]


def methods(*same: str, **others: Callable[..., Any]) -> Callable[[Callable[P, T]], _WithMethods[P, T]]:
    """Give a function R's dotted names: ``plot.SurvCART`` is the `same`, and ``StabCat.surv`` another."""

    def attach(function: Any) -> Any:
        vars(function).update(dict.fromkeys(same, function) | others)
        return function

    return attach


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
