"""An export gives the tree that its clean table gives."""

import gzip
from decimal import Decimal

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from longcart_py import DataWarning, SurvCART, load, plot, read_table
from tests.support import fit, fit_quietly, groups

CLEAN = groups(["A", "B"], [300, 70], 60).rename(columns={"x": "arm"})
CLEAN = CLEAN.assign(time=np.ceil(CLEAN["time"]), age=40 + np.arange(120) * 7 % 37)
CLEAN.loc[::4, "status"] = 0
CSV = CLEAN.to_csv(index=False, lineterminator="\n")


def rules(data, gvars=("arm", "age")):
    return fit(data, gvars, method="corrected").rules()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv.gz", gzip.compress(CSV.encode())),
        (
            "twins.csv",
            "".join(f"{line},{'note' if i == 0 else i},note\n" for i, line in enumerate(CSV.split())),
        ),
        ("decimal.parquet", CLEAN.assign(time=CLEAN["time"].map(Decimal)).to_parquet()),
        ("index.parquet", CLEAN.set_index("arm", drop=False).to_parquet()),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_without_a_note(read, name, content):
    found = rules(read(content, name, columns=list(CLEAN)))
    assert found["rule"].tolist() == ["arm in {A}", "arm in {B}"]
    assert found.equals(rules(CLEAN))


def test_a_portals_comments_and_worded_status(read):
    worded = CLEAN.assign(status=CLEAN["status"].map({0: "0:LIVING", 1: "1:DECEASED"}))
    top = "#Arm\tMonths\tVital state\tAge\n#STRING\tNUMBER\tSTRING\tNUMBER\n#1\t1\t1\t1\n"
    with pytest.warns(DataWarning, match="skipped 3 lines above"):
        data = read(top + worded.to_csv(sep="\t", index=False), "portal.txt")
    assert fit(data, ["arm"], event_ind="1:DECEASED", method="corrected").rules().equals(rules(CLEAN))


@pytest.mark.parametrize("gaps", [1, 160])
def test_numbers_stay_numbers_however_many_are_not_available(read, gaps):
    data = groups([10, 30, 45, 60], [300, 300, 40, 40], 30)
    data = pd.concat([data, groups([np.nan], [100], gaps)], ignore_index=True)
    with pytest.warns(DataWarning, match=f"'x' has {gaps} cells? with '.Not Available.', read as missing"):
        out = fit_quietly(read(data.to_csv(index=False, na_rep="[Not Available]")), method="corrected")
    assert out.rules()["rule"].tolist() == ["x < 45", "x >= 45"]
    assert out.rules().equals(fit_quietly(data, method="corrected").rules())


def test_stages_with_letters_are_levels(read):
    with pytest.warns(DataWarning, match="its values are levels"):
        data = read(groups(["1", "2", "3", "4A", "4B"], [9, 9, 9, 1, 1]).to_csv(index=False))
    with pytest.warns(DataWarning, match="levels with no order"):
        assert rules(data, ["x"])["rule"].tolist() == ["x in {1, 2, 3}", "x in {4A, 4B}"]


@pytest.mark.parametrize("kind", ["sav", "dta", "xport"])
def test_variable_labels_reach_the_figures_of_a_saved_tree(tmp_path, kind):
    labels = {"arm": "Planned treatment", "time": "Days followed"}
    path = tmp_path / f"a.{kind.replace('xport', 'xpt')}"
    getattr(pyreadstat, f"write_{kind}")(CLEAN, path, column_labels=labels)
    SurvCART(read_table(path), None, "time", "status", ["arm"]).save(tmp_path / "tree.json")

    def words(**options):
        figure = plot(load(tmp_path / "tree.json"), **options).figure
        return " ".join(
            " ".join(t.get_text() for t in figure.findobj(lambda a: hasattr(a, "get_text"))).split()
        )

    assert "Planned treatment" in (shown := words())
    assert "Days followed" in shown
    assert "Planned" not in (shown := words(labels={"arm": "Group"}))
    assert "Group" in shown


def test_a_labelled_status_answers_to_its_code_and_to_its_label(tmp_path):
    labels = {"status": {0: "Alive", 1: "Dead"}}
    pyreadstat.write_sav(CLEAN, tmp_path / "a.sav", variable_value_labels=labels)
    data = read_table(tmp_path / "a.sav")
    assert "Event: status = 1 (Dead)" in str(fit(data, ["arm"]))
    assert rules(data).equals(rules(CLEAN))
    assert fit(data, ["arm"], event_ind="Dead", method="corrected").rules().equals(rules(CLEAN))
