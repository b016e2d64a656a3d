"""Risk groups, round cuts, and a tree's rule in SQL."""

import io
import itertools
import json
import pickle
import re
import sqlite3

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

from longcart_py import DataWarning, InputError, KMPlot, SurvCART, TreatmentTree, load
from longcart_py.cli.main import main
from longcart_py.survival.grouping import best_partitions
from tests.results.odd_trees import odd_tree
from tests.support import quietly


def staged(seed, n=4000):
    """Three groups: by how many of three bad signs one has, with none and one alike."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.uniform(30, 80, n).round(1), "nodes": rng.integers(2, size=n)})
    data = data.assign(grade=rng.choice(["a", "b", "c"], n), noise=rng.normal(size=n))
    truth = np.clip(1 * (data["age"] >= 55) + data["nodes"] + (data["grade"] == "c"), 1, 3)
    event, end = rng.exponential(30 / 2.5**truth), rng.uniform(2, 12, n)
    return data.assign(time=np.minimum(event, end), status=1 * (event <= end)), truth


def fit(data, **options):
    with quietly():
        return SurvCART(
            data, None, "time", "status", ["age", "nodes", "grade", "noise"], method="corrected", **options
        )


@pytest.fixture(scope="module")
def found():
    data, truth = staged(0)
    return data, truth, fit(data, cut_step={"age": 5}).risk_groups()


def test_the_data_choose_the_true_groups(found):
    data, truth, groups = found
    assert (groups.k, len(groups.leaves) >= 6) == (3, True)
    assert (groups.apply(data) == truth).all()
    assert groups.rules()["rule"][2].count("&") == 2


def test_every_partition_is_tried():
    rng = np.random.default_rng(0)
    observed, expected = rng.poisson(20, 7) + 1.0, rng.uniform(10, 30, 7)

    def deviance(starts):
        o, e = np.add.reduceat(observed, starts), np.add.reduceat(expected, starts)
        return -2 * o @ np.log(o / e)

    for k, (least, starts) in enumerate(zip(*best_partitions(observed, expected), strict=True)):
        best = min(([0, *cuts] for cuts in itertools.combinations(range(1, 7), k)), key=deviance)
        assert (starts, least) == (best, pytest.approx(deviance(best)))


OPTIONS = {
    "plain": {},
    "entry": {"entry": "entry"},
    "competing": {"competing": 2},
    "weights": {"weights": "w"},
    "frequencies": {"weights": "w", "weight_type": "frequency"},
    "clusters": {"cluster": "site"},
}


@pytest.mark.parametrize("name", OPTIONS)
def test_a_group_has_the_estimates_of_its_own_rows(name, tmp_path):
    data, options = staged(1, 1500)[0], OPTIONS[name]
    data = data.assign(entry=data["time"] * (data.index % 3) / 4, w=1 + data.index % 3, site=data.index % 40)
    data["status"] *= 1 + (name == "competing") * (data.index % 4 == 0)
    groups = fit(data, **options).risk_groups(3)
    table, group = groups.rules(horizon=4), groups.apply(data)
    own = pd.concat(fit(data[group == k], maxdepth=0, **options).rules(horizon=4) for k in (1, 2, 3))
    shared = own.columns.drop(["node", "rule"])
    pd.testing.assert_frame_equal(table[shared], own[shared].reset_index(drop=True))
    predict = groups.predict_incidence if name == "competing" else groups.predict_survival
    value = table["incidence" if name == "competing" else "survival"]
    assert predict(data, 4)[4].tolist() == pytest.approx(value[group - 1].tolist())
    groups.save(tmp_path / "groups.json")
    assert str(load(tmp_path / "groups.json")) == str(pickle.loads(pickle.dumps(groups))) == str(groups)
    assert groups.validate(5, horizon=4).leaves["apparent"].tolist() == pytest.approx(value.tolist())
    assert groups.evaluate(data, horizon=4).leaves["observed"].tolist() == pytest.approx(value.tolist())
    if name in ("plain", "entry", "competing"):
        entry = data["entry"] if name == "entry" else None
        x = pd.get_dummies(group, drop_first=True, dtype=float)
        cox = PHReg(data["time"], x, data["status"] == 1, entry=entry, ties="efron").fit()
        np.testing.assert_allclose(table[["HR.lower", "HR.upper"]][1:], np.exp(cox.conf_int()), rtol=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_a_short_rule_selects_just_its_group(seed):
    data = staged(seed, 600)[0]
    data["age"] = data["age"].mask((data.index % 9 == 0) & bool(seed % 2))
    groups = fit(data, alpha=0.9, missing="route").risk_groups(4)
    for row in groups.rules().itertuples():
        query = re.sub(r"\{(.*?)\}", lambda levels: str(levels[1].split(", ")), row.rule)
        query = query.replace("or missing", "or age.isna()").replace("age is missing", "age.isna()")
        query = query.replace("age is not missing", "age.notna()").replace("&", "and")
        assert data.eval(query, engine="python").equals(groups.apply(data) == row.group), row.rule


def test_rows_in_no_leaf_and_too_many_groups(found):
    data, _, groups = found
    assert groups.apply(data.assign(age=np.nan, nodes=np.nan)).isna().all()
    with pytest.warns(DataWarning, match="no more groups than that, and not 99"):
        assert groups.result.risk_groups(99).k == len(groups.leaves)
    assert [text.get_text() for text in KMPlot(groups).get_legend().texts] == [
        "Group 1",
        "Group 2",
        "Group 3",
    ]


def test_validation_merges_each_resampled_tree_anew(found):
    check = found[2].validate(10)
    assert check.leaves["group"].tolist() == [1, 2, 3]
    assert (check.leaves["found"] == 1).all()
    assert "The groups are found again in 100%" in str(check)


@pytest.mark.parametrize("step", [5, 0.1, 0.25, 7])
@pytest.mark.parametrize("missing", ["stop", "route"])
def test_a_round_cut_is_the_best_cut_of_the_rounded_values(step, missing):
    data = staged(2, 800)[0]
    data["age"] = (data["age"] - 50).round(1).mask(data.index % 11 == 0)
    floored = np.round(np.floor(np.round(data["age"] / step, 9)) * step, 2)
    with quietly():
        ours, theirs = (
            SurvCART(
                rows, None, "time", "status", ["age"], method="corrected", missing=missing, maxdepth=1, **more
            )
            for rows, more in [(data, {"cut_step": {"age": step}}), (data.assign(age=floored), {})]
        )
    assert ours.rules().equals(theirs.rules())


def test_steps_elsewhere_and_bad_ones():
    data = staged(2, 800)[0].assign(arm=lambda d: d.index % 2)
    out = TreatmentTree(data, "time", "status", "arm", ["age"], alpha=1, cut_step=10)
    assert set(out.Treeout["index"].dropna()) <= {40, 50, 60, 70} and out.varnam
    for step, message in [
        ({"Age": 5}, "Did you mean 'age'"),
        ({"grade": 1}, "only a numeric"),
        ({"age": 0}, "cut_step must"),
    ]:
        with pytest.raises(InputError, match=message):
            fit(data, cut_step=step)


def test_the_command_line(found, tmp_path, monkeypatch, capsys):
    data, truth, groups = found
    monkeypatch.chdir(tmp_path)
    data.to_csv("a.csv", index=False)
    flags = "--time time --status status --method corrected --groups --cut-step age=5 --save g.json"
    assert main(["fit", "a.csv", *flags.split(), "--validate", "--replicates", "10", "--jobs", "2"]) == 0
    assert capsys.readouterr().out == f"{groups.result}\n\n{groups}\n\n{groups.validate(10)}\n"
    main(["predict", "g.json", "a.csv", "--times", "4"])
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert (table["group"] == truth).all()
    assert table["S(4)"].tolist() == pytest.approx(groups.predict_survival(data, 4)[4].tolist())
    found[0].drop(columns="age").to_csv("ageless.csv")
    assert main(["predict", "g.json", "ageless.csv"]) == 2
    assert "'age'" in capsys.readouterr().err
    main(["evaluate", "g.json", "a.csv", "--json"])
    assert [row["group"] for row in json.loads(capsys.readouterr().out)["leaves"]] == [1, 2, 3]


@pytest.mark.parametrize("seed", range(12))
def test_sql_sends_each_row_where_apply_does(seed):
    out, new = odd_tree(seed)
    base = sqlite3.connect(":memory:")
    new.astype(object).where(new.notna(), None).to_sql("patients", base, dtype=dict.fromkeys(new, ""))
    for model in (out, out.risk_groups(3)):
        with quietly():
            expected = [None if pd.isna(value) else value for value in model.apply(new)]
        assert [row[0] for row in base.execute(f"SELECT {model.to_sql()} FROM patients")] == expected
    base.close()
