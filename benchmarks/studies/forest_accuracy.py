"""The default forest beside scikit-survival's, ranger and Cox's model, on the same folds of public data."""

from collections.abc import Iterator
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedKFold
from sksurv import datasets
from sksurv.util import Surv
from tqdm import tqdm

from benchmarks import forests, pages
from benchmarks.folds import Model, scores
from longcart_py import load_gbsg2, load_lung
from longcart_py._arrays import Floats
from r_reference import bridge

FOLDS, MOST_ROWS = 5, 1000
MODELS: dict[str, Model] = {
    "SurvCARTForest": forests.ours,
    "scikit-survival": forests.scikit_survival,
    "scikit-survival, 500 trees": partial(forests.scikit_survival, n_estimators=500),
    "ranger": forests.ranger,
    "Cox": forests.cox,
}
# From R's survival package: the data set, its rows, its event, its time and its covariates.
_FROM_R = {
    "PBC": (
        "pbc", "id > 0", "status == 2", "time",
        "trt age sex ascites hepato spiders edema bili chol albumin copper alk.phos ast trig platelet "
        "protime stage",
    ),
    "colon": (
        "colon", "etype == 2", "status == 1", "time",
        "rx sex age obstruct perfor adhere nodes differ extent surg",
    ),
    "MGUS2": ("mgus2", "id > 0", "death == 1", "futime", "age sex hgb creat mspike"),
    "Rotterdam": (
        "rotterdam", "pid > 0", "death == 1", "dtime", "year age meno size grade nodes pgr er hormon chemo",
    ),
    "Wilms": ("nwtco", "seqno > 0", "rel == 1", "edrel", "instit histol stage study age"),
}  # fmt: skip


def public_cohorts() -> Iterator[tuple[str, pd.DataFrame, Any, Any]]:
    gbsg2, lung = load_gbsg2(), load_lung()
    yield "GBSG2", gbsg2.drop(columns=["time", "cens"]), gbsg2["cens"] == 1, gbsg2["time"]
    yield "lung", lung.drop(columns=["time", "status", "inst"]), lung["status"] == 2, lung["time"]
    for name, load in {
        "veterans": datasets.load_veterans_lung_cancer,
        "WHAS500": datasets.load_whas500,
        "ACTG 320": datasets.load_aids,
        "GSE7390": datasets.load_breast_cancer,
    }.items():
        x, y = load()
        yield name, x, y[y.dtype.names[0]], y[y.dtype.names[1]]
    read = bridge.define("function(name) getExportedValue('survival', name)")
    for name, (source, rows, event, time, covariates) in _FROM_R.items():
        data = pd.DataFrame(read(source)).query(rows)
        x = data[covariates.split()]
        x = x.astype(dict.fromkeys(x.select_dtypes(exclude="number"), "category"))
        yield name, x, data.eval(event), data[time]


def _table(labels: list[list[str]], means: Floats) -> str:
    """`means` has a row for each data set and a column for each model."""
    rows = [[*label, *(f"{mean:.3f}" for mean in own)] for label, own in zip(labels, means, strict=True)]
    lead = means[:, :1] - means[:, 1:]
    errors = lead.std(axis=0, ddof=1) / np.sqrt(len(lead))
    leads = (f"{mean:+.4f} ± {error:.4f}" for mean, error in zip(lead.mean(axis=0), errors, strict=True))
    rows.append(["**Mean**", "", *(f"**{mean:.4f}**" for mean in means.mean(axis=0))])
    rows.append(["SurvCARTForest less this", "", "", *leads])
    return pages.table(["Data", "Subjects (events)", *MODELS], rows)


def measure(scale: float) -> dict[str, str]:
    most = max(300, round(MOST_ROWS * scale))
    labels, means = [], []
    for name, x, event, time in tqdm(list(public_cohorts()), unit=" data sets", disable=None):
        kept = np.sort(np.random.default_rng(0).permutation(len(x))[:most])
        x, y = x.iloc[kept], Surv.from_arrays(event, time)[kept]
        folds = StratifiedKFold(FOLDS, shuffle=True, random_state=0)
        means.append(
            np.mean([scores(MODELS.values(), x, y, *fold) for fold in folds.split(x, y["event"])], axis=0)
        )
        labels.append([name, f"{len(y):,} ({y['event'].sum()})"])
    concordance, brier = (_table(labels, np.array(means)[..., metric]) for metric in (0, 1))
    return {
        "concordance": concordance,
        "brier": brier,
        "folds": str(FOLDS),
        "most": f"{most:,}",
        "versions": f"scikit-survival {version('scikit-survival')}, ranger {bridge.version_of('ranger')}",
    }
