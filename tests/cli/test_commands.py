import csv
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import pandas as pd
import pytest

from longcart_py import load, load_lung
from tests.support import groups

FIT = ("fit", "data.csv", "--time", "time", "--status", "status")


@pytest.fixture(autouse=True)
def data(longcart):
    frame = groups(["low", "high"], [1, 5])
    frame.to_csv("data.csv", index=False)
    return frame


def test_demo(appendix_d):
    done = subprocess.run(
        [sys.executable, "-m", "longcart_py", "demo"], capture_output=True, text=True, check=True
    )
    assert done.stdout == f"{appendix_d}\n"
    for name in ("longcart_tree.png", "longcart_km.png"):
        assert name in done.stderr
        assert matplotlib.image.imread(name).std() > 0.05


def test_every_option_reaches_the_fit(longcart, gbsg2, appendix_d):
    gbsg2.assign(cens=gbsg2["cens"].map({0: "Alive", 1: "Dead"})).to_csv("data.csv")
    flags = (
        "--status cens --event dead --time-dist weibull --cens-dist exponential --minsplit 80 --minbucket 40"
    )
    more = (
        "--alpha 0.045 --quantile 0.25 --id row.names --categorical tgrade --continuous horTh --print --json"
    )
    status, out, err = longcart(*FIT, *flags.split(), *more.split())
    result = json.loads(out)
    assert status == 0
    assert [node["yval"] for node in result["nodes"]] == appendix_d.Treeout["Q1.T"].tolist()
    assert (result["settings"]["alpha"], result["tests"][0]["kind"]) == (0.045, "continuous")
    assert "Split: pnodes < 10" in err


def test_ids_and_dates_are_left_out_and_said_to_be(longcart, data):
    extra = {
        "PatID": data.index * 7,
        "n": data.index + 1,
        "name": [f"p{i}" for i in data.index],
        "seen": "2020-01-31",
    }
    data.assign(**extra, lipid=data.index * 37 % 83 / 7).to_csv("data.csv", index=False)
    status, out, err = longcart(*FIT)
    assert status == 0
    assert "covariates are 'x', 'lipid'" in err
    assert "'PatID', 'n', 'name' (id-like); 'seen' (dates)" in err
    assert "note" not in out


def test_a_status_of_1_and_2_is_noted(longcart):
    load_lung().to_csv("data.csv", index=False)
    assert "set --event to 2" in longcart(*FIT, "--vars", "sex")[2]
    status, out, err = longcart(*FIT, "--vars", "sex", "--event", 2)
    assert (status, err) == (0, "")
    assert "165 events" in out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((), "required"),
        (FIT[:4], "required: --status"),
        (("fit", "absent.csv", *FIT[2:]), "Cannot read absent.csv"),
        ((*FIT, "--vars", "y"), "--vars: there is no column 'y'"),
        ((*FIT, "--vars", "gvars"), "no column 'gvars'"),
        ((*FIT, "--event", "dead"), "--event 'dead' never occurs"),
        ((*FIT, "--alpha", "2"), "alpha must be"),
        ((*FIT, "--time-dist", "cox"), "--time-dist must be"),
        ((*FIT, "--categorical", "z"), "must name covariates"),
        ((*FIT, "--save", "data.csv"), "would overwrite the data"),
        ((*FIT, "--report", "nowhere/report.html"), "folder that exists"),
        (("predict", "data.csv", "data.csv"), "not a saved tree"),
    ],
)
def test_errors_are_one_line(longcart, words, message):
    status, out, err = longcart(*words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_stray_value_leaves_a_default_covariate_out_and_is_refused_in_a_named_one(longcart):
    data = groups(["5", "7", "9"], [1, 5, 5]).assign(z=lambda d: d.index % 2)
    data.assign(x=data["x"].mask(data.index == 0, "<5")).to_csv("data.csv", index=False)
    status, _, err = longcart(*FIT)
    assert (status, "'x' (numbers, but for '<5' in 1 row (line 2)" in err) == (0, True)
    status, _, err = longcart(*FIT, "--vars", "x")
    assert (status, "'x' looks numeric, but holds '<5'" in err) == (2, True)
    assert "x in {7, 9, <5}" in longcart(*FIT, "--categorical", "x")[1]


def test_predict(longcart):
    longcart(*FIT, "--save", "tree.json")
    Path("new.csv").write_text("ID;X\n007;high\n008;\n009;low\n")
    status, out, err = longcart("predict", "tree.json", "new.csv", "--times", 1, 2.5, "--horizon", 3)
    table = pd.read_csv(io.StringIO(out), dtype={"ID": str, "node": str}, keep_default_na=False)
    new, tree = pd.DataFrame({"x": ["high", None, "low"]}), load("tree.json")
    assert status == 0
    assert table[["ID", "node"]].to_numpy().tolist() == [["007", "2"], ["008", ""], ["009", "3"]]
    assert table["S(2.5)"].tolist() == pytest.approx(tree.predict_survival(new, 2.5)[2.5].tolist())
    assert table["rmst"].tolist() == pytest.approx(tree.predict_rmst(new, 3).tolist())
    assert "kept 1 row from a leaf" in err


def test_predict_with_a_longitudinal_tree(longcart, long_tree, visits):
    long_tree.save("tree.json")
    visits.to_csv("new.csv", index=False)
    rows = json.loads(longcart("predict", "tree.json", "new.csv", "--json")[1])
    assert [row["predval"] for row in rows] == pytest.approx(long_tree.predict(visits)["predval"].tolist())


def test_csv_holds_no_formulas(longcart):
    longcart(*FIT, "--save", "tree.json")
    Path("new.csv").write_text("x,=A1,n\nlow,@SUM(A1),-3\nhigh,-2+3,4\n")
    rows = list(csv.reader(io.StringIO(longcart("predict", "tree.json", "new.csv")[1])))
    assert [row[1:3] for row in rows] == [["'=A1", "n"], ["'@SUM(A1)", "-3"], ["'-2+3", "4"]]
    assert json.loads(longcart("predict", "tree.json", "new.csv", "--json")[1])[0]["=A1"] == "@SUM(A1)"


@pytest.mark.parametrize("scales", [[1, 5], [1, 1], 4.0 ** pd.RangeIndex(20)])
def test_the_report_is_one_page_in_which_labels_are_text(longcart, scales):
    levels = [f"<script>{{{{ {i} }}}}$\\frac$" for i in range(len(scales))]
    groups(levels, scales, 60).rename(columns={"x": "<i>"}).to_csv("data.csv", index=False)
    assert longcart(*FIT, "--method", "corrected", "--report", "report.html")[0] == 0
    page = Path("report.html").read_text()
    assert {"Data", "Tree", "Rules", "Settings"} <= set(re.findall("<h2[^>]*>(.*)</h2>", page))
    assert set(re.findall(r'src="(.{10})', page)) == {"data:image"}
    assert "&lt;script&gt;{{ 0 }}" in page
    assert not re.search(r"<script>\{\{|<i>", page)
