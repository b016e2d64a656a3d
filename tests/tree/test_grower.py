import inspect
import sys

import numpy as np
import pandas as pd
import pytest

from longcart_py import load
from r_reference.simulate import SURVIVAL_COVARIATES, Survival
from tests import slow_tree
from tests.support import deep_tree, fit, fit_quietly, groups, shape, shuffled

METHODS = ["R", "corrected"]
PAIRS = [
    ("exponential", "NA"),
    ("weibull", "exponential"),
    ("lognormal", "weibull"),
    ("gaussian", "lognormal"),
]


def grown(data, gvars=tuple(SURVIVAL_COVARIATES), **options):
    return fit_quietly(data, gvars, tgvars=[SURVIVAL_COVARIATES[name] for name in gvars], **options)


@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_the_slow_builder(seed):
    censoring = seed % 2
    times, missing = ("distinct", "whole")[seed % 3 == 0], 0.1 * (seed % 4 == 0)
    data = Survival(f"slow/{seed}", 260, 1.2, 1.5 * censoring, times=times, missing=missing)().dropna(
        subset="time"
    )
    out = grown(data, cens_dist="exponential" if censoring else "NA", minsplit=30, minbucket=12)
    fast = [(n.id, n.n, n.split and n.split.variable, n.split and n.split.cut) for n in out.tree.nodes]
    assert len(fast) > 1
    assert fast == slow_tree.grow(data, SURVIVAL_COVARIATES, censoring, 30, 12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("time_dist", "cens_dist"), PAIRS)
class TestProperties:
    @pytest.fixture(autouse=True)
    def tree(self, method, time_dist, cens_dist):
        self.options = {"method": method, "time_dist": time_dist, "cens_dist": cens_dist}
        self.data = Survival(f"properties/{time_dist}", 500, 1.2, 1, times="whole", missing=0.04)()
        self.data = self.data.dropna(subset="time")
        self.out = grown(self.data, **self.options)
        assert len(self.out.tree.leaves) > 2

    def test_row_order_changes_nothing(self):
        pd.testing.assert_frame_equal(grown(shuffled(self.data), **self.options).Treeout, self.out.Treeout)

    def test_a_rising_transform_moves_only_the_cuts(self):
        warped = self.data.assign(age=np.exp(self.data["age"] / 9), marker=self.data["marker"] ** 3 - 5)
        table = grown(warped, **self.options).Treeout
        pd.testing.assert_frame_equal(table.drop(columns="index"), self.out.Treeout.drop(columns="index"))

    def test_training_rows_land_in_the_leaves_that_counted_them(self):
        landed = self.out.predict(self.data).groupby("node")["status"].agg(["size", "sum"])
        leaves = self.out.Treeout.query("Terminal").sort_values("ID")
        assert landed.reset_index().to_numpy().tolist() == leaves[["ID", "n", "D"]].to_numpy().tolist()


@pytest.mark.parametrize(("time_dist", "cens_dist"), PAIRS)
@pytest.mark.parametrize("unit", [365.25, 1e-9, 1e-200])
def test_the_corrected_tree_ignores_the_time_unit_and_the_order_of_gvars(time_dist, cens_dist, unit):
    data = Survival("units", 2500, 1.5, 1)()
    options = {"method": "corrected", "time_dist": time_dist, "cens_dist": cens_dist}
    first = grown(data, **options)
    second = grown(data.assign(time=data["time"] * unit), list(SURVIVAL_COVARIATES)[::-1], **options)
    columns = ["ID", "n", "var", "index", "p (Instability)"]
    assert len(first.tree.leaves) > 3
    pd.testing.assert_frame_equal(first.Treeout[columns], second.Treeout[columns], rtol=1e-7)


def test_identical_covariates_tie_by_name_only_when_corrected():
    data = groups([0, 1], [1, 4]).eval("a = x")
    assert fit(data, ["x", "a"], method="corrected").varnam == ["a"]
    assert fit(data, ["x", "a"]).varnam == ["x"]


def test_depth_has_no_integer_or_recursion_limit(tmp_path):
    limit = sys.getrecursionlimit()
    deep_tree(2)  # imports need their frames
    sys.setrecursionlimit(len(inspect.stack()) + 60)
    try:
        data, out = deep_tree()
    finally:
        sys.setrecursionlimit(limit)
    assert max(out.Treeout["ID"]) > 2**64
    assert out.predict(data)["node"].value_counts().to_dict() == {leaf.id: leaf.n for leaf in out.tree.leaves}
    assert out.as_r().frame.index.tolist() == out.parameters.index.tolist() == out.Treeout["ID"].tolist()
    assert set(out.tests["node"]) <= set(out.Treeout["ID"])
    out.save(tmp_path / "deep.json")
    assert shape(load(tmp_path / "deep.json")) == shape(out)
