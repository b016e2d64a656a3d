"""The forest with competing events beside comprisk on public data, and what each cohort option costs."""

import time
import warnings
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from comprisk import CompetingRiskForest
from sklearn.model_selection import StratifiedKFold
from sksurv.nonparametric import kaplan_meier_estimator

from benchmarks import pages
from benchmarks.designs import COVARIATES, registry
from longcart_py._arrays import Floats
from longcart_py.estimator import SurvCARTForest
from r_reference import bridge

TREES, FOLDS = 200, 5
# In R: the rows, their time, their status (1 is the event and 2 competes) and the covariates.
_COHORTS = {
    "MGUS2, progression": (
        "survival::mgus2", "ptime", "ifelse(pstat == 1, 1, 2 * death)", "age, sex, hgb, creat, mspike",
    ),
    "PBC, death": (
        "survival::pbc", "time", "c(0, 2, 1)[status + 1]", "age, sex, edema, bili, albumin, protime, stage",
    ),
    "Rotterdam, recurrence": (
        "survival::rotterdam", "ifelse(recur == 1, rtime, dtime)", "ifelse(recur == 1, 1, 2 * death)",
        "year, age, meno, size, grade, nodes, pgr, er, hormon, chemo",
    ),
    "liver list, transplant": (
        "survival::transplant", "futime + 1", "c(0, 2, 1, 2)[as.integer(event)]", "age, sex, abo, year",
    ),
    "melanoma, death from it": (
        "MASS::Melanoma", "time", "c(1, 0, 2)[status]", "sex, age, year, thickness, ulcer",
    ),
}  # fmt: skip


def _timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start


def _brier(y: pd.DataFrame, risk: Floats, times: Floats) -> float:
    """The mean over `times` of the squared error, weighted by the inverse chance of being uncensored."""
    end, status = y["time"].to_numpy()[:, None], y["status"].to_numpy()[:, None]
    steps, followed = kaplan_meier_estimator(y["status"] > 0, y["time"], reverse=True)
    followed = np.r_[1, followed]
    weight = np.where(
        end > times,
        1 / followed[steps.searchsorted(times, side="right")],
        (status > 0) / followed[steps.searchsorted(end)],
    )
    return float(np.mean(weight * (((end <= times) & (status == 1)) - risk) ** 2))


def _beside_comprisk(rows: str, end: str, status: str, covariates: str) -> Floats:
    """Our Brier score and comprisk's, and the seconds of each fit, as means over the folds."""
    frame = f"with({rows}, data.frame(status = {status}, time = {end}, {covariates}))"
    data = pd.DataFrame(bridge.define(f"function() as.data.frame(data.matrix(na.omit({frame})))")())
    x, y, found = data.iloc[:, 2:].to_numpy(float), data[["status", "time"]].astype({"status": int}), []
    times = np.quantile(y["time"], np.linspace(0.1, 0.8, 8))
    for train, test in StratifiedKFold(FOLDS, shuffle=True, random_state=0).split(x, y["status"]):
        old = y.iloc[train]
        ours = SurvCARTForest(TREES, competing=[2], oob_score=False, n_jobs=1, random_state=0)
        theirs = CompetingRiskForest(TREES, n_jobs=1, random_state=0, device="cpu")
        seconds = [
            _timed(ours.fit, x[train], old)[1],
            _timed(theirs.fit, x[train], old["time"].to_numpy(float), old["status"].to_numpy())[1],
        ]
        risks = ours.predict_incidence(x[test], times), theirs.predict_cif(x[test], times)[:, 0]
        found.append([*(_brier(y.iloc[test], risk, times) for risk in risks), *seconds])
    return np.r_[np.mean(found, axis=0)[:2], np.median(found, axis=0)[2:]]  # a first fit may compile


def _costs(n: int) -> str:
    data, rng = registry(n), np.random.default_rng(0)
    x, y = data[COVARIATES], data[["status", "time"]]
    competing = y.assign(status=y["status"] * rng.integers(1, 3, n))
    entry, weight = {"entry": y["time"] * rng.random(n) / 2}, {"sample_weight": rng.uniform(1, 4, n)}
    fits: dict[str, tuple[Any, Any, dict[str, Any]]] = {
        "plain": (y, None, {}),
        "late entry": (y, None, entry),
        "competing events": (competing, [2], {}),
        "weights": (y, None, weight),
        "all three": (competing, [2], entry | weight),
    }
    seconds = {
        name: min(
            _timed(SurvCARTForest(40, competing=others, n_jobs=1).fit, x, own, **more)[1] for _ in range(3)
        )
        for name, (own, others, more) in fits.items()
    }
    plain = seconds.pop("plain")
    return ", ".join(f"{own / plain:.2f} with {name}" for name, own in seconds.items())


def measure(scale: float) -> dict[str, str]:
    with warnings.catch_warnings(action="ignore"):
        found = {name: _beside_comprisk(*cohort) for name, cohort in _COHORTS.items()}
        found["**Mean**"] = np.mean(list(found.values()), axis=0)
        costs = _costs(n := round(10_000 * scale))
    rows = [
        [name, f"{a:.4f}", f"{b:.4f}", f"{slow / fast:.1f}"] for name, (a, b, fast, slow) in found.items()
    ]
    return {
        "table": pages.table(["Data and event", "SurvCARTForest", "comprisk", "Times as fast"], rows),
        "version": version("comprisk"),
        "rows": f"{n:,}",
        "costs": costs,
    }
