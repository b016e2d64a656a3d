"""scikit-learn's own checks. They pass a y of one column, which a thin subclass turns into follow-up."""

import doctest
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.utils import estimator_checks

from longcart_py import estimator
from longcart_py.estimator import SurvCARTEstimator, SurvCARTForest


def follow_up(y):
    if y is None:
        return None
    time = 1 + np.abs(np.asarray(y).real.astype(float).ravel())
    return pd.DataFrame({"event": np.ones(len(time), dtype=bool), "time": time})


class Tree(SurvCARTEstimator):
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, follow_up(y), sample_weight)

    def score(self, X, y):
        return super().score(X, follow_up(y))


class Forest(SurvCARTForest):
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, follow_up(y), sample_weight)

    def score(self, X, y):
        return super().score(X, follow_up(y))


def not_applicable(model):
    if isinstance(model, Tree):
        return {}
    reason = "weights set the chance of being drawn, so they equal repeated rows only on average"
    return {f"check_sample_weight_equivalence_on_{kind}_data": reason for kind in ("dense", "sparse")}


@estimator_checks.parametrize_with_checks(
    [Tree(alpha=0.9, minsplit=4, minbucket=2, weight_type="frequency"), Forest(5, minsplit=4, minbucket=2)],
    expected_failed_checks=not_applicable,
)
@pytest.mark.filterwarnings("ignore:Used as asked")
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("model", [Tree(), Forest(5)], ids=["tree", "forest"])
def test_column_names(model):
    estimator_checks.check_dataframe_column_names_consistency(type(model).__name__, model)


@pytest.mark.parametrize("name", estimator.__all__)
def test_examples(name):
    # The classes give the package as their module, which hides their methods from doctest's own search.
    kind = getattr(estimator, name)
    found = doctest.DocTestFinder().find(kind, module=False, globs={name: kind})
    results = [doctest.DocTestRunner().run(example) for example in found]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


def test_only_the_forest_needs_numba():
    code = """
import importlib, pkgutil, sys
import pandas as pd, longcart_py
from longcart_py.estimator import SurvCARTEstimator, SurvCARTForest
for module in pkgutil.walk_packages(longcart_py.__path__, "longcart_py."):
    if not module.name.startswith(("longcart_py.forest.", "longcart_py.__main__")):
        importlib.import_module(module.name)
X, y = [[0], [1]], pd.DataFrame({"event": True, "time": [1, 2]})
print(SurvCARTEstimator().fit(X, y).predict(X), "numba" in sys.modules)
sys.modules["numba"] = None  # as if it were not installed
try:
    SurvCARTForest().fit(X, y)
except ImportError as error:
    print(error)
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.splitlines() == [
        "[1. 1.] False",
        "SurvCARTForest needs Numba: pip install numba",
    ]
