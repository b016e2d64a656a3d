"""Our own studies: both methods where the model is wrong."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import pages
from benchmarks.paper.instability import Run
from benchmarks.paper.replicates import percent
from longcart_py import RMethodWarning, StabCat, StabCont, SurvCART
from longcart_py._arrays import Floats

REPLICATES, SUBJECTS = 4000, 400
METHODS = ("R", "corrected")
SHAPES: dict[str, Callable[[np.random.Generator, int], Floats]] = {
    "Exponential": lambda rng, n: rng.exponential(size=n),
    "Weibull(0.5)": lambda rng, n: rng.weibull(0.5, n),
    "Weibull(2)": lambda rng, n: rng.weibull(2, n),
    "Lognormal": lambda rng, n: rng.lognormal(size=n),
    "30% cured": lambda rng, n: np.where(rng.uniform(size=n) < 0.3, np.inf, rng.exponential(size=n)),
}
_RARE = [0.005] * 4 + [0.49] * 2


def _sample(rng: np.random.Generator, shape: str, effect: float = 1, dependence: float = 1) -> pd.DataFrame:
    """Above the median of x, event times are `effect` times as long and censoring times 1 / `dependence`."""
    x = rng.uniform(size=SUBJECTS)
    event = SHAPES[shape](rng, SUBJECTS) * np.where(x > 0.5, effect, 1)
    censoring = rng.exponential(np.where(x > 0.5, 4 / dependence, 4))
    covariates = {"x": x, "quartile": np.floor(4 * x), "rare": rng.choice(6, SUBJECTS, p=_RARE)}
    others = {"a": rng.normal(size=SUBJECTS), "b": rng.integers(0, 2, SUBJECTS)}
    return pd.DataFrame(
        {"time": np.minimum(event, censoring), "status": event < censoring} | covariates | others
    )


def _rejects(
    data: pd.DataFrame, name: str, time_dist: str = "exponential", methods: Any = METHODS
) -> list[bool]:
    test = StabCont.surv if name == "x" else StabCat.surv
    return [test(data, "time", "status", name, time_dist, method=method).pval < 0.05 for method in methods]


def size(rng: np.random.Generator, shape: str) -> list[bool]:
    """False rejections by each test, false splits by the tree, and whether R's method warned."""
    data = _sample(rng, shape)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RMethodWarning)
        names, kinds = ["x", "quartile", "a", "b"], [1, 0, 1, 0]
        trees = [bool(SurvCART(data, None, "time", "status", names, kinds, method=m).varnam) for m in METHODS]
    return [*_rejects(data, "x"), *_rejects(data, "quartile"), *_rejects(data, "rare"), *trees, bool(caught)]


def power(rng: np.random.Generator, shape: str) -> list[bool]:
    data = _sample(rng, shape, effect=1.5)
    return [*_rejects(data, "x"), *_rejects(data, "quartile")]


def dependent_censoring(rng: np.random.Generator, shape: str) -> list[bool]:
    data = _sample(rng, shape, dependence=4)
    weibull = [_rejects(data, name, "weibull", ["corrected"])[0] for name in ("x", "quartile")]
    return [*_rejects(data, "x"), *_rejects(data, "quartile"), *weibull]


def longitudinal(rng: np.random.Generator, sd_slope: float, fewest_visits: int) -> list[bool]:
    """False rejections with 200 subjects and up to 5 visits each."""
    subjects = 200
    who = np.repeat(np.arange(subjects), rng.integers(fewest_visits, 6, subjects))
    data = pd.DataFrame(
        {"id": who, "x": rng.uniform(size=subjects)[who], "group": rng.integers(0, 3, subjects)[who]}
    )
    data["time"] = data.groupby("id").cumcount()
    slope = 1 + sd_slope * rng.normal(size=subjects)
    data["y"] = rng.normal(size=subjects)[who] + slope[who] * data["time"] + rng.normal(size=len(who))
    tests = ((StabCont, "x"), (StabCat, "group"))
    return [test(data, "id", "y ~ time", name, method=m).pval < 0.05 for test, name in tests for m in METHODS]


def study(run: Run) -> dict[str, str]:
    """A table for each experiment, with a row for each design."""

    def table(
        experiment: Any, designs: dict[str, tuple[Any, ...]], *head: str, count: int = REPLICATES
    ) -> str:
        rows = [[name, *map(percent, run(experiment, design, count).T)] for name, design in designs.items()]
        return pages.table(["Data", *head], rows)

    def both(*names: str) -> list[str]:
        return [f"{name}, {method}" for name in names for method in METHODS]

    shapes: dict[str, tuple[Any, ...]] = {shape: (shape,) for shape in SHAPES}
    tests = both("Continuous", "Categorical")
    visits: dict[str, tuple[Any, ...]] = {
        "5 visits": (0, 5),
        "1 to 5 visits": (0, 1),
        "Random slopes": (0.5, 5),
    }
    return {
        "size": table(size, shapes, *tests, *both("Rare levels", "Tree"), "R warned"),
        "power": table(power, shapes, *tests),
        "dependent": table(
            dependent_censoring,
            shapes,
            *tests,
            "Continuous, corrected, Weibull",
            "Categorical, corrected, Weibull",
        ),
        "longitudinal": table(longitudinal, visits, *tests, count=REPLICATES // 2),
    }
