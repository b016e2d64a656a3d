"""What merging leaves into risk groups costs on public cohorts, and whether true groups are recovered."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedKFold
from sksurv.metrics import concordance_index_censored
from sksurv.nonparametric import kaplan_meier_estimator
from sksurv.util import Surv

from benchmarks import forests, pages
from benchmarks.studies.forest_accuracy import public_cohorts
from longcart_py import SurvCART, SurvCARTResult
from longcart_py._arrays import Floats, Ints
from r_reference import bridge

GROUPS, FOLDS, HORIZON = 4, 5, 3.0
_RPART = """function(train, new) {
    predict(rpart::rpart(survival::Surv(time, status) ~ ., train, xval = 0), new)
}"""


def _tree(x: pd.DataFrame, time: Floats, event: Any) -> SurvCARTResult:
    data = x.assign(time=time, status=1 * event)
    return SurvCART(data, None, "time", "status", list(x), method="corrected", missing="route")


def _concordance(time: Floats, event: Any, risk: Any) -> float:
    return float(concordance_index_censored(event, time, np.asarray(risk, float))[0])


def _observed(time: Floats, event: Any, group: Ints, end: float) -> list[float]:
    """Each group's Kaplan-Meier mean survival up to `end`."""
    means = []
    for k in np.unique(group):
        times, survival = kaplan_meier_estimator(event[group == k], time[group == k])
        means.append(float(np.diff(np.r_[0, times.clip(max=end), end]) @ np.r_[1, survival]))
    return means


def _cohort(name: str, x: pd.DataFrame, y: Any) -> tuple[list[str], Floats]:
    time, event = y["time"], y["event"]
    scores, leaves, held_out = [], [], np.zeros(len(y), int)
    for train, test in StratifiedKFold(FOLDS, shuffle=True, random_state=0).split(x, event):
        old, new = x.iloc[train], x.iloc[test]
        tree = _tree(old, time[train], event[train])
        leaves.append(len(tree.rules()))
        group = tree.risk_groups(min(GROUPS, leaves[-1])).apply(new).to_numpy(int)
        end = float(np.quantile(time[train], 0.9))
        index = forests.cox(old, y[train], pd.concat([old, new]), np.array([end]))[0]
        quartile = np.digitize(index[len(old) :], np.quantile(index[: len(old)], [0.25, 0.5, 0.75]))
        rate = bridge.define(_RPART)(old.assign(time=time[train] + 1e-6, status=1 * event[train]), new)
        mean_survival = tree.predict_survival(new, np.linspace(0, end, 50)).mean(axis=1)
        risks = -mean_survival, group, quartile, rate
        scores.append([_concordance(time[test], event[test], risk) for risk in risks])
        held_out[test] = group * (leaves[-1] >= GROUPS)
    known = held_out > 0  # the folds whose trees have enough leaves, pooled
    means = _observed(time[known], event[known], held_out[known], float(np.quantile(time, 0.75)))
    order = "" if not means else "yes" if (np.diff(means) < 0).all() else "no"
    return [name, f"{len(y):,} ({event.sum()})", f"{np.mean(leaves):.1f}", order], np.mean(scores, axis=0)


def _staged(rng: np.random.Generator, n: int, ratio: float) -> tuple[pd.DataFrame, Floats, Any, Ints]:
    """Three groups, by how many of three bad signs a patient has. None and one are alike."""
    x = pd.DataFrame({"age": rng.integers(6, 16, n) * 5, "nodes": rng.integers(2, size=n)})
    x = x.assign(grade=rng.choice(["a", "b", "c"], n), noise=rng.normal(size=n), other=rng.random(n))
    truth = np.clip(1 * (x["age"] >= 55) + x["nodes"] + (x["grade"] == "c"), 1, 3).to_numpy()
    death, end = rng.exponential(12 / ratio ** (truth - 1)), rng.uniform(2, 12, n)
    return x, np.minimum(death, end), death <= end, truth


def _recovered(seed: int) -> bool:
    rng = np.random.default_rng([1, seed])
    x, time, event, truth = _staged(rng, 4000, rng.uniform(2, 3))
    return bool(np.mean(_tree(x, time, event).risk_groups().apply(x).to_numpy(int) == truth) >= 0.95)


def _validated(seed: int) -> tuple[float, float, float]:
    """The errors of the apparent and corrected concordance, and the share of intervals that cover."""
    rng = np.random.default_rng([2, seed])
    ratio = rng.uniform(1.5, 2.5)
    tree = _tree(*_staged(rng, int(rng.integers(400, 1200)), ratio)[:3])
    groups = tree.risk_groups(min(3, len(tree.rules())))
    check = groups.validate(50, horizon=HORIZON)
    x, time, event, truth = _staged(rng, 4000, ratio)
    group = groups.apply(x).to_numpy(int)
    true = pd.Series(np.exp(-HORIZON * ratio ** (truth - 1) / 12)).groupby(group).mean().to_numpy()
    fresh = groups.evaluate(x.assign(time=time, status=1 * event), horizon=HORIZON).accuracy
    apparent, corrected = check.accuracy.loc["concordance"] - fresh.loc["concordance"].iloc[0]
    return (
        apparent,
        corrected,
        float(np.mean((check.leaves["lower"] <= true) & (true <= check.leaves["upper"]))),
    )


def measure(scale: float) -> dict[str, str]:
    samples = max(2, round(100 * scale))
    with warnings.catch_warnings(action="ignore"):
        cohorts = [
            _cohort(name, x, Surv.from_arrays(event, time))
            for name, x, event, time in public_cohorts()
            if event.sum() >= 150  # fewer events seldom give four leaves
        ]
        recovered = np.mean([_recovered(seed) for seed in range(samples)])
        checks = np.array([_validated(seed) for seed in range(samples)])
    means = np.mean([scores for _, scores in cohorts], axis=0)
    rows = [[*labels, *(f"{score:.3f}" for score in scores)] for labels, scores in cohorts]
    rows.append(["**Mean**", "", "", "", *(f"**{score:.3f}**" for score in means)])
    head = ["Data", "Subjects (events)", "Leaves", "In order", "Tree", "Groups", "Cox's quartiles", "rpart"]
    (apparent, bias, coverage), error = checks.mean(axis=0), checks.std(axis=0, ddof=1) / np.sqrt(samples)
    return {
        "cohorts": pages.table(head, rows),
        "loss": f"{means[0] - means[1]:.3f}",
        "samples": str(samples),
        "recovered": f"{recovered:.0%}",
        "apparent": f"{apparent:+.3f} ± {error[0]:.3f}",
        "bias": f"{bias:+.3f} ± {error[1]:.3f}",
        "coverage": f"{100 * coverage:.1f} ± {100 * error[2]:.1f}%",
    }
