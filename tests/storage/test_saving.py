import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from longcart_py import InputError, KMPlot, LongCART, ProfilePlot, load, plot
from longcart_py.plots.style import png
from longcart_py.storage import files
from r_reference.simulate import SURVIVAL_COVARIATES, Survival
from tests.support import fit_quietly, groups

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def path(tmp_path, appendix_d):
    appendix_d.save(path := tmp_path / "tree.json")
    return path


def assert_same(loaded, out, data):
    assert str(loaded) == str(out)
    for view in (lambda o: o.Treeout, lambda o: o.as_r().Treeout, lambda o: o.tests, lambda o: o.rules()):
        pd.testing.assert_frame_equal(view(loaded), view(out), check_exact=True)
    pd.testing.assert_frame_equal(loaded.predict(data), out.predict(data), check_exact=True)
    assert png(lambda: plot(loaded), 30) == png(lambda: plot(out), 30)


def test_a_survival_tree_comes_back_whole(tmp_path):
    data = Survival("saved", 900, 2, times="near", missing=0.05, coding="0/1/2")()
    data["arm"] = data["arm"].map({0: "é", 1: '"b"'})
    out = fit_quietly(data, SURVIVAL_COVARIATES, event_ind=np.int64(2), cens_dist="weibull")
    out.save(tmp_path / "tree.json")
    loaded = load(tmp_path / "tree.json")
    assert_same(loaded, out, data)
    assert loaded.predict_survival(data, [0.3, 1]).equals(out.predict_survival(data, [0.3, 1]))
    assert loaded.predict_risk(data).equals(out.predict_risk(data))
    assert str(loaded.prune(penalty=20)) == str(out.prune(penalty=20))
    assert png(lambda: KMPlot(loaded, 2), 30) == png(lambda: KMPlot(out, 2), 30)


def test_infinite_cuts_and_missing_fits_come_back(tmp_path):
    data = groups([0, np.inf], [1, 9]).assign(time=lambda d: d["time"].where(d["x"] == 0, 50))
    out = fit_quietly(data, time_dist="weibull")
    assert out.Treeout["index"][0] == np.inf
    out.save(tmp_path / "tree.json")
    assert_same(load(tmp_path / "tree.json"), out, data)


def test_a_longitudinal_tree_comes_back_whole(tmp_path, visits):
    out = LongCART(
        visits, "id", "y ~ time + I(time^2) + factor(stage) + base", ["age", "arm"], method="corrected"
    )
    out.save(tmp_path / "tree.json")
    loaded = load(tmp_path / "tree.json")
    assert_same(loaded, out, visits)
    assert png(lambda: ProfilePlot(loaded, "time")[0], 30) == png(lambda: ProfilePlot(out, "time")[0], 30)


def test_version_1_files_open(appendix_d, gbsg2, long_tree, visits):
    survival, longitudinal = load(FIXTURES / "survival-v1.json"), load(FIXTURES / "longitudinal-v1.json")
    for loaded, out in ((survival, appendix_d), (longitudinal, long_tree)):
        assert str(loaded) == (FIXTURES / f"{loaded.codec.kind}-v1.txt").read_text(encoding="utf-8")
        # The corrected test has changed since, and a saved tree keeps the numbers that it had.
        moved = ["statistic", "p (Instability)", "pval", "log_pval", "adjusted"] * (out.method == "corrected")
        for table in ("Treeout", "tests"):
            pd.testing.assert_frame_equal(
                *(
                    getattr(x, table).drop(columns=[*moved, "statistics"], errors="ignore")
                    for x in (loaded, out)
                )
            )
        saved = json.loads((FIXTURES / f"{loaded.codec.kind}-v1.json").read_text())["content"]["tree"][
            "nodes"
        ]
        assert loaded.tests["log_pval"].dropna().tolist() == [
            float(t["log_p"]) for n in saved for t in n["tests"]
        ]
    pd.testing.assert_frame_equal(
        survival.predict_survival(gbsg2, 999), appendix_d.predict_survival(gbsg2, 999)
    )
    pd.testing.assert_frame_equal(longitudinal.predict(visits), long_tree.predict(visits))


@pytest.mark.parametrize("name", ["survival", "cohort", "treatment", "longitudinal"])
def test_version_2_files_give_the_numbers_of_the_trees_that_wrote_them(name):
    expected = pd.read_csv(FIXTURES / f"{name}-v2.csv")
    rules = load(FIXTURES / f"{name}-v2.json").rules()[expected.columns]
    pd.testing.assert_frame_equal(rules, expected, check_dtype=False, rtol=1e-8)


def test_no_rows_are_saved(tmp_path):
    data = groups([0, 1], [1, 5]).assign(id=[f"secret{i}" for i in range(80)], z=np.arange(80) % 9 + 0.123456)
    fit_quietly(data, ["x", "z"], patid="id").save(tmp_path / "tree.json")
    text = (tmp_path / "tree.json").read_text()
    assert "secret" not in text
    assert ".123456" not in text
    assert load(tmp_path / "tree.json").ds is None


def test_a_failed_write_keeps_the_old_file(path, appendix_d, monkeypatch):
    before = path.read_bytes()

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        appendix_d.prune(depth=0).save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_reformatting_is_no_damage(path, appendix_d):
    path.write_text(json.dumps(json.loads(path.read_text()), indent=4), encoding="utf-8-sig")
    assert str(load(path)) == str(appendix_d)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:900], "not valid JSON"),
        (lambda text: "[" * 100_000, "not valid JSON"),
        (lambda text: "9" * 5000, "not valid JSON"),
        (lambda text: "[]", "not a saved tree"),
        (lambda text: text.replace('"cut":10.0', '"cut":11.0'), "checksum"),
        (lambda text: text.replace('"version":3', '"version":99'), "version 99, newer.*Upgrade"),
    ],
)
def test_damaged_files(path, damage, message):
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=message):
        load(path)


def resigned(path, edit):
    saved = json.loads(path.read_text())
    edit(saved["content"])
    path.write_text(json.dumps(saved | {"sha256": files.checksum(saved["content"])}))
    return path


@pytest.mark.parametrize(
    "edit",
    [
        lambda content: content["tree"]["nodes"].pop(),
        lambda content: content["tree"]["nodes"][0].update(n="686"),
        lambda content: content["tree"]["nodes"][0].update(n=10**12),
        lambda content: content["tree"]["nodes"][0].update(choice=None),
        lambda content: content["life_tables"][3]["events"].__setitem__(0, 10**12),
        lambda content: content["life_tables"][3]["time"].reverse(),
        lambda content: content["model"].update(time_dist="cox"),
        lambda content: content.update(kind="forest"),
    ],
)
def test_a_valid_checksum_does_not_excuse_nonsense(path, edit):
    with pytest.raises(InputError, match="damaged"):
        load(resigned(path, edit))


def test_a_saved_formula_runs_no_code(tmp_path, long_tree):
    long_tree.save(path := tmp_path / "tree.json")
    resigned(path, lambda content: content["model"].update(fixed=f"y ~ I(open('{tmp_path / 'ran'}', 'w'))"))
    with pytest.raises(InputError, match="damaged"):
        load(path)
    assert not (tmp_path / "ran").exists()


def test_the_size_limit_holds_both_ways(path, appendix_d, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="larger than"):
        load(path)
    with pytest.raises(InputError, match="needs more than"):
        appendix_d.save(path)
