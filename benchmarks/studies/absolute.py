"""Subgroups by absolute benefit: how often the tree finds them, and the coverage of honest intervals."""

import warnings

import numpy as np
import pandas as pd

from benchmarks import pages
from longcart_py import TreatmentTree
from longcart_py._arrays import Floats

HORIZON, RATIO = 3.0, 0.5
COVARIATES = [f"x{i}" for i in range(5)]


def _trial(rng: np.random.Generator, n: int, cut: float) -> tuple[pd.DataFrame, Floats]:
    """The rows, and each subject's hazard under control, which is sixfold from the cut on."""
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=COVARIATES).assign(arm=rng.integers(2, size=n))
    hazard = np.where(data["x0"] >= cut, 0.24, 0.04)
    event, end = rng.exponential(1 / (hazard * RATIO ** data["arm"])), rng.uniform(2, 5, n)
    return data.assign(time=np.minimum(event, end), status=1 * (event <= end)), hazard


def _benefit(effect: str, hazard: Floats) -> Floats:
    """Treated less control: in the risk F = 1 - exp(-hazard * HORIZON), or the restricted mean F / hazard."""
    hazards = np.array([hazard * RATIO, hazard])
    treated, control = -np.expm1(-hazards * HORIZON) / (hazards if effect == "rmst" else 1)
    return np.asarray(treated - control)


def _replicate(effect: str, seed: int) -> tuple[bool, float]:
    rng = np.random.default_rng([22, seed])
    cut = rng.uniform(-0.3, 0.6)
    data, _ = _trial(rng, 3000, cut)
    call = data, "time", "status", "arm", COVARIATES
    found = TreatmentTree(*call, effect=effect, horizon=HORIZON, maxdepth=1).varnam == ["x0"]
    honest = TreatmentTree(*call, effect=effect, horizon=HORIZON, honest=0.5)
    new, hazard = _trial(rng, 20_000, cut)
    truth = pd.Series(_benefit(effect, hazard)).groupby(honest.apply(new).to_numpy(int)).mean()
    leaves, name = honest.rules().set_index("node"), "RMST" if effect == "rmst" else "risk"
    return found, float(truth[leaves.index].between(leaves[f"{name}.lower"], leaves[f"{name}.upper"]).mean())


def measure(scale: float) -> dict[str, str]:
    trials, rows = max(2, round(400 * scale)), []
    for effect in ("rmst", "risk"):
        with warnings.catch_warnings(action="ignore"):
            found = 100 * np.array([_replicate(effect, seed) for seed in range(trials)])
        errors = found.std(axis=0, ddof=1) / np.sqrt(trials)
        cells = (f"{mean:.1f} ± {error:.1f}" for mean, error in zip(found.mean(axis=0), errors, strict=True))
        rows.append([f'`"{effect}"`', *cells])
    return {
        "table": pages.table(["`effect`", "Finds the group", "Honest coverage"], rows),
        "trials": str(trials),
    }
