"""Survival cases: every pair of distributions, on real data and on data made to be awkward."""

from collections.abc import Iterator
from itertools import cycle, islice, product
from typing import Any

import pandas as pd

from longcart_py import load_gbsg2, load_lung
from r_reference.case import Case, View
from r_reference.simulate import CODINGS, SURVIVAL_COVARIATES, Survival
from r_reference.streams import Stream

EVENT_DISTRIBUTIONS = ("exponential", "weibull", "lognormal", "gaussian")
PAIRS = [
    {"time.dist": a, "cens.dist": b} for a, b in product(EVENT_DISTRIBUTIONS, ("NA", *EVENT_DISTRIBUTIONS))
]
PREDICT = View("predict.SurvCART", {})
SCENARIOS: dict[str, dict[str, Any]] = {
    "subgroups": {},
    "no-effect": {"effect": 0},
    "heavy-ties": {"times": "whole"},
    "near-ties": {"times": "near"},
    "missing": {"missing": 0.08, "n": 260},
    "uncensored": {"censored": 0},
    "censored-60": {"censored": 0.6, "n": 260},
    "censored-90": {"censored": 0.9, "n": 400},
    "censoring-only": {"effect": 0, "censoring_effect": 1.8, "censored": 0.5},
    "underflow": {"effect": 2, "n": 500},
    "rising-hazard": {"shape": 2},
    "tiny-nodes": {"n": 50, "effect": 1.5},
}
GBSG2_COVARIATES = {
    "horTh1": 0, "age": 1, "menostat1": 0, "tsize": 1, "tgrade1": 0, "pnodes": 1, "progrec": 1, "estrec": 1,
}  # fmt: skip
LUNG_COVARIATES = {
    "age": 1,
    "sex": 0,
    "ph.ecog": 0,
    "ph.karno": 1,
    "pat.karno": 1,
    "meal.cal": 1,
    "wt.loss": 1,
}
GBSG2 = {"timevar": "time", "censorvar": "cens"}
LUNG = {"timevar": "time", "censorvar": "status", "event.ind": 2}


def gbsg2() -> pd.DataFrame:
    """GBSG2 as the paper prepares it: factors as their codes, and an id."""
    data = load_gbsg2()
    codes = {f"{name}1": data[name].cat.codes + 1 for name in ("horTh", "tgrade", "menostat")}
    return data.assign(**codes, id=range(1, len(data) + 1))


def gbsg2_in_years() -> pd.DataFrame:
    return gbsg2().assign(time=lambda data: data["time"] / 365.25)


def lung() -> pd.DataFrame:
    return load_lung().assign(id=lambda data: data.index + 1)


def lung_in_years() -> pd.DataFrame:
    return lung().assign(time=lambda data: data["time"] / 365.25)


def tree_arguments(covariates: dict[str, int]) -> dict[str, Any]:
    return {"patid": "id", "gvars": list(covariates), "tgvars": list(covariates.values())}


def simulated(data: Survival) -> dict[str, Any]:
    """The outcome arguments of simulated data."""
    return {"timevar": "time", "censorvar": "status", "event.ind": CODINGS[data.coding][1]}


def tests() -> Iterator[Case]:
    """Lone instability tests."""
    for pair in PAIRS:
        label = "-".join(pair.values())
        sources: list[Any] = [("gbsg2", gbsg2_in_years, GBSG2, GBSG2_COVARIATES)]
        sources.append(("lung", lung_in_years, LUNG, LUNG_COVARIATES))
        for scenario, settings in SCENARIOS.items():
            coding = Stream(f"coding/{scenario}/{label}").pick(list(CODINGS))
            data = Survival(f"test/{scenario}/{label}", coding=coding, **settings)
            sources.append((scenario, data, simulated(data), {"arm": 0, "stage": 0, "age": 1, "marker": 1}))
        for source, frame, outcome, covariates in sources:
            for name, continuous in covariates.items():
                function = "StabCont.surv" if continuous else "StabCat.surv"
                yield Case(
                    f"test/{source}/{label}/{name}", function, outcome | pair | {"splitvar": name}, frame
                )


def simulated_tree(scenario: str, pair: dict[str, str], seed: str) -> Case:
    """A tree in one scenario, with its coding and settings drawn from the seed."""
    name = f"tree/{scenario}/{'-'.join(pair.values())}{seed}"
    draw = Stream(f"settings/{name}")
    data = Survival(name, coding=draw.pick(list(CODINGS)), **SCENARIOS[scenario])
    sizes = [(8, 3), (12, 5), (60, 4)] if scenario == "tiny-nodes" else [(40, 20), (60, 30), (30, 15)]
    settings = dict(zip(("minsplit", "minbucket"), draw.pick(sizes), strict=True))
    options = {"alpha": draw.pick([0.05, 0.05, 0.2]), "quantile": draw.pick([0.5, 0.5, 0.25, 0.8])}
    arguments = simulated(data) | tree_arguments(SURVIVAL_COVARIATES) | pair | settings | options
    return Case(name, "SurvCART", arguments, data, (PREDICT,))


def trees() -> Iterator[Case]:
    """Whole trees, with their predictions."""
    for pair in PAIRS:
        label = "-".join(pair.values())
        for scenario in SCENARIOS:
            yield simulated_tree(scenario, pair, "")
        arguments = (
            GBSG2 | tree_arguments(GBSG2_COVARIATES) | pair | {"alpha": 0.1, "minsplit": 50, "minbucket": 25}
        )
        yield Case(f"tree/gbsg2/{label}", "SurvCART", arguments, gbsg2_in_years, (PREDICT,))
        arguments = LUNG | tree_arguments(LUNG_COVARIATES) | pair | {"alpha": 0.3}
        yield Case(f"tree/lung/{label}", "SurvCART", arguments, lung_in_years, (PREDICT,))
    names = {
        "age": "age (years) `x`",
        "marker": 'stop("é"); $1',
        "arm": "patid",
        "time": "T 1",
        "status": "if",
    }
    data = Survival("tree/awkward-names", n=400)
    covariates = {names.get(name, name): kind for name, kind in SURVIVAL_COVARIATES.items()}
    arguments = {"timevar": "T 1", "censorvar": "if"} | tree_arguments(covariates)
    yield Case(data.seed, "SurvCART", arguments, lambda: data().rename(columns=names), (PREDICT,))


def figures() -> Iterator[Case]:
    """What is drawn. The cuts are whole numbers, so that R's rounding moves no one (A1)."""
    for i, band in enumerate(("log-log", "log", "plain", "logit", "arcsin")):
        times = ("distinct", "whole", "near")[i % 3]
        data = Survival(f"figures/{band}", n=160, effect=1.3, times=times, whole_cuts=True)
        panels = [View("KMPlot", {"type": part, "overlay": False, "conf.type": band}) for part in (1, 2)]
        views = (
            *panels,
            View("KMPlot", {}),
            View("plot.SurvCART", {}),
            View("text.SurvCART", {"use.n": True}),
        )
        yield Case(data.seed, "SurvCART", simulated(data) | tree_arguments(SURVIVAL_COVARIATES), data, views)


def fresh_trees(count: int, seed: str) -> list[Case]:
    """Trees that no one has seen before, over all scenarios and pairs."""
    designs = islice(cycle(product(PAIRS, SCENARIOS)), count)
    return [simulated_tree(scenario, pair, f"/{seed}-{i}") for i, (pair, scenario) in enumerate(designs)]
