"""evaluate(), against slow sums, scikit-survival and the tree's own tables."""

import numpy as np
import pandas as pd
import pytest
from sksurv.metrics import brier_score, concordance_index_censored
from sksurv.util import Surv

from longcart_py import DataWarning, InputError, LongCART, SurvCART, TreatmentTree, load
from r_reference.ours import quietly
from r_reference.simulate import Longitudinal
from tests.survival.cohorts import repeated
from tests.validation import slow
from tests.validation.trials import fit_trial, trial, trial_scores

COHORTS = [
    "", "ties", "entry ties", "weights", "copies ties", "competing ties", "competing hazard", "gaps",
    "entry rows weights competing", "entry rows copies gaps route",
]  # fmt: skip


@pytest.fixture(scope="module")
def plain():
    return slow.fit(slow.frame(1, ""), ""), slow.frame(2, "")


@pytest.mark.parametrize("features", COHORTS)
def test_scores_and_leaves_equal_slow_sums(features):
    out, new = slow.fit(slow.frame(1, features, 300), features), slow.frame(2, features, 120)
    with quietly():
        found, nodes = out.evaluate(new, horizon=1), out.apply(new)
    assert out.varnam
    np.testing.assert_allclose(found.accuracy["estimate"], slow.scores(out, new, 1), rtol=1e-9)
    np.testing.assert_allclose(found.baseline, slow.scores(out.prune(depth=0), new, 1), rtol=1e-9)
    measure = "incidence" if "competing" in features else "survival"
    assert set(found.leaves["measure"]) == {measure}
    np.testing.assert_allclose(found.leaves["predicted"], out.rules(horizon=1)[measure])
    for leaf in found.leaves.itertuples():
        rows = new[nodes == leaf.node]
        assert leaf.n == rows.groupby("id")["copies"].first().sum()
        assert leaf.events == rows["copies"][rows["status"] == 1].sum()
        risk = slow.risk_by(rows, 1)
        is_followed = ((rows["entry"] < 1) & (rows["time"] >= 1)).any()
        if not is_followed and slow.risk_by(rows.assign(status=rows["status"].clip(0, 1)), 1) < 1 - 1e-9:
            risk = np.nan
        expected = risk if measure == "incidence" else 1 - risk
        assert leaf.observed == pytest.approx(expected, nan_ok=True)
    leaf = found.leaves.loc[found.leaves["n"].idxmax()]
    p, se = leaf["observed"], slow.standard_error(new[nodes == leaf["node"]], 1)
    limits = p ** np.exp(np.array([-1, 1]) * 1.959964 * se / (p * np.log(p)))
    assert [leaf["lower"], leaf["upper"]] == pytest.approx(limits, rel=1e-5)
    in_no_leaf = new[~nodes.isin(found.leaves["node"])]
    assert found.stranded == in_no_leaf["id"].nunique()
    assert bool(found.stranded) == (features == "gaps")


def test_scores_equal_scikit_survival(plain):
    out, new = plain
    concordance, brier = out.evaluate(new, horizon=1).accuracy["estimate"]
    dead = new["status"] == 1
    assert concordance == pytest.approx(
        concordance_index_censored(dead, new["time"], out.predict_risk(new))[0]
    )
    total = 0
    for _, rows in new.groupby(out.apply(new)):  # censoring is estimated within each leaf
        y = Surv.from_arrays(rows["status"] == 1, rows["time"])
        total += len(rows) * brier_score(y, y, out.predict_survival(rows, 1), 1)[1][0]
    assert brier == pytest.approx(total / len(new))


def test_start_keeps_those_who_reach_it():
    out, new = slow.fit(slow.frame(1, "entry", 300), "entry"), slow.frame(2, "entry")
    found, late = out.evaluate(new, start=0.5, horizon=1.5), new[new["time"] >= 0.5]
    predicted = 1 - out.predict_survival(late, 1.5, start=0.5).iloc[:, 0]
    expected = (
        slow.concordance(late, out.predict_risk(late)),
        slow.brier(late, predicted, out.apply(late), 1.5),
    )
    np.testing.assert_allclose(found.accuracy["estimate"], expected)
    assert "from time 0.5" in str(found)


def test_copies_are_repeated_rows():
    out, new = slow.fit(slow.frame(1, "copies"), "copies"), slow.frame(2, "copies")
    one, other = out.evaluate(new), out.evaluate(repeated(new))
    pd.testing.assert_frame_equal(one.leaves, other.leaves)
    pd.testing.assert_series_equal(one.accuracy["estimate"], other.accuracy["estimate"])
    np.testing.assert_allclose(one.accuracy, other.accuracy, atol=0.012)  # the jackknife's groups differ


def test_interval_of_a_small_cohort_is_the_jackknife(plain):
    out, new = plain[0].prune(depth=1), plain[1].head(30)
    without = np.array([slow.scores(out, new.drop(i), 1) for i in new.index])
    margin = 1.699127 * np.sqrt(29 / 30 * ((without - without.mean(axis=0)) ** 2).sum(axis=0))
    found = out.evaluate(new, horizon=1, conf_level=0.9).accuracy
    np.testing.assert_allclose(found["upper"] - found["estimate"], margin, rtol=1e-6)
    np.testing.assert_allclose(found["estimate"] - found["lower"], margin, rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"honest": 0.5}, {"strata": "centre"}], ids=str)
