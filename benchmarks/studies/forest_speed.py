"""The time to fit a forest, beside comprisk, scikit-survival and ranger on equal terms."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from comprisk import CompetingRiskForest
from sksurv.ensemble import RandomSurvivalForest
from sksurv.util import Surv

from benchmarks import pages
from benchmarks.designs import COVARIATES, registry
from longcart_py.estimator import SurvCARTForest
from longcart_py.forest.forest import LEAF
from r_reference import bridge

TREES, LEAF_SIZE, CANDIDATES, THREADS = 100, 15, 4, 2
# Rows, rounds, and the trees that each peer grows.
CONTESTS = [
    (2_000, 3, {"comprisk": TREES}),
    (10_000, 3, {"comprisk": TREES}),
    (100_000, 1, {"comprisk": TREES}),
    (10_000, 1, {"scikit-survival": 2 * THREADS, "ranger": THREADS}),
]
Fit = Callable[[], Callable[[], float]]  # fits, and returns what counts the leaves once the clock has stopped
_SHARED = {"min_samples_leaf": LEAF_SIZE, "min_samples_split": 2 * LEAF_SIZE, "max_features": CANDIDATES}
_RANGER = """function(d, trees, leaf, candidates, threads) {
    fit <- ranger::ranger(
        survival::Surv(time, status) ~ ., d, num.trees = trees, min.node.size = leaf, mtry = candidates,
        num.threads = threads, replace = FALSE, oob.error = FALSE, verbose = FALSE, seed = 1
    )
    sum(sapply(fit$forest$child.nodeIDs, function(tree) sum(tree[[1]] == 0)))
}"""
_FIRST_CALL = """
import time, pandas as pd
from longcart_py.estimator import SurvCARTForest
X, y = [[0], [1]] * 20, pd.DataFrame({"event": True, "time": range(1, 41)})
start = time.process_time()
SurvCARTForest(5).fit(X, y).predict_survival_function(X)
print(time.process_time() - start)
"""


def _ours(data: pd.DataFrame, trees: int) -> Fit:
    x, y = data[COVARIATES].to_numpy(float), data[["status", "time"]]
    sizes: dict[str, Any] = {"minbucket": LEAF_SIZE, "minsplit": 2 * LEAF_SIZE, "max_features": CANDIDATES}
    model = SurvCARTForest(trees, **sizes, oob_score=False, n_jobs=THREADS, random_state=0)
    return lambda: (model.fit(x, y), lambda: np.sum(model.forest_.nodes["variable"] == LEAF))[1]


def _comprisk(data: pd.DataFrame, trees: int) -> Fit:
    x, y = data[COVARIATES].to_numpy(float), (data["time"].to_numpy(), data["status"].to_numpy())
    model = CompetingRiskForest(trees, 1000, **_SHARED, n_jobs=THREADS, random_state=0, device="cpu")
    return lambda: (model.fit(x, *y), lambda: sum(tree.is_leaf_flags.sum() for tree in model.trees_))[1]


def _scikit_survival(data: pd.DataFrame, trees: int) -> Fit:
    x, y = data[COVARIATES].to_numpy(float), Surv.from_arrays(data["status"] == 1, data["time"])
    model = RandomSurvivalForest(trees, **_SHARED, n_jobs=THREADS, random_state=0)
    return lambda: (model.fit(x, y), lambda: sum(tree.tree_.n_leaves for tree in model.estimators_))[1]


def _ranger(data: pd.DataFrame, trees: int) -> Fit:
    grow, values = bridge.session().r(_RANGER), bridge.to_r(data)
    return lambda: grow(values, trees, LEAF_SIZE, CANDIDATES, THREADS)[0].__float__


PROGRAMS = {
    "SurvCARTForest": _ours,
    "comprisk": _comprisk,
    "scikit-survival": _scikit_survival,
    "ranger": _ranger,
}


def _each_tree(fit: Fit, trees: int) -> list[float]:
    """Seconds on the clock, CPU seconds and leaves."""
    wall, cpu = time.perf_counter(), time.process_time()
    leaves = fit()
    return [value / trees for value in (time.perf_counter() - wall, time.process_time() - cpu, leaves())]


def _first_calls() -> list[float]:
    """A new process's first fit and prediction, with an empty cache and then with the cache that it left."""
    with TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-c", _FIRST_CALL]
        return [float(subprocess.check_output(command, env=environment)) for _ in range(2)]


def measure(scale: float) -> dict[str, str]:
    for program in PROGRAMS.values():  # compiling and loading are not part of a fit
        program(registry(200), THREADS)()
    rows = []
    for n, rounds, peers in CONTESTS:
        data, trees = registry(round(n * scale)), {"SurvCARTForest": TREES} | peers
        fits = [(PROGRAMS[name](data, count), count) for name, count in trees.items()]
        best = np.min([[_each_tree(*fit) for fit in fits] for _ in range(rounds)], axis=0)
        for (name, count), (wall, cpu, leaves) in zip(trees.items(), best, strict=True):
            ratios = [f"{ratio:,.{int(ratio < 100)}f}×" for ratio in (wall / best[0, 0], cpu / best[0, 1])]
            rows.append([f"{len(data):,}", name, count, f"{leaves:,.0f}", f"{wall * count:.2f}", *ratios])
    cold, warm = _first_calls()
    head = ["Rows", "Program", "Trees", "Leaves a tree", "Seconds", "Time a tree", "CPU time a tree"]
    versions = [f"{name} {version(name)}" for name in ("numba", "comprisk", "scikit-survival")]
    return {
        "table": pages.table(head, rows),
        "leaf": str(LEAF_SIZE),
        "candidates": str(CANDIDATES),
        "threads": str(THREADS),
        "cold": f"{cold:.0f}",
        "warm": f"{warm:.1f}",
        "versions": ", ".join([*versions, f"ranger {bridge.version_of('ranger')}"]),
    }
