"""The settings of every example in the R manual. Examples that repeat one another appear once."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import pandas as pd

from r_reference import bridge
from r_reference.case import Case, View
from r_reference.cases import longitudinal, survival

APPENDIX_D = "manual/SurvCART/weibull-exponential"
ACTG175_COVARIATES = {
    "gender": 0, "wtkg": 1, "hemo": 0, "homo": 0, "drugs": 0, "karnof": 1, "oprior": 0, "z30": 0, "zprior": 0,
    "race": 0, "str2": 0, "symptom": 0, "treat": 0, "offtrt": 0,
}  # fmt: skip


@cache
def actg175() -> pd.DataFrame:
    """The package's own example data, which this project does not copy."""
    return bridge.package_data("ACTG175", "LongCART").assign(time2=lambda data: data["time"] ** 2)


def cases() -> Iterator[Case]:
    yield from _survival()
    yield from _longitudinal()
    for function, examples in _trials().items():
        for number, arguments in enumerate(examples, start=1):
            yield Case(f"manual/{function}/{number}", function, arguments)


def _drawn(kind: str) -> tuple[View, ...]:
    return (
        View(f"plot.{kind}", {"compress": True}),
        View(f"plot.{kind}", {}),
        View(f"text.{kind}", {"use.n": True}),
    )


def _survival() -> Iterator[Case]:
    tree = (
        survival.GBSG2
        | survival.tree_arguments(survival.GBSG2_COVARIATES)
        | {"minsplit": 80, "minbucket": 40}
    )
    panels = {"overlay": False, "mfrow": [2, 2], "xlab": "Year"}
    curves = [
        View("KMPlot", {"xscale": 365.25, "type": part} | layout)
        for part in (1, 2)
        for layout in ({}, panels)
    ]
    for event, censoring in (("exponential", "NA"), ("weibull", "NA"), ("weibull", "exponential")):
        pair, label = {"time.dist": event, "cens.dist": censoring}, f"{event}-{censoring}"
        views = (survival.PREDICT, *_drawn("SurvCART"), *(curves if event == "exponential" else ()))
        yield Case(f"manual/SurvCART/{label}", "SurvCART", tree | pair, survival.gbsg2, views)
        for function, name in (("StabCat.surv", "sex"), ("StabCont.surv", "age")):
            yield Case(
                f"manual/{function}/{label}",
                function,
                survival.LUNG | pair | {"splitvar": name},
                survival.lung,
            )


def _longitudinal() -> Iterator[Case]:
    tree = survival.tree_arguments(ACTG175_COVARIATES) | {"patid": "pidnum", "minsplit": 100, "minbucket": 50}
    curved: dict[str, Any] = {"timevar.power": [1, 2, None]}
    profiles: dict[str, list[dict[str, Any]]] = {
        "cd4~time": [{}],
        "cd4~time+time2": [{"timevar.power": [1, 2]}],
        "cd4~time+time2+karnof": [curved, curved | {"covariate.val": [None, None, 120]}],
    }
    for formula, options in profiles.items():
        views = (
            *_drawn("LongCART"),
            *(View("ProfilePlot", {"timevar": "time"} | option) for option in options),
        )
        arguments = tree | {"fixed": formula}
        yield Case(
            f"manual/LongCART/{formula}",
            "LongCART",
            arguments,
            actg175,
            (longitudinal.PREDICT, *views),
            live_only=True,
        )
    for function, name in (("StabCat", "gender"), ("StabCont", "age")):
        arguments = {"patid": "pidnum", "fixed": "cd4~time", "splitvar": name}
        yield Case(f"manual/{function}", function, arguments, actg175, live_only=True)


def _trials() -> dict[str, list[dict[str, Any]]]:
    def clinical(threshold: float) -> dict[str, Any]:
        return {"succ.crit": "clinical", "clin.succ.threshold": threshold}

    def z(value: float) -> dict[str, Any]:
        return {"Z.crit.final": value}

    def arms(*sizes: int) -> dict[str, Any]:
        return dict(zip(("N.trt", "N.con", "n.trt", "x.trt", "n.con", "x.con"), sizes, strict=True))

    one_mean = {"type": "cont", "nsamples": 1, "stderr.ia": 1}
    means = {
        "type": "cont",
        "nsamples": 2,
        "null.value": -0.05,
        "N": 1552,
        "meandiff.prior": 0,
        "sd.prior": 0.02,
    }
    rates = {
        "type": "bin",
        "nsamples": 2,
        "N": 210,
        "a": 2,
        "propdiff.prior": 0.2,
        "sd.prior": math.sqrt(0.06),
    }
    hazards = {
        "type": "surv",
        "nsamples": 2,
        "alternative": "less",
        "D": 441,
        "hr.prior": 0.71,
        "D.prior": 133,
    }
    planned_rates = rates | {"se.exp": 0.5 * math.sqrt(1 / 140 + 1 / 70)}
    interim_rates = rates | {"n": 158, "propdiff.ia": 0.379 - 0.222, "propdiff.exp": 0.2}
    interim_rates["stderr.ia"] = math.sqrt(0.379 * 0.621 / 105 + 0.222 * 0.778 / 53)
    interim_hazards = hazards | {"d": 346, "hr.ia": 0.82, "hr.exp": 0.75}
    single, fisher = {"N": 40, "n": 30, "null.value": 0.6}, {"test": "fisher"}
    small, large = arms(40, 40, 30, 20, 30, 15), arms(325, 323, 155, 13, 152, 21) | {"alternative": "less"}
    return {
        "PoS": [
            means | z(1.97) | {"se.exp": 0.12 * math.sqrt(2 / 776)},
            planned_rates | z(2.012),
            planned_rates | clinical(0.15),
            hazards | z(1.96),
            hazards | clinical(0.8),
        ],
        "succ_ia": [
            one_mean | z(1.96) | {"N": 225, "n": 45, "mean.ia": 0},
            one_mean | z(1.64) | {"N": 100, "n": 50, "mean.ia": 1.364},
            means | z(1.97) | {"n": 776, "meandiff.ia": -0.025, "sd.ia": 0.16, "meandiff.exp": -0.03},
            interim_rates | z(2.012),
            interim_rates | clinical(0.15),
            interim_hazards | z(2.012),
            interim_hazards | clinical(0.8),
        ],
        "succ_ia_betabinom_one": [
            single | {"x": 25, "alpha.final": 0.016},
            single | {"x": 25, "alpha.final": 0.016, "test": "exact"},
            single | {"x": 15} | clinical(0.5),
        ],
        "succ_ia_betabinom_two": [
            small | fisher | z(1.96),
            small | z(1.96),
            small | fisher | clinical(0.5),
            arms(32, 32, 12, 8, 12, 8) | fisher | clinical(0),
            arms(32, 32, 12, 8, 12, 11) | fisher | clinical(0),
            large | z(1.96),
            large | fisher | z(1.96),
        ],
    }
