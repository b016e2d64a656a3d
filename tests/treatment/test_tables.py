"""Every number and sentence of a result: against R's recorded answers, and against the rows themselves."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from longcart_py import DataWarning, InputError, TreatmentTree
from tests.support import shape
from tests.treatment.halves import HALVES, RECORDED_TABLES, halves
from tests.treatment.trials import GVARS, fit, trial

ESTIMATES = [
    "n", "events", "HR", "HR.lower", "HR.upper", "n.control", "n.treated", "events.control", "events.treated",
    "median.control", "median.treated", "RMST.control", "RMST.treated", "RMST.diff", "RMST.lower",
    "RMST.upper",
]  # fmt: skip
ADDED = [
    "aHR",
    "aHR.lower",
    "aHR.upper",
    "risk.control",
    "risk.treated",
    "risk.diff",
    "risk.lower",
    "risk.upper",
]


@pytest.fixture(scope="module")
def data():
    return trial(n=600)


@pytest.fixture(scope="module")
def out(data):
    grown = fit(data)
    assert [leaf.id for leaf in grown.tree.leaves] == [4, 5, 3]
    return grown


@pytest.mark.parametrize("case", HALVES)
def test_the_table_equals_coxph_and_survfit(case):
    rows, options = halves(case)
    table = fit(rows, ["high"], **options).effects(0.9)
    assert list(table) == ["node", "rule", *ESTIMATES, *ADDED, "horizon", "sample", "summary"]
    recorded = json.loads(RECORDED_TABLES.read_text())[case]
    np.testing.assert_allclose(table[ESTIMATES], [recorded[k] for k in ("all", "low", "high")], rtol=1e-6)


def test_gbsg2_at_a_progesterone_receptor_of_21():
    rules = fit(halves("gbsg2")[0], ["high"], alpha=1).rules()
    assert rules["n"].tolist() == [281, 405]
    assert rules["summary"].tolist() == [
        "HR 0.904 (95% CI 0.652 to 1.254)",
        "HR 0.515 (95% CI 0.354 to 0.749)",
    ]


def test_no_split_is_an_answer(gbsg2):
    out = TreatmentTree(gbsg2, "time", "cens", "horTh", ["tsize", "tgrade", "pnodes", "progrec"])
    assert (out.varnam, out.rules()["sample"].tolist()) == ([], ["whole trial"])
    assert out.rules().equals(out.effects())
    least = out.tests["adjusted"].min()
    assert f"no evidence that the effect differs between subgroups (adjusted p = {least:.3f}" in str(out)
    assert "'yes' against the control 'no'" in str(out)
    assert "[1] root: n = 440 + 246, events = 205 + 94, HR 0.695 (95% CI 0.544 to 0.888), aHR 0.724 (" in str(
        out
    )


def test_every_node_has_the_estimates_of_its_own_rows(out, data):
    leaf, table = out.apply(data), out.Treeout.rename(columns={"D": "events"}).set_index("ID")
    for node, leaves in {1: [3, 4, 5], 2: [4, 5], 3: [3], 4: [4], 5: [5]}.items():
        alone = fit(data[leaf.isin(leaves)], ["age"], maxdepth=0, horizon=out.horizon)
        np.testing.assert_allclose(table.loc[[node], ESTIMATES], alone.rules()[ESTIMATES])
        assert table["loglik"][node] == pytest.approx(alone.Treeout["loglik"][0])
    assert table["yval"].equals(table["HR"])
    assert table["n.grown"].equals(table["n"])
    assert out.effects()["sample"].tolist() == ["whole trial", *["chose the subgroups"] * 3]
    assert out.effects()[1:].reset_index(drop=True).equals(out.rules())


def test_the_default_horizon_is_the_last_time_at_which_every_curve_is_known(out, data):
    last = data.sort_values("time").groupby([out.apply(data), "arm"]).last()
    assert out.horizon == last["time"][last["status"] == 0].min() == out.rules()["horizon"][0]
    assert out.effects()["RMST.diff"].notna().all()
    assert out.effects(horizon=out.horizon * 1.001)["RMST.diff"].isna().sum() == 1
    assert fit(data, horizon=7).rules().equals(out.rules(horizon=7))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "appears to differ between 3 subgroups, defined by marker and site."),
        ({}, "not adjusted for covariates. The tests and aHR allow for every covariate."),
        ({}, "their intervals do not allow for that choice"),
        ({"adjust": []}, "Nor are the tests."),
        ({"adjust": "age"}, "The tests and aHR allow for 'age'."),
        ({"strata": "centre", "weights": "weight"}, "stratified by centre, weighted (with robust intervals)"),
        ({"alpha": 0.9}, "but the evidence is weak (adjusted p = 0."),
        ({"maxdepth": 0}, "Whether the effect differs was not tested: maxdepth is reached."),
        ({"minevents": 200}, "appears to differ with marker (adjusted p < 0.001), but no cut leaves enough"),
        ({"gvars": ["sex"], "alpha": 1, "minevents": 200}, "There is no evidence that the effect differs"),
    ],
)
def test_the_heading_says_what_was_done_and_found(data, options, words):
    assert words in fit(data, **options).heading()


def test_a_prediction_is_its_leaf_s_row_and_needs_no_arm(out, data):
    new = data[["site", "marker"]].set_axis(data.index[::-1])
    predicted, added = out.predict(new), ["HR", "HR.lower", "HR.upper", "median.control", "median.treated"]
    by_hand = np.where(new["marker"] >= out.node(1).split.cut, 3, np.where(new["site"] == "b", 5, 4))
    expected = (
        out.rules().set_index("node").loc[by_hand, [*added, "RMST.diff", "aHR", "risk.diff"]].reset_index()
    )
    pd.testing.assert_frame_equal(predicted, new.join(expected.set_axis(new.index)), check_dtype=False)
    assert list(out.predict(new[:0])) == list(predicted)


def test_gaps_and_new_levels_join_the_larger_side(out):
    new = pd.DataFrame({"marker": [np.nan, -1, -1], "site": ["b", None, "z"]})
    with pytest.warns(DataWarning, match="'z'"):
        assert out.predict(new)["node"].tolist() == [5, 4, 4]


@pytest.mark.parametrize("arm", ["placebo", "drug"])
@pytest.mark.filterwarnings("ignore:Follow-up ends")
def test_predicted_survival_is_the_arm_s_kaplan_meier_curve(out, data, arm):
    times, leaf = [0, 2.5, 10, 1e3], out.apply(data)
    predicted = out.predict_survival(data[GVARS], times, arm)
    for node, rows in data[data["arm"] == arm].groupby(leaf):
        curve = stats.ecdf(stats.CensoredData.right_censored(rows["time"], rows["status"] == 0)).sf
        np.testing.assert_allclose(predicted[leaf == node] - curve.evaluate(times), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda out, new: out.predict_survival(new, 1), "arm must be one of 'placebo', 'drug', not None"),
        (lambda out, new: out.predict_survival(new, 1, "other"), "arm must be one of"),
        (lambda out, new: out.predict(new[["age"]]), "'marker'"),
        (lambda out, new: out.rules(95), "conf_level must be"),
        (lambda out, new: out.effects(horizon=0), "horizon must be"),
    ],
)
def test_bad_requests_are_named(out, data, call, words):
    with pytest.raises(InputError, match=words):
        call(out, data)


@pytest.mark.filterwarnings("ignore:.*no hazard ratio among the held-out")
@pytest.mark.parametrize("options", [{}, {"honest": 0.3, "strata": "centre", "entry": "entry"}])
def test_pruning_gives_the_tree_that_would_have_grown(data, options):
    large = fit(data, alpha=0.9, **options)
    for pruned, grown in (({"alpha": 0.01}, {"alpha": 0.01}), ({"depth": 1}, {"alpha": 0.9, "maxdepth": 1})):
        small, direct = large.prune(**pruned), fit(data, **grown, **options)
        assert shape(small) == shape(direct) != shape(large)
        pd.testing.assert_frame_equal(small.effects(), direct.effects())
        pd.testing.assert_frame_equal(*(o.predict_survival(data, 5, "drug") for o in (small, direct)))


def test_a_split_must_pay_its_penalty(out):
    first, second = (2 * out.node(i).gain.improve for i in (1, 2))
    assert first > second
    assert [len(out.prune(penalty=p).rules()) for p in (second - 0.01, second + 0.01, first + 0.01)] == [
        3,
        2,
        1,
    ]
    assert "but its split was pruned" in str(out.prune(depth=0))