def test_treatment_tree(options):
    out, new = fit_trial(trial(1), **options), trial(2)
    found = out.evaluate(new.drop(columns="z"), horizon=1)
    assert out.varnam == ["x"]
    np.testing.assert_allclose(found.accuracy["estimate"], trial_scores(out, new, 1))
    np.testing.assert_allclose(found.leaves["predicted"], out.rules()["HR"])
    for leaf in found.leaves.itertuples():
        rows = new[out.apply(new) == leaf.node]
        alone = TreatmentTree(rows, "time", "status", "arm", ["z"], maxdepth=0, strata=options.get("strata"))
        expected = alone.rules().loc[0, ["n", "events", "HR", "HR.lower", "HR.upper"]].tolist()
        assert [leaf.n, leaf.events, leaf.observed, leaf.lower, leaf.upper] == pytest.approx(expected)


def test_longitudinal_tree(long_tree):
    new = Longitudinal("outside", visits=(1, 6))()
    found, predicted = long_tree.evaluate(new), long_tree.predict(new)
    assert long_tree.varnam
    squared_error = ((new["y"] - predicted["predval"]) ** 2).mean()
    assert found.accuracy["estimate"].to_dict() == pytest.approx({"squared_error": squared_error})
    for node, table in found.leaves.groupby("node"):
        rows = new[predicted["node"] == node]
        alone = LongCART(rows, "id", "y ~ time", ["age"], maxdepth=0, method="corrected").coefficient_table(1)
        assert table["measure"].tolist() == ["(Intercept)", "time"]
        assert table[["n", "observations"]].iloc[0].tolist() == [rows["id"].nunique(), len(rows)]
        np.testing.assert_allclose(table["predicted"], long_tree.coefficient_table(node)["Value"])
        np.testing.assert_allclose(table["observed"], alone["Value"], rtol=1e-5)
        np.testing.assert_allclose(table["upper"] - table["lower"], 3.919928 * alone["Std.Error"], rtol=1e-5)


def test_new_visits_may_lack_a_level_or_a_value(visits):
    visits["shift"] = np.where(np.arange(len(visits)) % 3, "day", "night")
    out = LongCART(visits, "id", "y ~ time + shift", ["arm", "age", "marker"], method="corrected")
    new = visits[visits["shift"] == "day"].copy()
    new.loc[new.index[:2], "y"] = np.nan
    with pytest.warns(DataWarning, match="2 rows"):
        found = out.evaluate(new)
    assert found.accuracy["estimate"].item() == pytest.approx(
        ((new["y"] - out.predict(new)["predval"]) ** 2).mean()
    )
    assert found.leaves["observed"].isna().all()
    assert "too little to judge" in str(found)


def test_loaded_tree_needs_only_outcomes_and_its_own_variables(plain, tmp_path):
    out, new = plain[0].prune(depth=1), plain[1]
    out.save(tmp_path / "tree.json")
    found = load(tmp_path / "tree.json").evaluate(new[["time", "status", *out.varnam]])
    assert str(found) == str(out.evaluate(new))


def test_leaves_that_are_empty_or_not_followed_have_no_estimate(plain):
    out, new = plain[0].prune(depth=1), plain[1]
    left = out.apply(new) == 2
    cut_short = new.assign(time=new["time"].where(left, new["time"] / 100), status=new["status"] * left)
    for rows in (new[left], cut_short):
        found = out.evaluate(rows, horizon=1)
        assert found.leaves["observed"].isna().tolist() == [False, True]
        assert "too little to judge leaf 3" in str(found)


def test_reading_names_the_leaves_that_miss(plain):
    out, new = plain[0].prune(depth=1), plain[0].ds
    assert "Every prediction lies within" in str(out.evaluate(new))
    worse = new.assign(time=new["time"] / np.where(out.apply(new) == 2, 3, 1))
    assert "outside the observed interval in leaf 2." in str(out.evaluate(worse, horizon=0.8))


def test_default_horizon_is_the_median_end_of_follow_up(gbsg2):
    out = SurvCART(gbsg2, None, "time", "cens", ["pnodes"], time_dist="weibull", method="corrected")
    assert (gbsg2["time"].median(), out.evaluate(gbsg2.head(300)).horizon) == (1084, 1000)
    # A time of 0 is no trouble either, though a Weibull could not be fitted to it.
    assert out.evaluate(gbsg2.assign(time=gbsg2["time"] // 10)).horizon == 100


def test_stranded_rows_are_announced(plain):
    out, new = plain[0].prune(depth=1), plain[1].copy()
    new.loc[:2, out.varnam[0]] = np.nan
    with pytest.warns(DataWarning, match="stop 3 subjects before a leaf"):
        assert out.evaluate(new).leaves["n"].sum() == len(new) - 3


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.drop(columns="time"), {}, "newdata needs the column 'time'"),
        (lambda d: d.drop(columns="x"), {}, "newdata.*'x'"),
        (lambda d: d.head(0), {}, "newdata has no rows"),
        (lambda d: d.assign(status=0), {}, r"no event \(status = 1\)"),
        (lambda d: d.assign(status=d["status"].map({0: "alive", 1: "dead"})), {}, "status"),
        (lambda d: d.to_numpy(), {}, "newdata"),
        (lambda d: d, {"horizon": 50}, "horizon is 50, after the longest follow-up"),
        (lambda d: d, {"horizon": -1}, "horizon must be"),
        (lambda d: d, {"horizon": 0.5, "start": 1}, "horizon must be"),
        (lambda d: d[d["time"] < 1], {"start": 1}, "start is 1, and follow-up ends"),
        (lambda d: d, {"conf_level": 95}, "conf_level must be"),
    ],
)
def test_bad_input(plain, change, options, message):
    with pytest.raises(InputError, match=message):
        plain[0].evaluate(change(plain[1]), **options)


def test_weights_are_asked_for():
    data = slow.frame(1, "weights")
    with pytest.raises(InputError, match=r"column 'w'.*column of ones"):
        slow.fit(data, "weights").evaluate(data.drop(columns="w"))
