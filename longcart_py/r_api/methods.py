"""R's dotted names, such as ``StabCat.surv``, typed so that editors can complete them."""

from collections.abc import Callable
from typing import Any, Generic, ParamSpec, Protocol, TypeVar

from longcart_py.r_api import generics, km_plot, longitudinal_tests, profile_plot, survival_tests

P = ParamSpec("P")
T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)
M = TypeVar("M")


class _Surv(Protocol[P, T_co, M]):
    surv: M

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> T_co: ...


class _ByClass(Generic[P, T, M]):
    SurvCART: M
    LongCART: M
    __call__: Callable[P, T]


def _surv(function: Callable[P, T], method: M) -> _Surv[P, T, M]:
    return _attach(function, method, "surv")


def _by_class(function: Callable[P, T], method: M, *classes: str) -> _ByClass[P, T, M]:
    return _attach(function, method, *(classes or ("SurvCART", "LongCART")))


def _attach(function: Any, method: object, *names: str) -> Any:
    vars(function).update(dict.fromkeys(names, method))
    return function


StabCat = _surv(longitudinal_tests.StabCat, survival_tests.StabCat_surv)
StabCont = _surv(longitudinal_tests.StabCont, survival_tests.StabCont_surv)
KMPlot = _by_class(km_plot.KMPlot, km_plot.KMPlot_SurvCART, "SurvCART")
ProfilePlot = _by_class(profile_plot.ProfilePlot, profile_plot.ProfilePlot, "LongCART")
predict = _by_class(generics.predict, generics.predict)
plot = _by_class(generics.plot, generics.plot)
text = _by_class(generics.text, generics.text)
