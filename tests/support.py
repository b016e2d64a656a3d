"""Data and shorthands that several test files use."""

import warnings

import numpy as np
import pandas as pd

from longcart_py import SurvCART
from r_reference.ours import quietly
from r_reference.streams import Stream

COVARIATES = ["horTh", "age", "menostat", "tsize", "tgrade", "pnodes", "progrec", "estrec"]
APPENDIX_D = {
    "timevar": "time", "censorvar": "cens", "gvars": COVARIATES, "time_dist": "weibull",
    "cens_dist": "exponential", "minsplit": 80, "minbucket": 40,
}  # fmt: skip


def groups(x, scales, each=40):
    """Uncensored exponential times, `each` of them at every value of x, on the matching scale."""
    spread = -np.log((np.arange(each) + 0.5) / each)
    time = np.outer(scales, spread).ravel()
    return pd.DataFrame({"x": pd.Series(x).repeat(each).reset_index(drop=True), "time": time, "status": 1})


def fit(data, gvars=("x",), **options):
    """Made-up groups may be as far apart as a leak would make them, so that warning is ignored."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Used as asked|In leaf")
        return SurvCART(data, timevar="time", censorvar="status", gvars=list(gvars), **options)


def fit_quietly(data, gvars=("x",), **options):
    with quietly():
        return fit(data, gvars, **options)


def shuffled(data, seed="shuffle"):
    return data.iloc[np.argsort(Stream(seed).uniform(len(data)))]


def shape(out):
    """A tree's ids, sizes and split variables."""
    return [(node.id, node.n, node.split and node.split.variable) for node in out.tree.nodes]


def sixteen_leaves():
    return fit(groups(range(16), 4.0 ** np.arange(16) / 1e4, 60), method="corrected")


def deep_tree(depth=70):
    """Every split peels off one group, so that ids outgrow 64 bits."""
    data = groups(range(depth + 1), 1e3 ** np.arange(depth + 1.0), 30)
    marks = {f"is{k}": data["x"] == k for k in range(depth + 1)}
    data = pd.concat([data, pd.DataFrame(marks)], axis=1)
    return data, fit(data, marks, method="corrected", alpha=1)
