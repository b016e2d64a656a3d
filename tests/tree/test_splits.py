from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from longcart_py import DataWarning
from longcart_py.tree.covariates import Ranks
from tests.slow_tree import logrank
from tests.support import fit, fit_quietly, groups


def test_ordered_levels_split_by_their_order_and_show_labels():
    grades = pd.Categorical(["I", "II", "III"], ["I", "II", "III"], ordered=True)
    assert fit(groups(grades, [6, 1, 1])).rules()["rule"].tolist() == ["x in {I}", "x in {II, III}"]
    assert fit_quietly(groups(grades, [1, 9, 1])).rules()["n"].tolist() == [40, 40, 40]


def test_unordered_levels_split_into_any_two_sets():
    out = fit(groups(["a", "b", "c", "d"], [1, 6, 1, 6]))
    assert out.rules()["rule"].tolist() == ["x in {a, c}", "x in {b, d}"]


def test_numeric_codes_split_by_their_order_as_in_r():
    out = fit(groups([1, 2, 3], [1, 9, 1]), tgvars=[0])
    assert out.rules()["n"].tolist() == [40, 40, 40]


@pytest.mark.parametrize("seed", range(4))
def test_the_best_subset_is_the_best_of_all(seed):
    levels = list("abcdef")
    data = groups(levels, np.exp(np.random.default_rng(seed).normal(size=6)), 25)
    time, event = data["time"].to_numpy(), np.ones(len(data), dtype=bool)
    sets = [("a", *rest) for k in range(5) for rest in combinations(levels[1:], k)]
    best = max(sets, key=lambda chosen: logrank(time, event, data["x"].isin(chosen).to_numpy()))
    assert [levels[code] for code in fit_quietly(data).tree[1].split.left] == list(best)


def test_many_levels_are_ordered_by_their_scores():
    levels = [f"site {letter}" for letter in "abcdefghijklmnopqrst"]
    split = fit(groups(levels, [1, 8] * 10, 20)).tree[1].split
    assert (split.left, split.right) == (tuple(range(0, 20, 2)), tuple(range(1, 20, 2)))


def test_minbucket_can_leave_no_cut():
    out = fit_quietly(groups([0, 1], [1, 6]), minbucket=41)
    assert out.Treeout["Terminal"].tolist() == [True]
    assert out.Treeout[["var", "p (Instability)"]].isna().all(axis=None)
    assert len(fit(groups([0, 1], [1, 6]), minbucket=40).Treeout) == 3


def test_infinite_covariates_order_like_any_other():
    data = groups([-np.inf, 0, np.inf], [1, 8, 64])
    with pytest.warns(DataWarning, match="rank beyond all other values"):
        out = fit(data, method="corrected")
    assert out.predict(data)["node"].nunique() == 3


@pytest.mark.parametrize(
    "values", [[3, -1, 3, 1, 0], [1, 0.5, 2], [0, 1e-20, -1], [5, 1e9], [2, np.nan, 0], [1, np.inf], [np.nan]]
)
def test_ranks_are_dense_by_either_route(values):
    expected = pd.Series(values).rank(method="dense").fillna(0) - 1
    assert Ranks.of(np.array(values, dtype=float)).codes.tolist() == expected.tolist()


@pytest.mark.parametrize("level", "ac")
@pytest.mark.parametrize(("minbucket", "sizes"), [(40, [40, 120]), (41, [80, 80])])
def test_a_set_of_levels_may_hold_exactly_minbucket_subjects(level, minbucket, sizes):
    data = groups(list("abcd"), [20 if each == level else 1 for each in "abcd"])
    out = fit_quietly(data, minbucket=minbucket, maxdepth=1)
    assert sorted(leaf.n for leaf in out.tree.leaves) == sizes
