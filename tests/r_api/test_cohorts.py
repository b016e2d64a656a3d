"""The cohort options as users meet them. tests/survival holds their statistics to R."""

import re

import numpy as np
import pandas as pd
import pytest

from longcart_py import (
    DataWarning,
    InputError,
    KMPlot,
    StabCat,
    StabCont,
    SurvCART,
    compare_distributions,
    load_flchain,
    load_gbsg2,
    load_mgus2,
)
from r_reference.ours import quietly
from tests.plots.reading import by_gid, words
from tests.support import COVARIATES, fit, fit_quietly, groups, shape
from tests.survival.cohorts import repeated
from tests.survival.given import OPTIONS, as_given

GVARS = ["x", "stage", "group"]
CALL = {"timevar": "time", "censorvar": "cens", "gvars": COVARIATES}
NEW_TO_R = ["entry", "weights", "copies", "competing", "gaps"]


@pytest.fixture(scope="module")
def gappy():
    data, rng = load_gbsg2(), np.random.default_rng(0)
    return data.assign(**{name: data[name].mask(rng.random(686) < 0.15) for name in COVARIATES})


@pytest.fixture(scope="module")
def mgus():
    data = load_mgus2()
    data["status"] = data["pstat"].where(data["pstat"] == 1, 2 * data["death"])
    out = SurvCART(
        data, "id", "ptime", "status", ["sex", "mspike"], competing=[2], missing="route", maxdepth=1
    )
    return data, out


@pytest.mark.parametrize("feature", NEW_TO_R)
def test_an_option_that_r_lacks_selects_the_corrected_method_and_refuses_rs(feature):
    data, options = as_given(1, feature)
    for call in (
        lambda **o: fit_quietly(data, GVARS, **options, **o),
        lambda **o: StabCat.surv(data, "time", "status", "stage", **options, **o),
        lambda **o: StabCont.surv(data, "time", "status", "stage", **options, **o),
    ):
        assert call().method == "corrected"
        name = next(iter(OPTIONS[feature]))
        with pytest.raises(InputError, match=f'method="R" cannot be used with {name}'):
            call(method="R")
    with pytest.raises(InputError, match=f"as_r cannot show a tree with {name}"):
        fit_quietly(data, GVARS, **options).as_r()


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_maxdepth_keeps_rs_method_and_gives_the_top_of_its_tree(gbsg2, depth):
    out, full = (
        fit_quietly(gbsg2.assign(status=gbsg2["cens"]), COVARIATES, maxdepth=d) for d in (depth, None)
    )
    assert out.method == "R"
    assert shape(out) == shape(full.prune(depth=depth)) != shape(full)
    assert out.as_r().Treeout["ID"].max() == 2 ** (depth + 1) - 1


@pytest.mark.parametrize("depth", [-1, 1.5, True, "2"])
def test_bad_maxdepth(gbsg2, depth):
    with pytest.raises(InputError, match="maxdepth must be a whole number of at least 0"):
        SurvCART(gbsg2, **CALL, maxdepth=depth)


@pytest.mark.parametrize("split_on", ["incidence", "hazard"])
@pytest.mark.parametrize("features", [*NEW_TO_R, "entry rows", "entry rows weights competing gaps ties"])
def test_a_lone_test_is_the_trees_test_at_the_root(features, split_on):
    data, options = as_given(2, features)
    options |= {"time_dist": "weibull", "cens_dist": "exponential", "split_on": split_on}
    for test, name, kind in ((StabCont.surv, "x", 1), (StabCat.surv, "group", 0)):
        root = fit_quietly(data, [name], tgvars=[kind], maxdepth=1, **options).tests.iloc[0]
        alone = test(data, "time", "status", name, **options)
        assert (alone.pval, alone.n, alone.type) == (pytest.approx(root["pval"]), root["n"], root["type"])


@pytest.mark.parametrize("test", [StabCat.surv, StabCont.surv])
def test_weights_in_a_lone_test(test):
    data, options = as_given(3, "copies")
    counted = test(data, "time", "status", "stage", **options)
    in_full = test(repeated(data), "time", "status", "stage", method="corrected")
    assert (counted.pval, counted.n) == (pytest.approx(in_full.pval), data["copies"].sum())
    sampled = [test(data, "time", "status", "stage", weights=k * data["copies"]) for k in (1, 50)]
    assert (sampled[0].pval, sampled[0].n) == (pytest.approx(sampled[1].pval), len(data))
    assert sampled[0].pval > counted.pval


