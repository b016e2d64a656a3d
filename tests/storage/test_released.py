"""What releases 0.1 and 0.2 saved and pickled opens whole. `released.py` made the fixtures."""

import json
import lzma
import pickle
from pathlib import Path

import pytest

from tests.storage.released import opened, plain, predicted_by_command, rows_of, views

FIXTURES = Path(__file__).parents[1] / "fixtures"
OLD = {
    (release, name): record
    for release in ("0.1", "0.2")
    for name, record in pickle.loads(
        lzma.decompress((FIXTURES / f"release-{release}.xz").read_bytes())
    ).items()
}
pytestmark = [
    pytest.mark.filterwarnings("ignore::longcart_py.LongCARTWarning"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
]


def cases(is_wanted):
    return pytest.mark.parametrize(("release", "name"), [key for key in OLD if is_wanted(key[1], OLD[key])])


def assert_holds(now, then, where):
    """All that was there is there still. Tables and dicts may have gained columns and keys."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{where} has lost {key}"
            assert_holds(now[key], value, f"{where}/{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for position, (a, b) in enumerate(zip(now, then, strict=True)):
            assert_holds(a, b, f"{where}/{position}")
    else:
        assert now == (pytest.approx(then, rel=1e-7, abs=1e-12) if isinstance(then, float) else then), where


def assert_shows(thing, name, recorded):
    expected, shown = json.loads(recorded), views(thing, rows_of(name))
    assert type(thing).__name__ == expected.pop("class")
    assert_holds({view: plain(shown[view]()) for view in expected}, expected, name)


@cases(lambda name, record: True)
def test_a_pickle_opens_whole_and_can_be_pickled_again(release, name):
    thing = pickle.loads(OLD[release, name]["pickle"])
    again = pickle.loads(pickle.dumps(thing))
    assert str(again) == str(thing)
    assert_shows(thing, name, OLD[release, name]["seen"])
    assert_shows(again, name, OLD[release, name]["seen"])


@cases(lambda name, record: "file" in record)
def test_a_file_opens_whole_and_can_be_saved_again(release, name, tmp_path):
    record, path = OLD[release, name], tmp_path / "saved"
    path.write_bytes(record["file"])
    if "predicted" in record:
        assert_holds(predicted_by_command(path, rows_of(name)), json.loads(record["predicted"]), name)
    opened(path, name).save(tmp_path / "again")
    assert_shows(opened(tmp_path / "again", name), name, record["seen in file"])


@cases(lambda name, _: name in {"survival by R's method", "longitudinal"})
def test_a_pickled_tree_validates_with_its_own_rows(release, name):
    tree = pickle.loads(OLD[release, name]["pickle"])
    assert tree.validate(replicates=20).leaves["node"].unique().tolist() == tree.rules()["node"].tolist()


@cases(lambda name, _: name.endswith((": competing", ": treatment", ": longitudinal")))
def test_a_pickled_validation_or_evaluation_goes_into_a_report(release, name, tmp_path):
    found = pickle.loads(OLD[release, name]["pickle"])
    found.result.report(tmp_path / "report.html", **{name.partition(":")[0]: found})
    assert found.tree.variables[0] in (tmp_path / "report.html").read_text(encoding="utf-8")
