"""R's ways of spelling arguments and methods, typed so that editors can complete them."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, Generic, ParamSpec, TypeVar

from longcart_py._checks import suggestion
from longcart_py.errors import InputError

P = ParamSpec("P")
T = TypeVar("T")


_ON_THE_AXES = "Style the matplotlib axes that it returns, as in ax.set(...) or ax.grid()."
# What to write for the arguments that R passes on to its graphics, and to survminer's.
_INSTEAD = {
    "digits": "Cuts are exact, since a rounded cut is another rule. For round ones, fit with cut_step.",
    "title": "Write main=.",
    "palette": "Write col=.",
    "linetype": "Write lty=.",
    "size": "Write lwd=.",
    "censor": "Write mark_time=.",
    "break_x_by": "Write break_time_by=.",
    "legend_labs": "Name the covariates with labels=, or restyle ax.get_legend().",
    "type": "For other predictions, use the result's predict_survival, predict_risk or apply.",
}


class ArgumentError(InputError, TypeError):
    """A function has no such argument."""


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
    """Let ``**{"time.dist": ...}`` stand for ``time_dist=...``, and say what to write for an unknown name."""
    parameters = inspect.signature(function).parameters
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters.values())

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> T:
        renamed = {}
        for name, value in kwargs.items():
            plain = name.replace(".", "_")
            if plain in renamed:
                raise ArgumentError(
                    f"{function.__name__}() got {plain!r} both with dots and with underscores"
                )
            if plain not in parameters and not takes_any:
                others = _ON_THE_AXES if "ax" in parameters else f"Its arguments are {', '.join(parameters)}."
                advice = _INSTEAD.get(plain) or f"Leave it out.{suggestion(plain, parameters)} {others}"
                raise ArgumentError(f"{function.__name__}() has no argument {name!r}. {advice}")
            renamed[plain] = value
        return function(*args, **renamed)

    return call
