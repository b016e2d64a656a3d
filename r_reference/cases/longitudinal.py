"""Longitudinal cases."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from longcart_py import load_pbcseq
from r_reference.case import Case, View
from r_reference.cases.survival import tree_arguments
from r_reference.simulate import LONGITUDINAL_COVARIATES, Longitudinal

FORMULAS = (
    "y ~ time",
    "y ~ time + time2",
    "y ~ time + base",
    "y ~ time + time2 + base",
    "y ~ time + base - 1",
)
SCENARIOS: dict[str, dict[str, Any]] = {
    "balanced": {},
    "unbalanced": {"visits": (2, 7)},
    "single-visits": {"visits": (1, 3), "n": 160},
    "no-subject-variance": {"sd_subject": 0},
    "large-subject-variance": {"sd_subject": 6, "effect": 4},
    "missing-outcomes": {"missing": 0.15},
    "no-effect": {"effect": 0},
    "strong": {"effect": 4},
}
PREDICT = View("predict.LongCART", {})


def pbcseq() -> pd.DataFrame:
    """The bundled example in numbers that R's functions accept."""
    data = load_pbcseq()
    return pd.DataFrame(
        {
            "id": data["id"],
            "y": np.log(data["bili"]).round(6),
            "time": data["day"] / 365.25,
            "age": data["age"].round(),
            "sex": data["sex"].cat.codes,
            "trt": data["trt"],
            "stage": data.groupby("id")["stage"].transform("first"),
        }
    )


def cases() -> Iterator[Case]:
    """Lone tests, and trees with their predictions and figures."""
    for (scenario, settings), formula in product(SCENARIOS.items(), FORMULAS):
        data = Longitudinal(f"{scenario}/{formula.replace(' ', '')}", **settings)
        for name, continuous in LONGITUDINAL_COVARIATES.items():
            arguments = {"patid": "id", "fixed": formula, "splitvar": name}
            yield Case(
                f"longitudinal-test/{data.seed}/{name}",
                "StabCont" if continuous else "StabCat",
                arguments,
                data,
            )
        views = [PREDICT]
        if scenario == "balanced":
            views.append(
                View(
                    "ProfilePlot", {"timevar": "time", "timevar.power": [1, 2] if "time2" in formula else [1]}
                )
            )
        tree = tree_arguments(LONGITUDINAL_COVARIATES) | {"fixed": formula}
        yield Case(f"longitudinal-tree/{data.seed}", "LongCART", tree, data, tuple(views))
    tree = tree_arguments({"age": 1, "sex": 0, "trt": 0, "stage": 1}) | {
        "fixed": "y ~ time",
        "coef.digits": 3,
    }
    drawn = (
        View("plot.LongCART", {}),
        View("text.LongCART", {"use.n": True}),
        View("ProfilePlot", {"timevar": "time"}),
    )
    yield Case("longitudinal-tree/pbcseq", "LongCART", tree, pbcseq, (PREDICT, *drawn))