def test_stranded_rows_bring_a_suggestion_and_no_comparison_of_aics(gappy, tmp_path):
    with pytest.warns(DataWarning, match='Keep them with missing="route"') as caught:
        out = SurvCART(gappy, **CALL, method="corrected")
    lost = 686 - out.rules()["n"].sum()
    assert lost == out.predict(gappy)["node"].isna().sum() > 100
    assert f"Dropped {lost} subjects" in str(caught[0].message)
    assert f'{lost} subjects. Keep them with missing="route"' in str(out)
    assert "AIC" not in str(out)
    out.report(tmp_path / "page.html")
    assert f"{out.AIC_tree:.0f}" not in words((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert out.AIC_tree == pytest.approx(out.Treeout.query("Terminal")["AIC"].sum())
    assert "AIC" in str(out.prune(depth=0))
    with pytest.warns(DataWarning, match=f"leaves out {lost} subjects"):
        out.cox_aic()


def test_routed_rules_say_where_gaps_go(gappy):
    out = SurvCART(gappy, **CALL, missing="route")
    nodes = out.predict(gappy)["node"]
    assert len(out.rules()) > 2
    assert "AIC" in str(out)
    for leaf in out.rules().itertuples():
        rule = leaf.rule if "&" in leaf.rule else f"({leaf.rule})"
        query = re.sub(r"\(([^()]*?)([a-z]+)([^()]*) or missing\)", r"(\1\2\3 or \2.isna())", rule)
        query = re.sub(
            r"(\w+) is missing", r"\1.isna()", re.sub(r"(\w+) is not missing", r"\1.notna()", query)
        )
        query = re.sub(r"\{(.*?)\}", lambda levels: str(levels[1].split(", ")), query).replace("&", "and")
        assert gappy.eval(query, engine="python").tolist() == (nodes == leaf.node).tolist()
        assert leaf.n == (nodes == leaf.node).sum()
    assert out.rules()["n"].sum() == 686


def test_every_row_reaches_a_leaf_though_training_had_no_gap(gbsg2):
    out = SurvCART(gbsg2, **CALL, missing="route")
    blank = pd.DataFrame(np.nan, index=[0], columns=COVARIATES)
    assert out.predict(blank)["node"].item() in out.rules()["node"].tolist()


def test_missingness_alone_can_be_the_split():
    data = pd.concat([groups([1, 2, 3], [5, 5, 5]), groups([np.nan], [1])], ignore_index=True)
    assert sorted(fit(data, missing="route").rules()["rule"]) == ["x is missing", "x is not missing"]


def test_distributions_are_ranked_on_the_same_subjects(gappy):
    dists = ["exponential", "gaussian", "weibull"]
    with quietly():
        nodes = {d: SurvCART(gappy, **CALL, time_dist=d, alpha=0.3).predict(gappy)["node"] for d in dists}
    common = pd.DataFrame(nodes).notna().all(axis=1)
    assert len({int(found.count()) for found in nodes.values()}) > 1
    with pytest.warns(UserWarning) as caught:
        table = compare_distributions(gappy, **CALL, time_dists=dists, alpha=0.3).set_index("time_dist")
    assert f'the {common.sum()} subjects of 686 who reach a leaf in all of them. Use missing="route"' in str(
        caught[-1].message
    )
    assert table["n"].tolist() == [common.sum()] * 3
    leaves = gappy[common].groupby(nodes["exponential"])[["cens", "time"]].sum().query("cens > 0")
    loglik = (leaves["cens"] * (np.log(leaves["cens"] / leaves["time"]) - 1)).sum()
    aic = 2 * nodes["exponential"].nunique() - 2 * loglik
    assert table.loc["exponential", ["loglik", "AIC"]].tolist() == pytest.approx([loglik, aic])
    assert compare_distributions(gappy, **CALL, time_dists=dists, missing="route")["n"].tolist() == [686] * 3


def test_sampling_weights_have_no_likelihood_to_compare():
    data, options = as_given(1, "weights")
    out = fit(data, GVARS, **options)
    assert "AIC" not in str(out)
    for use in (out.cox_aic, lambda: out.prune(penalty=2)):
        with pytest.raises(InputError, match="needs a likelihood"):
            use()
    with pytest.warns(DataWarning, match="AIC is only a rough guide"):
        compare_distributions(data, None, "time", "status", ["x"], time_dists="weibull", **options)


def test_progression_in_mgus2_is_cmprsks(mgus):
    data, out = mgus
    new = pd.DataFrame({"mspike": [np.nan, 3]}, index=["gap", "high"])
    assert out.rules()["rule"].tolist() == ["mspike < 1.9 or missing", "mspike >= 1.9"]
    progressed, died = (out.predict_incidence(new, 240, cause=cause)[240] for cause in (None, 2))
    assert progressed.index.tolist() == ["gap", "high"]
    assert [*progressed, *died] == pytest.approx([0.08013778467, 0.24536197674, 0.7348066893, 0.63193733371])
    assert (progressed + died + out.predict_survival(new, 240)[240]).tolist() == pytest.approx([1, 1])
    assert (data.shape, data.isna().sum().sum()) == ((1384, 12), 54)


def test_nothing_shows_one_minus_kaplan_meier_as_a_risk(mgus, tmp_path):
    data, out = mgus
    high, time = data.query("mspike >= 1.9"), out.rules()["time"][1]
    naive = SurvCART(high, None, "ptime", "pstat", ["sex"], maxdepth=0)
    risk, overstated = (
        out.predict_incidence(high, time).iat[0, 0],
        1 - naive.predict_survival(high, time).iat[0, 0],
    )
    assert overstated > 1.5 * risk
    out.report(tmp_path / "page.html")
    page = words((tmp_path / "page.html").read_text(encoding="utf-8"))
    for shown in (str(out), out.rules()["summary"][1], page):
        assert f"incidence {risk:.1%}" in shown
    assert "median" not in str(out)
    assert "Median survival" not in page
    assert "survival" not in {*out.rules(), *out.curves()}
    (line,) = by_gid(KMPlot(out), "curve 3")
    assert line.get_ydata()[np.searchsorted(line.get_xdata(), time, "right") - 1] == pytest.approx(risk)
    # The incidence never reaches a half, though 1 - KM does.
    assert naive.Treeout["median.T"][0] == 238
    assert out.predict(high)["median.T"].isna().all()
    with pytest.raises(InputError, match="needs a tree that was fitted with competing"):
        naive.predict_incidence(high, time)
    with pytest.raises(InputError, match="cause must be one of 1, 2, not 0"):
        out.predict_incidence(high, time, cause=0)
    with pytest.raises(InputError, match='split_on="hazard"'):
        out.cox_aic()


def test_the_default_horizon_leaves_ten_at_risk_in_every_leaf(mgus):
    data, out = mgus
    tenth_last = data.groupby(out.apply(data))["ptime"].apply(lambda times: times.nlargest(10).min()).min()
    assert out.rules()["time"].tolist() == [tenth_last // 10 * 10] * 2


def test_causes_in_words_and_several_of_them():
    data, _ = as_given(4, "competing")
    words = data["status"].map({0: "alive", 1: "relapse", 2: "death"})
    worded = data.assign(status=words.mask((words == "death") & (data["id"] % 2 == 0), "transplant"))
    out = fit(worded, GVARS, event_ind="relapse", competing=["death", "transplant"])
    coded = fit(data, GVARS, competing=2)
    assert out.Treeout.equals(coded.Treeout)
    parts = [out.predict_incidence(data, [1, 2], cause=cause) for cause in ("death", "transplant")]
    assert all(part.to_numpy().any() for part in parts)
    pd.testing.assert_frame_equal(sum(parts), coded.predict_incidence(data, [1, 2], cause=2))


def test_flchain_by_age_is_survfits():
    data = load_flchain()
    assert (data.shape, data.isna().sum().sum()) == ((7874, 11), 7055)
    data["exit"] = data["age"] + data["futime"] / 365.25
    with pytest.raises(InputError, match=r"3 rows \(index 30, 53, 721\)"):
        SurvCART(data, None, "exit", "death", ["sex"], entry="age")
    out = SurvCART(data.query("futime > 0"), None, "exit", "death", ["sex"], entry="age")
    assert out.rules(horizon=85)["survival"].tolist() == pytest.approx([0.5257287772, 0.3543060694])
    assert out.rules(horizon=85, start=68)["survival"].tolist() == pytest.approx([0.5878187351, 0.4288834836])


def test_a_collapsed_curve_is_pointed_out_with_the_start_that_mends_it():
    late = pd.DataFrame({"entry": 5.0, "time": 6.0 + np.arange(40), "status": 1, "x": np.arange(40) % 2})
    data = pd.concat([late, pd.DataFrame({"entry": [0], "time": 1, "status": 1, "x": 0})], ignore_index=True)
    with pytest.warns(DataWarning, match="At node 1, early events among very few.*with start=6 "):
        out = fit(data, entry="entry")
    assert out.predict_survival(late, 15).iat[0, 0] == 0
    assert out.predict_survival(late, [3, 15], start=6).iloc[0].tolist() == pytest.approx([1, 30 / 40])
    assert out.rules(start=6)["median"].item() == 25.5
    assert out.predict_rmst(late, 45, start=6)[0] == pytest.approx(25.5)
    assert fit(late, entry="entry").rules()["median"].item() == 25.5


def test_a_start_that_nobody_reached():
    out = fit(data := groups([0, 1], [1, 50]))
    with pytest.warns(DataWarning, match="Nobody was followed until 20 in the nodes of 40 of the rows"):
        predicted = out.predict_survival(data, 30, start=20)[30]
    assert predicted.isna().tolist() == (data["x"] == 0).tolist()
    assert out.rules(start=20)["summary"][0] == "nobody was followed that long"
    with pytest.raises(InputError, match="after the longest follow-up"):
        out.rules(start=1e6)
    with pytest.raises(InputError, match="horizon must"):
        out.predict_rmst(data, 10, start=20)


def slowly_along(data, nodes, path, path_nodes, time, start):
    """Step through the event times, taking each step's hazards from the node that the subject is in."""
    free, incidence = 1.0, 0.0
    for moment in np.unique(data["time"][data["status"] > 0]):
        begun = path["entry"].to_numpy() < moment
        if begun.any() and start <= moment <= time:
            here = data[
                (nodes == path_nodes[begun].iloc[-1]) & (data["entry"] < moment) & (data["time"] >= moment)
            ]
            ending = here["w"] * (here["time"] == moment) / here["w"].sum()
            incidence += free * ending[here["status"] == 1].sum()
            free *= 1 - ending[here["status"] > 0].sum()
    return free, incidence


@pytest.mark.parametrize("start", [None, 0.6])
def test_prediction_along_a_subjects_rows(start):
    data, options = as_given(1, "entry rows weights competing ties", 300)
    out = fit_quietly(data, ["x"], maxdepth=1, **options)
    new = pd.DataFrame({"id": list("abaac"), "entry": [1.2, 0.3, 0, 0.5, 3], "x": [-2, 2, -2, 2, 0]})
    assert out.apply(new).nunique() == 2
    free, incidence = (
        predict(new, [1, 2], start=start, by_subject=True)
        for predict in (out.predict_survival, out.predict_incidence)
    )
    assert free.index.tolist() == list("abc")
    for name, path in new.sort_values("entry").groupby("id"):
        for time in (1, 2):
            expected = slowly_along(data, out.apply(data), path, out.apply(path), time, start or 0)
            assert (free.loc[name, time], incidence.loc[name, time]) == pytest.approx(expected)


def test_bad_paths(appendix_d, gbsg2):
    data, options = as_given(1, "entry rows")
    out = fit_quietly(data, ["x"], **options)
    for new, message in [
        (data.drop(columns="entry"), "no column 'entry'"),
        (data.assign(id=data["id"].mask(data.index == 4)), r"'id' holds nan in 1 row \(index 4\)"),
        (data.loc[[3, 3]], r"two rows with the same 'entry'.*\(index 3, 3\)"),
    ]:
        with pytest.raises(InputError, match=message):
            out.predict_survival(new, 1, by_subject=True)
    with pytest.raises(InputError, match="by_subject needs a tree that was fitted with entry"):
        appendix_d.predict_survival(gbsg2, 1, by_subject=True)


def test_cutting_rows_in_two_changes_nothing():
    data, options = as_given(5, "entry competing")
    middle = (data["entry"] + data["time"]) / 2
    halves = pd.concat([data.assign(time=middle, status=0), data.assign(entry=middle)])
    assert fit_quietly(halves, GVARS, **options).Treeout.equals(fit_quietly(data, GVARS, **options).Treeout)
