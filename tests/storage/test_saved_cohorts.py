"""A tree with each cohort option comes back whole, from a file and from a pickle."""

import json
import pickle
from pathlib import Path

import pandas as pd
import pytest

from longcart_py import InputError, load
from longcart_py.storage import files
from tests.support import fit_quietly
from tests.survival.given import as_given

EVERYTHING = "entry rows weights competing gaps ties"


def tree(features, **more):
    data, options = as_given(1, features)
    data["id"] = "secret" + data["id"].astype(str)
    return data, fit_quietly(data, ["x", "stage", "group"], alpha=0.3, **options | more)


def views(out, data):
    tables = [out.Treeout, out.tests, out.parameters, out.rules(horizon=1), out.curves(start=0.5)]
    tables += [out.predict(data), out.predict_survival(data, [1, 2]), out.prune(depth=1).curves()]
    tables += [out.predict_risk(data).to_frame(), out.predict_rmst(data).to_frame()]
    if out.call.competing:
        tables.append(out.predict_incidence(data, [1, 2], cause=2))
    if out.call.entry:
        tables.append(out.predict_survival(data, [1, 2], by_subject=True))
    return tables


@pytest.mark.parametrize(
    ("features", "more"),
    [
        *[(name, {}) for name in ("entry", "entry rows", "weights", "copies", "competing ties", "gaps")],
        ("competing", {"split_on": "hazard", "maxdepth": 1}),
        ("entry rows copies gaps", {"missing": "stop"}),
        (EVERYTHING, {"time_dist": "weibull"}),
    ],
    ids=str,
)
def test_it_comes_back_whole(features, more, tmp_path):
    data, out = tree(features, **more)
    assert len(out.tree.nodes) > 1
    out.save(path := tmp_path / "tree.json")
    assert json.loads(path.read_text())["version"] == 3
    assert "secret" not in path.read_text()
    loaded, unpickled, expected = load(path), pickle.loads(pickle.dumps(out)), views(out, data)
    assert loaded.ds is None
    assert unpickled.ds.equals(out.ds)
    for again in (loaded, unpickled):
        assert (str(again), again.call, again.tree.settings) == (str(out), out.call, out.tree.settings)
        for ours, original in zip(views(again, data), expected, strict=True):
            pd.testing.assert_frame_equal(ours, original, check_exact=False, rtol=1e-12, atol=0)


def test_a_version_1_file_gains_the_defaults_and_is_saved_in_the_newest_version(appendix_d, tmp_path):
    path = Path(__file__).parents[1] / "fixtures" / "survival-v1.json"
    assert json.loads(path.read_text())["version"] == 1
    old = load(path)
    assert (old.call, old.fitted.spec) == (appendix_d.call, appendix_d.fitted.spec)
    assert (old.tree.settings.missing, old.tree.settings.maxdepth) == ("stop", None)
    old.save(new := tmp_path / "tree.json")
    assert json.loads(new.read_text())["version"] == 3
    assert load(new).curves(start=365).equals(appendix_d.curves(start=365))


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("entry", 99, "ends before its entry"),
        ("weight", 0, "a weight is wrong"),
        ("outcome", 9, "outcome is unknown"),
        ("subject", -1, "subject is unknown"),
        ("time", 98, "overlap|out of order"),
        ("sizes", 1, "ragged"),
    ],
)
def test_rows_that_cannot_be_right_are_damage(column, value, cause, tmp_path):
    tree(EVERYTHING)[1].save(path := tmp_path / "tree.json")
    content = json.loads(path.read_text())["content"]
    content["rows"][column][0] = value
    files.save(content, path)
    with pytest.raises(InputError, match=f"damaged: .*({cause})"):
        load(path)
