import copy
import io
import json
import lzma
import pickle
import re
from pathlib import Path

import pytest

import longcart_py
from longcart_py import InputError, load
from tests.storage.seen import seen

# Under each name, the bytes that the release with format version 1 wrote, and what it showed of them.
OLD = pickle.loads(lzma.decompress((Path(__file__).parents[1] / "fixtures" / "pickles-v1.xz").read_bytes()))


class Noting(pickle.Unpickler):
    def __init__(self, data):
        super().__init__(io.BytesIO(data))
        self.ours = set()

    def find_class(self, module, name):
        if module.startswith("longcart_py"):
            self.ours.add(f"{module}.{name}")
        return super().find_class(module, name)


def assert_shows(now, then):
    """Values are equal. In the texts for reading, a number may be printed with more or fewer digits."""
    texts = []
    for shown in (now, then):
        lines = shown.pop("printed", [])
        if "summary" in shown.get("rules", {}).get("columns", ()):
            lines += [row.pop(shown["rules"]["columns"].index("summary")) for row in shown["rules"]["data"]]
        texts.append(re.split(r"(\d+(?:\.\d+)?)", "\n".join(lines)))
    assert now == then
    assert texts[0][::2] == texts[1][::2]
    for pair in zip(texts[0][1::2], texts[1][1::2], strict=True):
        decimals = min(len(number.partition(".")[2]) for number in pair)
        assert abs(float(pair[0]) - float(pair[1])) <= 0.5 * 10.0**-decimals


@pytest.mark.parametrize("name", OLD)
def test_an_old_pickle_opens_whole_and_is_pickled_again_by_one_fixed_name(name):
    data, expected = OLD[name]
    result = pickle.loads(data)
    assert_shows(seen(result), json.loads(expected))
    reader = Noting(pickle.dumps(result))
    again = reader.load()
    assert reader.ours == {"longcart_py._restore"}
    assert type(again) is type(result)
    assert_shows(seen(again), json.loads(expected))


@pytest.mark.parametrize("name", ["survival", "stranded", "longitudinal"])
def test_an_old_pickle_saves_draws_and_reports(name, tmp_path):
    result = pickle.loads(OLD[name][0])
    result.save(tmp_path / "tree.json")
    assert str(load(tmp_path / "tree.json")) == str(result)
    result.report(tmp_path / "report.html")
    assert result.varnam[0] in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_copies_keep_the_rows_and_the_source(appendix_d):
    original = copy.copy(appendix_d)
    original.source = {"where": ["arm", "A"]}
    clone = copy.deepcopy(original.prune(depth=1))
    assert clone.source == original.source != appendix_d.source
    assert clone.ds.equals(original.ds)
    assert clone.ds is not original.ds


def test_a_pickle_from_a_newer_release_says_so(appendix_d):
    restore, (content, version, rows) = appendix_d.__reduce__()
    assert restore is longcart_py._restore
    with pytest.raises(InputError, match=f"version {version + 1}, newer"):
        restore(content, version + 1, rows)
