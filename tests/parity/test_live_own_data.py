"""A user's own file against the R package, and the page on reticulate."""

import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from longcart_py import load_pbcseq
from longcart_py.results.survival import SurvCARTResult
from longcart_py.tree import splits, tails
from r_reference import bridge
from r_reference.__main__ import main

pytestmark = pytest.mark.live
PBC = "--time time --status status --event 2 --vars edema stage albumin --categorical edema stage --id id"


@pytest.fixture
def run(tmp_path):
    if bridge.version_of("LongCART") is None:
        pytest.skip("the R package LongCART is not installed")

    def run(data, flags):
        data.to_csv(tmp_path / "own.csv", index=False)
        status = main(["--data", str(tmp_path / "own.csv"), "--out", str(tmp_path), *flags.split()])
        return status, json.loads((tmp_path / "report.json").read_text())

    return run


@pytest.fixture
def pbc():
    return bridge.package_data("pbc", "survival")[:312]


def test_the_report_names_the_patients_who_change_leaf(run, pbc):
    status, report = run(pbc, PBC)
    moves = report["migration"]["moves"]
    assert (status, {move["why"] for move in moves}) == (0, {"R predicts by a rounded cut (A1)"})
    # R predicts by albumin < 4 where it cut at 3.56.
    between = pbc[(pbc["edema"] < 1) & (pbc["stage"] < 4) & pbc["albumin"].between(3.56, 3.999)]
    assert moves[0]["rows"] == [f"line {i + 1:.0f} (id {i:.0f})" for i in between["id"]]
    assert "1 differ on purpose" in report["tally"]


def test_the_report_gives_the_key_of_a_recoding_that_changes_the_tree(run):
    status, report = run(
        bridge.package_data("veteran", "survival"), "--time time --status status --vars celltype"
    )
    assert (status, report["migration"]["key"][0]) == (0, ["celltype", "1", "adeno"])
    assert "another tree" in report["migration"]["finding"]
    assert report["migration"]["own_rules"][0][1] == "celltype in {adeno, smallcell}"


def test_longitudinal_data_with_any_formula(run):
    visits = load_pbcseq().query("id < 150")[::-1].eval("years = day / 365.25")
    status, report = run(visits, "--id id --formula log(bili)~years*trt --vars age sex --alpha 0.1")
    assert (status, len(report["tree"]["R"]) > 1, report["migration"]["key"][0][0]) == (0, True, "sex")


def test_a_file_on_which_r_stops_fails(run, pbc):
    status, report = run(pbc.assign(time=pbc["time"].mask(pbc["id"] == 1, 0)), PBC)
    assert (status, report["verdict"][:26]) == (1, "FAIL: nothing was compared")


def plant_in_a_p_value(patch):
    tail = tails.r_bridge_log_tail
    patch.setattr(tails, "r_bridge_log_tail", lambda x: tail(x) * 1.01)


def plant_in_a_cut(patch):
    best = splits.Search.best
    patch.setattr(splits.Search, "best", lambda *given: (s := best(*given)) and replace(s, cut=s.cut - 1e-6))


def plant_in_a_prediction(patch):
    predict = SurvCARTResult.predict
    patch.setattr(
        SurvCARTResult, "predict", lambda out, rows: predict(out, rows.assign(albumin=rows["albumin"] + 0.1))
    )


@pytest.mark.parametrize(
    ("plant", "where"),
    [
        (plant_in_a_p_value, r"pval, node \d+, covariate 'albumin'"),
        (plant_in_a_cut, "node 1, covariate 'edema': index is 0.999999"),
        (plant_in_a_prediction, r"predict, node, line \d+:"),
    ],
)
def test_a_planted_fault_fails_the_run_and_is_located(run, pbc, monkeypatch, plant, where):
    plant(monkeypatch)
    status, report = run(pbc, PBC)
    assert status == 1
    assert re.search(where, " ".join(report["unexplained"][0]["notes"]))


def test_the_page_on_reticulate(tmp_path):
    if tuple(map(int, (bridge.version_of("reticulate") or "0").split("."))) < (1, 38):
        pytest.skip("NumPy 2 needs reticulate 1.38, which environment.yml has")
    page = (Path(__file__).parents[2] / "docs" / "reticulate.md").read_text(encoding="utf-8")
    code = re.findall(r"(?s)```r\n(.*?)```|<!-- (stopifnot.*?) -->", page)
    (tmp_path / "page.R").write_text("\n".join(block or check for block, check in code))
    done = subprocess.run(
        ["Rscript", "page.R"], cwd=tmp_path, capture_output=True, text=True,
        env=os.environ | {"RETICULATE_PYTHON": sys.executable},
    )  # fmt: skip
    assert (len(code) > 3, done.returncode) == (True, 0), done.stderr
