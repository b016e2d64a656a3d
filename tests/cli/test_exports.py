"""Files in the shapes that people bring give the tree of the clean data, and notes on the columns in use."""

import gzip
import json
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

PLAIN = "--time time --status status"


@pytest.fixture
def fit_file(longcart):
    def run(name, flags=PLAIN):
        status, out, err = longcart("fit", name, "--method", "corrected", "--json", *flags.split())
        assert status == 0, err
        return json.loads(out), err

    return run


def test_adam(fit, base, rules_of):
    data = base.assign(status=1 - base["status"]).set_axis(["USUBJID", "AVAL", "CNSR", "arm", "age"], axis=1)
    assert fit(data, "--time AVAL --status CNSR")[0]["rules"] == rules_of(base)


def test_cbioportal(fit_file, base, rules_of):
    data = base.assign(status=base["status"].map({0: "0:LIVING", 1: "1:DECEASED"}))
    data = data.set_axis(["PATIENT_ID", "OS_MONTHS", "OS_STATUS", "arm", "age"], axis=1)
    top = ["Patient\tMonths\tState\tArm\tAge", "STRING\tNUMBER\tSTRING\tSTRING\tNUMBER", "1\t1\t1\t1\t1"]
    Path("portal.txt").write_text("".join(f"#{line}\n" for line in top) + data.to_csv(sep="\t", index=False))
    assert fit_file("portal.txt", "--time OS_MONTHS --status OS_STATUS")[0]["rules"] == rules_of(base)


@pytest.mark.parametrize("gaps", [1, 90])
def test_bracketed_codes_however_common(fit, base, rules_of, gaps):
    clean = base.assign(dose=(base["age"] + 50 * (base["arm"] == "B")).mask(base.index < gaps))
    data = clean.assign(dose=clean["dose"].astype(object).fillna("[Not Available]")).drop(columns="arm")
    result, notes = fit(data)
    assert result["rules"] == rules_of(clean, ["age", "dose"])
    assert result["rules"][0]["rule"].startswith("dose <")
    assert "'[Not Available]', read as missing" in notes
    assert "Not Available" not in fit(data, f"{PLAIN} --vars age")[1]


def test_stages_with_letters_are_levels(fit, base, rules_of):
    data = base.assign(
        arm=np.where(base["arm"] == "A", ["1", "2", "3", "3"] * 40, ["4A", "4A", "4B", "4B"] * 40)
    )
    result = fit(data)[0]
    assert result["rules"] == rules_of(data)
    assert "arm in {4A, 4B}" in [leaf["rule"] for leaf in result["rules"]]


def test_twin_columns_harm_only_when_used(fit, refusal, base, rules_of):
    data = base.assign(a=base.index % 3, b=base.index % 5).rename(columns={"a": "seen", "b": "seen"})
    result, notes = fit(data, f"{PLAIN} --vars arm")
    assert (result["rules"], notes) == (rules_of(base, ["arm"]), "")
    assert "more than one column is named 'seen'" in refusal(data, f"{PLAIN} --vars seen")
    assert "Left out: 'id' (id-like); 'seen', 'seen (2)' (" in fit(data)[1]


def two_sheets(data, path):
    with pd.ExcelWriter(path) as book:
        data[["id", "age"]].to_excel(book, sheet_name="Screening", index=False)
        data.to_excel(book, sheet_name="Follow-up", index=False)


def merged_head(data, path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        data.to_excel(book, index=False, startrow=1)
        sheet = book.sheets["Sheet1"]
        sheet["A1"], sheet["B1"], sheet["D1"] = "Patient", "Outcome", "Baseline"
        sheet.merge_cells("B1:C1")
        sheet.merge_cells("D1:E1")


def description_row(data, path):
    described = pd.DataFrame([["Who it is", "Days followed", "How it ended", "Study arm", "Age at entry"]])
    pd.concat([described.set_axis(data.columns, axis=1), data]).to_csv(path, index=False)


WRITERS = {
    "a.csv.gz": lambda data, path: path.write_bytes(gzip.compress(data.to_csv(index=False).encode())),
    "sheets.xlsx": two_sheets,
    "merged.xlsx": merged_head,
    "described.csv": description_row,
    "decimal.parquet": lambda data, path: data.assign(time=data["time"].map(Decimal)).to_parquet(path),
    "index.parquet": lambda data, path: data.set_index("id", drop=False).to_parquet(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_other_layouts(fit_file, base, rules_of, name):
    WRITERS[name](base, Path(name))
    assert fit_file(name)[0]["rules"] == rules_of(base)


def test_a_formula_without_a_value_is_noted_if_its_column_is_used(fit_file, base):
    base.assign(age=base["age"].astype(object).mask(base.index < 3, "=1+1")).to_excel("a.xlsx", index=False)
    assert "formula" in fit_file("a.xlsx")[1]
    assert "formula" not in fit_file("a.xlsx", f"{PLAIN} --vars arm")[1]


def test_a_transport_file_with_two_data_sets(longcart, fit_file, base, rules_of):
    for name, rows in {"ONE": base[:60], "TWO": base}.items():
        pyreadstat.write_xport(rows, name, table_name=name, file_format_version=5)
    Path("two.xpt").write_bytes(Path("ONE").read_bytes() + Path("TWO").read_bytes()[240:])
    assert "--table ONE" in longcart("fit", "two.xpt", *PLAIN.split())[2]
    assert fit_file("two.xpt", f"{PLAIN} --table two")[0]["rules"] == rules_of(base)


@pytest.mark.parametrize("encoding", ["latin-1", "latin1"])
def test_a_transport_file_in_a_code_page(fit_file, base, rules_of, encoding):
    pyreadstat.write_xport(base.replace({"A": "Caf~"}), "a.xpt", file_format_version=5)
    Path("a.xpt").write_bytes(Path("a.xpt").read_bytes().replace(b"Caf~", "Café".encode("latin-1")))
    result = fit_file("a.xpt", f"{PLAIN} --encoding {encoding}")[0]
    assert result["rules"] == rules_of(base.replace({"A": "Café"}))


def test_a_files_labels_and_missing_codes_reach_the_tree(fit_file, base, rules_of):
    data = base.assign(arm=base["arm"].map({"A": 1, "B": 2}), age=base["age"].mask(base.index < 5, 999))
    pyreadstat.write_sav(
        data,
        "a.sav",
        column_labels={"arm": "Study arm"},
        variable_value_labels={"arm": {1: "A", 2: "B"}},
        missing_ranges={"age": [999]},
    )
    result = fit_file("a.sav", f"{PLAIN} --report r.html")[0]
    clean = base.assign(age=base["age"].mask(base.index < 5))
    assert result["rules"] == rules_of(clean)
    assert fit_file("a.sav", f"{PLAIN} --where age>0")[0]["nodes"][0]["n"] == 155
    assert "Study arm" in Path("r.html").read_text(encoding="utf-8")


def test_messages_name_flags_and_leave_a_users_words_alone(refusal, base):
    message = refusal(base.rename(columns={"age": "gvars"}), "--time time --status status --vars time gvars")
    assert "--vars" in message
    message = refusal(base.assign(status="event_ind"), "--time time --status status --event timevar")
    assert "--event 'timevar' never occurs in column 'status', which holds 'event_ind'" in message
