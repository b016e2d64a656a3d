"""A split on censoring is marked wherever it shows, and a split on survival is not."""

import json

import numpy as np
import pandas as pd
import pytest

from longcart_py import KMPlot, SurvCART, load, plot
from longcart_py.cli.main import main
from longcart_py.plots import style
from tests.plots.reading import by_gid, table_after, words

CALL = {"timevar": "time", "censorvar": "status", "cens_dist": "exponential", "method": "corrected"}


@pytest.fixture(scope="module")
def data():
    """Stage 1 shortens survival. Within stage 0, site 1 loses its patients early."""
    rng = np.random.default_rng(1)
    stage, site = np.repeat([0, 1], 300), np.tile([0, 1], 300)
    event = rng.exponential(np.where(stage, 5, 100))
    lost = np.where(stage, np.inf, rng.exponential(np.where(site, 40, 300)))
    return pd.DataFrame({"time": np.minimum(event, lost), "status": 1 * (event < lost)}).assign(
        stage=stage, site=site, both=np.where(stage, 0, 1 + site)
    )


@pytest.fixture(scope="module")
def out(data):
    return SurvCART(data, gvars=["stage", "site"], alpha=0.001, **CALL)


def test_prints_and_rules(out, data, tmp_path, capsys):
    out.save(tmp_path / "tree.json")
    lines = str(load(tmp_path / "tree.json")).splitlines()
    assert [line.split("]")[0][-1] for line in lines if "; splits on censoring, p" in line] == ["2"]
    assert [line.split("]")[0][-1] for line in lines if "; splits, p" in line] == ["1"]
    assert out.rules().set_index("node")["censoring.splits"].to_dict() == {4: "site", 5: "site", 3: ""}
    SurvCART(data, gvars=["stage", "site"], alpha=0.001, print=True, **CALL)
    told = capsys.readouterr().out
    assert "Split on censoring: site" in told
    assert "Split: stage" in told


def test_a_tree_that_lost_the_split_has_no_mark(out):
    top = out.prune(depth=1)
    assert "on censoring" not in str(top)
    assert "censoring.splits" not in top.rules()
    assert by_gid(plot(top), "note") == []


def test_figures(out, data):
    ax = plot(out)
    boxes = [by_gid(ax, f"node {i}")[0] for i in (1, 2)]
    assert [box.get_text() for box in boxes] == ["stage\np < 0.001", "site\ncensoring, p < 0.001"]
    assert [box.get_bbox_patch().get_linestyle() == "--" for box in boxes] == [False, True]
    assert "on censoring" in by_gid(ax, "note")[0].get_text()

    def marks(tree):
        texts = [" ".join(entry.get_text().split()) for entry in KMPlot(tree).get_legend().texts]
        return [text.partition(" (")[2] for text in texts]

    assert marks(out) == ["censoring)", "censoring)", ""]
    twice = SurvCART(data, gvars=["both"], alpha=0.001, **CALL)
    assert marks(twice) == ["", "partly censoring)", "partly censoring)"]


def test_report(out, tmp_path, monkeypatch):
    monkeypatch.setattr(style, "png", lambda draw, dpi: bytes(24))
    out.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The split at node 2 (site) is on censoring" in words(page)
    assert "splits on site (censoring)" in page
    assert "splits on stage (censoring)" not in page
    assert [row[2] for row in table_after(page, "Rules")] == ["Split on censoring", "site", "site", ""]


def test_json(data, tmp_path, capsys):
    data.to_csv(tmp_path / "data.csv", index=False)
    flags = "--time time --status status --vars stage site --cens-dist exponential --alpha 0.001 --json"
    assert main(["fit", str(tmp_path / "data.csv"), "--method", "corrected", *flags.split()]) == 0
    nodes = json.loads(capsys.readouterr().out)["nodes"]
    assert [node["split.on"] for node in nodes] == ["event", "censoring", None, None, None]
