"""The paper's Tables 3 and 4: whole trees on four subgroups, beside ctree and rpart."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import pages
from benchmarks.paper.instability import Run
from longcart_py import SurvCART
from longcart_py._arrays import Floats
from r_reference import bridge

REPLICATES, SUBJECTS = 2000, 400
EVENT_RATES, CENSORING_RATES = 1 / np.array([10, 25, 50, 50]), 1 / np.array([60, 60, 30, 120])
OURS = {
    "SurvCART(Exp, NA)": ("exponential", "NA", "R"),
    "SurvCART(Exp, Exp)": ("exponential", "exponential", "R"),
    "SurvCART(Wei, Exp)": ("weibull", "exponential", "R"),
    "SurvCART(LN, Exp)": ("lognormal", "exponential", "R"),
    "SurvCART(Exp, Exp), corrected": ("exponential", "exponential", "corrected"),
}
PEERS = ("ctree", "rpart, martingale residuals", "rpart, relative risk")
# The paper's percent of trees with 3 and with 4 leaves, and its rise in the two errors over the perfect tree.
PAPER_TABLE_3 = {
    "SurvCART(Exp, NA)": (78, 7, 16, 287),
    "SurvCART(Exp, Exp)": (14, 73, 25, 9),
    "SurvCART(Wei, Exp)": (17, 71, 28, 11),
    "SurvCART(LN, Exp)": (31, 58, 54, 20),
    "ctree": (57, 7, 65, 294),
    "rpart, martingale residuals": ("<1", "<1", 285, 363),
    "rpart, relative risk": (64, 8, 35, 294),
}
PAPER_TABLE_4 = {
    "SurvCART(Exp, NA)": (-1705.3, 94.4, 85.7, 1.2, 0.7),
    "SurvCART(Exp, Exp)": (-1620.9, 97.2, 82.6, 98.7, 81.1),
    "SurvCART(Wei, Exp)": (-1626.9, 97.0, 79.8, 98.1, 77.9),
    "SurvCART(LN, Exp)": (-1655.4, 97.1, 63.9, 98.5, 62.8),
}
_R_TREES = """function(d, seed) {
    set.seed(seed)
    d$X6 <- factor(d$X6)
    x <- d[paste0("X", 1:6)]
    y <- survival::Surv(d$time, d$status)
    martingale <- residuals(survival::coxph(y ~ 1))
    pruned <- function(fit) rpart::prune(fit, fit$cptable[which.min(fit$cptable[, "xerror"]), "CP"])$where
    list(
        predict(partykit::ctree(y ~ ., x), type = "node"),
        pruned(rpart::rpart(martingale ~ ., x)),
        pruned(rpart::rpart(y ~ ., x))
    )
}"""


@cache
def _r_trees() -> Any:
    return bridge.define(_R_TREES)


def four_subgroups(rng: np.random.Generator) -> list[list[float]]:
    """A row for the perfect tree and each fitted one: leaves, two errors, and our figures for Table 4."""
    n = SUBJECTS
    data = pd.DataFrame(
        {
            "X1": rng.integers(0, 2, n), "X2": rng.uniform(0, 100, n), "X3": rng.uniform(0, 5, n),
            "X4": rng.uniform(0, 100, n), "X5": rng.integers(0, 2, n), "X6": rng.integers(1, 7, n),
        }
    )  # fmt: skip
    names, truth = list(data), np.where(data["X1"] == 0, data["X2"] >= 50, 2 + (data["X3"] >= 2.5))
    event, censoring = rng.exponential(1 / EVENT_RATES[truth]), rng.exponential(1 / CENSORING_RATES[truth])
    data = data.assign(time=np.minimum(event, censoring), status=event < censoring)

    def errors(leaves: Any) -> list[float]:
        leaf = np.unique(leaves, return_inverse=True)[1]
        exposure, found = np.bincount(leaf, data["time"]), [leaf.max() + 1.0]
        for ends, rates in ((data["status"], EVENT_RATES), (~data["status"], CENSORING_RATES)):
            relative = np.abs((np.bincount(leaf, ends) / exposure)[leaf] / rates[truth] - 1)
            found.append(float(np.mean(np.bincount(truth, relative) / np.bincount(truth))))
        return found

    rows = [errors(truth) + [np.nan] * 5]
    for time_dist, cens_dist, method in OURS.values():
        out = SurvCART(
            data, None, "time", "status", names, [0, 1, 1, 1, 0, 0], time_dist, cens_dist, method=method
        )
        splits = {node.id: node.split.variable for node in out.tree.nodes if node.split}
        top = [splits.get(i) for i in (1, 2, 3)]
        chosen = [top[0] == "X1", "X2" in top, "X3" in top, top == ["X1", "X2", "X3"]]
        rows.append([*errors(out.apply(data)), out.cox_aic(), *chosen])
    return rows + [errors(leaves) + [np.nan] * 5 for leaves in _r_trees()(data, int(rng.integers(2**31)))]


def study(run: Run) -> dict[str, str]:
    """Both tables, with the paper's figures in brackets."""
    results = run(four_subgroups, (), REPLICATES).transpose(1, 2, 0)
    perfect = results[0, 1:3]

    def beside(values: list[str], paper: tuple[Any, ...] | None) -> list[str]:
        return (
            [f"{value} ({figure})" for value, figure in zip(values, paper, strict=True)] if paper else values
        )

    def share(which: Floats) -> str:
        return f"{100 * which.mean():.1f}"

    table_3, table_4 = [], []
    for name, (leaves, *measures) in zip(["Perfect tree", *OURS, *PEERS], results, strict=True):
        rises = [str(round(x)) for x in 100 * np.median(np.array(measures[:2]) / perfect - 1, axis=1)]
        three, four, *rises = beside(
            [share(leaves == 3), share(leaves == 4), *rises], PAPER_TABLE_3.get(name)
        )
        deviations = [f"{100 * np.median(errors):.1f}" for errors in measures[:2]]
        counts = [share(leaves == 1), share(leaves == 2), three, four, share(leaves == 5), share(leaves > 5)]
        table_3.append([name, *counts, *deviations, *rises])
        if name in OURS:
            figures = [f"{np.median(measures[2]):.1f}", *map(share, measures[3:])]
            table_4.append([name, *beside(figures, PAPER_TABLE_4.get(name))])
    return {
        "table_3": pages.table(
            ["Tree", "1 leaf", 2, 3, 4, 5, "6 or more", "MAD λT", "MAD λC", "ΔMAD λT", "ΔMAD λC"], table_3
        ),
        "table_4": pages.table(
            [
                "Tree",
                "Median Cox criterion",
                "X1 first",
                "X2 first or second",
                "X3 first or second",
                "All three in place",
            ],
            table_4,
        ),
    }
