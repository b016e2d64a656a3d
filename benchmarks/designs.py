"""The data on which speed is measured."""

from typing import Any

import numpy as np
import pandas as pd

COVARIATES = [f"x{i}" for i in range(1, 11)]
CALL: dict[str, Any] = {
    "timevar": "time",
    "censorvar": "status",
    "gvars": COVARIATES,
    "tgvars": [1] * 7 + [0] * 3,
}


def registry(n: int, kind: str = "plain") -> pd.DataFrame:
    """Seven continuous and three categorical covariates, with distinct times and about 30% censoring.

    "plain" has 4 true subgroups; "missing" lacks 5% of every covariate; "deep" has 64 subgroups.
    """
    rng = np.random.default_rng(n)
    x: dict[str, Any] = {name: rng.uniform(size=n) for name in COVARIATES[:7]}
    x |= {name: rng.integers(0, levels, n) for name, levels in zip(COVARIATES[7:], (2, 3, 5), strict=True)}
    if kind == "deep":
        log_rate = sum(0.7 * ((x[name] > 0.5) - 0.5) for name in COVARIATES[:6])
    else:
        log_rate = np.where(x["x1"] < 0.5, -0.9 + 0.6 * x["x8"], 0.3 + 0.6 * (x["x2"] > 0.4))
    event, censoring = rng.exponential(np.exp(-log_rate)), rng.exponential(2.5, n)
    if kind == "missing":
        x = {name: np.where(rng.uniform(size=n) < 0.05, np.nan, values) for name, values in x.items()}
    outcome = {"time": np.minimum(event, censoring), "status": (event < censoring).astype(np.int64)}
    return pd.DataFrame(x | outcome, copy=False)
