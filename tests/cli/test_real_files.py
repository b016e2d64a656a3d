"""Files in the shapes that people bring give the right tree, or advice that leads to it."""

import io
import json
import os
import re
import shlex
import threading
from pathlib import Path

import joblib
import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pyarrow.parquet
import pyreadstat
import pytest

from longcart_py import InputError, SurvCART, load, read_table
from longcart_py.estimator import SurvCARTEstimator, functions
from tests.support import quietly

PLAIN = "--time time --status status"
R_FILES = Path(__file__).parents[1] / "fixtures" / "typed-columns.rda"


@pytest.fixture
def run(longcart):
    """Fit a file that is there already."""

    def fit(file, flags=PLAIN):
        status, out, err = longcart("fit", file, "--method", "corrected", "--json", *shlex.split(flags))
        assert status == 0, err
        return json.loads(out), err

    return fit


def counts(result):
    return result["nodes"][0]["n"], result["nodes"][0]["D"]


def advice(notes, flag):
    return re.search(rf"(?:give|add|with) ({flag}[^,.]*)", notes)[1]


def test_a_censoring_flag_is_questioned_first_and_apart_and_never_flipped(fit, base):
    data = base.assign(time=base["time"].clip(upper=150), status=1 * (base["time"] >= 150))
    result, notes = fit(data)
    assert counts(result)[1] == data["status"].sum()
    assert re.match(
        r"longcart: warning: Column 'status' may be read the wrong way round.*\n\nlongcart: note", notes
    )
    result, notes = fit(data, f"{PLAIN} {advice(notes, '--event')}")
    assert (counts(result)[1], "warning" in notes) == ((data["status"] == 0).sum(), False)


def test_leaks_are_left_out_unless_they_are_named(fit, base):
    rng = np.random.default_rng(0)
    later = base["time"] + base["status"] * rng.integers(2, size=160) * rng.integers(300, size=160)
    entered = rng.integers(1000, size=160)
    data = base.assign(
        t2=later,
        e2=base["status"] * (rng.random(160) < 0.7),
        day_in=entered,
        day_out=entered + base["time"],
        paid=base["time"] * rng.uniform(15, 45, 160),
    )
    assert fit(data)[0]["settings"]["vars"] == ["arm", "age", "day_in"]
    assert fit(data, f"{PLAIN} --drop t2 day_in")[0]["settings"]["vars"] == ["arm", "age"]
    result, notes = fit(data, f"{PLAIN} --vars age day_out")
    assert (result["settings"]["vars"], "leak through 'day_out'" in notes) == (["age", "day_out"], True)


def test_what_is_known_only_after_a_transplant_is_left_out(fit, base):
    rng = np.random.default_rng(0)
    wait = pd.Series(rng.exponential(60, 160).round()).where(lambda days: days < base["time"])
    data = base.assign(wait_days=wait, operated=1 * wait.notna(), match=wait * 0 + rng.normal(size=160))
    assert fit(data)[0]["settings"]["vars"] == ["arm", "age"]


def workbook(data, path="data.xlsx"):
    book = openpyxl.Workbook()
    for row in [list(data.columns), *data.astype(object).to_numpy().tolist()]:
        book.active.append(row)
    book.save(path)
    return book


def test_merged_cells_hold_for_all_their_rows(run, base, rules_of):
    book = workbook(rows := base.loc[base.index.repeat(3)])
    for first in range(2, len(rows) + 2, 3):
        for column in "AD":
            book.active.merge_cells(f"{column}{first}:{column}{first + 2}")
    book.save("data.xlsx")
    result, notes = run("data.xlsx")
    assert (counts(result)[0], "Subjects are repeated" in notes) == (480, True)
    assert run("data.xlsx", f"{PLAIN} {advice(notes, '--first-row')}")[0]["rules"] == rules_of(base)


def test_ids_that_are_mostly_blank(fit, base, rules_of):
    rows = base.loc[base.index.repeat(3)]
    notes = fit(rows := rows.assign(id=rows["id"].mask(rows["id"].duplicated())))[1]
    assert fit(rows, f"{PLAIN} {advice(notes, '--where')}")[0]["rules"] == rules_of(base)


def test_sums_stray_cells_and_escapes_in_a_workbook(run, base, rules_of):
    book = workbook(base.replace("A", "A_x000D_\nfirst"))
    book.active.append([None, int(base["time"].sum()), int(base["status"].sum())])
    book.active["XFD1000000"] = book.active["A900000"] = " "
    book.save("data.xlsx")
    result, notes = run("data.xlsx")
    assert result["rules"] == rules_of(base.replace("A", "A\nfirst"))
    assert "left out 1 row of sums" in notes


def test_evaluate_reads_statuses_as_fit_does(longcart, base):
    words = base["status"].map({0: "Alive", 1: "Dead"})
    base.assign(status=words).to_csv("a.csv", index=False)
    base.assign(status=words.mask(base.index % 3 == 0, words.str.upper())).to_csv("b.csv", index=False)
    longcart("fit", "a.csv", *PLAIN.split(), "--save", "tree.json")
    assert longcart("evaluate", "tree.json", "a.csv")[1] == longcart("evaluate", "tree.json", "b.csv")[1]


def writers(data, narrow):
    """Each format's file of one table, with the measurements in 32 bits if it is to be `narrow`."""
    floats = data.select_dtypes(float).columns
    single = data.astype(dict.fromkeys(floats, np.float32)) if narrow else data
    widened = single.astype(dict.fromkeys(floats, float))
    return {
        "csv": lambda path: widened.to_csv(path, index=False),
        "xlsx": lambda path: widened.to_excel(path, index=False),
        "parquet": single.to_parquet,
        "feather": single.astype(dict.fromkeys(floats, "Float32" if narrow else "Float64")).to_feather,
        "dta": lambda path: single.to_stata(path, write_index=False),
        "sav": lambda path: pyreadstat.write_sav(widened, path),
        "xpt": lambda path: pyreadstat.write_xport(widened, path),
    }


@pytest.mark.parametrize("seed", range(3))
def test_one_table_in_every_format_and_width(longcart, run, seed):
    rng = np.random.default_rng(seed)
    x, z = rng.integers(1, 40, 300) / 10, np.round(rng.integers(-9, 9, 300) * 0.07, 2)
    flag = rng.integers(2, size=300).astype(np.int8 if seed else float)
    time = np.round(rng.exponential(np.exp(3 - (x > 1) - (z > -0.2) + flag)) + 0.1, 1)
    data = pd.DataFrame({"time": time, "status": 1 * (rng.random(300) < 0.9), "x": x, "z": z, "flag": flag})
    with quietly():
        out = SurvCART(data, None, "time", "status", ["x", "z", "flag"], method="corrected")
        narrow = data.astype(np.float32)
        assert (
            SurvCART(narrow, None, "time", "status", ["x", "z", "flag"], method="corrected")
            .rules()
            .equals(out.rules())
        )
    out.save("tree.json")
    nodes, rules = out.apply(data), out.rules()
    assert len(rules) > 3
    assert out.apply(narrow).equals(nodes)
    for leaf in rules.itertuples():
        assert data.eval(" & ".join(f"({part})" for part in leaf.rule.split(" & "))).equals(
            nodes == leaf.node
        )
    for is_narrow in (False, True):
        for suffix, write in writers(data, is_narrow).items():
            write(file := f"data.{suffix}")
            assert [leaf["rule"] for leaf in run(file)[0]["rules"]] == rules["rule"].tolist(), file
            assert (
                counts(run(file, f"{PLAIN} --where x<=1.1 z>=-0.07")[0])[0]
                == ((x <= 1.1) & (z >= -0.07)).sum()
            )
            assert (
                pd.read_csv(io.StringIO(longcart("predict", "tree.json", file)[1]))["node"].tolist()
                == nodes.tolist()
            )


def test_a_cut_that_was_saved_in_32_bits_sends_its_own_value_right(base):
    data = base.assign(x=np.where(base["arm"] == "A", 0.9, float(np.float32(1.1))))
    out = SurvCART(data, None, "time", "status", ["x"], method="corrected")
    assert out.apply(pd.DataFrame({"x": [1.1, 1.0999999]})).tolist() == [3, 2]


def test_predict_gives_the_users_columns_back_as_typed(longcart, fit, base):
    fit(base, f"{PLAIN} --save tree.json")
    lines = [
        "arm,zip,icd,nhs,region,lot,z",
        "A,01005,250.10,49123456789012345678,NA,12E3,-1.50",
        "B,2,250.1,49123456789012345679,,13E1,3",
    ]
    Path("new.csv").write_text("\n".join(lines))
    written = longcart("predict", "tree.json", "new.csv")[1].splitlines()
    assert all(ours.startswith(f"{theirs},") for ours, theirs in zip(written, lines, strict=True))
    first = json.loads(longcart("predict", "tree.json", "new.csv", "--json")[1])[0]
    assert (first["zip"], first["lot"], first["z"]) == ("01005", "12E3", -1.5)


def test_the_types_of_r():
    frame = read_table(R_FILES, table="typed")
    for name in ("weeks", "secs"):
        assert frame[name].tolist() == [pd.Timedelta(days=7), pd.Timedelta(days=14), pd.Timedelta(days=21)]
    assert frame["region"].fillna("?").tolist() == ["NA", "EU", "?"]
    assert frame["clock"].astype(str).tolist()[:2] == ["2015-01-02 03:04:05", "1969-12-31 00:00:00"]
    assert frame["states.status"].tolist() == ["censored", "relapse", "death"]
    for kind in ("left", "interval"):
        with pytest.raises(InputError, match=f"{kind}-censored"):
            read_table(R_FILES, table=kind)


def test_the_types_of_spss_stata_and_spark(longcart):
    pyreadstat.write_sav(pd.DataFrame({"t": [77 * 3600.0]}), "a.sav", variable_format={"t": "TIME8"})
    assert read_table("a.sav")["t"].tolist() == [pd.Timedelta(hours=77)]
    pyreadstat.write_dta(pd.DataFrame({"d": [366.0]}), "a.dta", variable_format={"d": "%tdDD/NN/CCYY"})
    assert read_table("a.dta")["d"].tolist() == [pd.Timestamp("1961-01-01")]
    far = pyarrow.table({"d": np.array(["9999-12-31"], "datetime64[us]")})
    pyarrow.parquet.write_table(far, "a.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert read_table("a.parquet")["d"].dt.year.tolist() == [9999]


def test_old_stata_files_name_no_encoding(longcart):
    def write(encoding):
        pd.DataFrame({"site": ["Омск".encode(encoding).decode("latin-1")]}).to_stata(
            "a.dta", write_index=False, version=117
        )

    write("utf-8")
    assert read_table("a.dta")["site"].tolist() == ["Омск"]
    write("cp1251")
    with pytest.warns(UserWarning, match="is not UTF-8"):
        read_table("a.dta")
    assert read_table("a.dta", encoding="cp1251")["site"].tolist() == ["Омск"]


def test_columns_that_are_lined_up_with_spaces(run, base, rules_of):
    base.to_string("data.txt", index=False)
    assert run("data.txt")[0]["rules"] == rules_of(base)


def test_no_default_covariate_stops_a_fit(fit, base):
    data = pd.concat([base] * 14, ignore_index=True).drop(columns="id")
    data = data.assign(
        time=data["time"] + data.index / 1e4,
        town=[f"T{i // 2}" for i in data.index],
        lab=(data.index * 37 % 83).astype(str).where(data.index > 0, "pending"),
        subtype=np.random.default_rng(0).choice(["1", "2", "4mut", "4wt", "10"], len(data)),
        ctr_id=data.index % 25,
    )
    result, notes = fit(data)
    kinds = {test["var"]: test["kind"] for test in result["tests"]}
    assert kinds == {"age": "continuous"} | dict.fromkeys(["arm", "subtype", "ctr_id"], "categorical")
    assert "'town' (more than 1,000 levels); 'lab' (numbers, but for 'pending'" in notes
    assert "lab" in fit(data, f"{PLAIN} --na pending")[0]["settings"]["vars"]


def test_nominal_codes(fit, longcart, base):
    data = base.assign(
        race=np.where(base["arm"] == "A", 2 * (base.index % 3) + 1, 2 * (base.index % 4 // 2) + 2)
    )
    result, _ = fit(data.drop(columns="arm"), f"{PLAIN} --nominal race --save tree.json")
    assert [leaf["rule"] for leaf in result["rules"]] == ["race in {1, 3, 5}", "race in {2, 4}"]
    assert (
        pd.read_csv(io.StringIO(longcart("predict", "tree.json", "data.csv")[1]))["node"].tolist()
        == [2, 3] * 80
    )


def test_a_code_that_numbers_blocks_of_rows_gets_advice_that_works(fit, base):
    notes = fit(data := base.assign(herd=base.index // 5))[1]
    assert (
        fit(data, f"{PLAIN} {advice(notes, '--cluster').split(' or ')[0]}")[0]["settings"]["cluster"]
        == "herd"
    )


def on_calendar(base):
    began = pd.Timestamp("2011-01-01") + pd.to_timedelta(base.index * 3, unit="D")
    return base.assign(began=began, ended=began + pd.to_timedelta(base["time"], unit="D")).drop(
        columns="time"
    )


@pytest.mark.parametrize("dated", [False, True])
def test_the_advice_on_start_stop_rows_works(fit, base, rules_of, dated):
    data = on_calendar(base := base[base["time"] > 2].reset_index(drop=True))
    if not dated:
        data = data.assign(began=0, ended=base["time"])
    middle = data["began"] + (pd.Timedelta(days=2) if dated else 2)
    rows = pd.concat([data.assign(ended=middle, status=0), data.assign(began=middle)]).sort_index(
        kind="stable"
    )
    notes = fit(rows, flags := "--start began --end ended --status status")[1]
    assert fit(rows, f"{flags} {advice(notes, '--id')}")[0]["rules"] == rules_of(base)


def test_a_filled_date_is_the_event(fit, longcart, base, rules_of):
    data, died = on_calendar(base), base["status"] == 1
    data = data.assign(died_on=data["ended"].where(died), seen_on=data["ended"].mask(died)).drop(
        columns=["ended", "status"]
    )
    for ends in ("died_on seen_on", "seen_on died_on"):
        assert fit(data, f"--start began --end {ends} --save tree.json")[0]["rules"] == rules_of(base)
    assert "seem to be the subjects" in longcart("evaluate", "tree.json", "data.csv")[2]
    longest = (pd.Timestamp("2012-05-01") - data["began"]).dt.days
    closed = base.assign(
        time=np.minimum(base["time"], longest), status=1 * (died & (base["time"] <= longest))
    )
    assert fit(data, "--start began --end died_on seen_on --closing-date 2012-05-01")[0]["rules"] == rules_of(
        closed
    )
    closed["time"] = closed["time"].where(died, longest)
    assert fit(data, "--start began --end died_on --closing-date 2012-05-01")[0]["rules"] == rules_of(closed)


@pytest.mark.parametrize("origin", ["1960-01-01", "1970-01-01", "1899-12-30"])
def test_dates_that_lost_their_format(fit, base, rules_of, origin):
    data = on_calendar(base).assign(ended=lambda d: (d["ended"] - pd.Timestamp(origin)).dt.days)
    result, notes = fit(data, "--start began --end ended --status status")
    assert (result["rules"], f"days since {origin}" in notes) == (rules_of(base), True)


def test_intervals_and_thousands_of_codes_are_refused(refusal, base):
    data = base.assign(left=base["time"], right=base["time"] + 30)
    assert "Interval- and left-censored" in refusal(data, "--time left right")
    data = pd.concat([base] * 20, ignore_index=True).assign(
        code=lambda d: d.index, status=lambda d: d.index % 3
    )
    assert "3,200 levels" in refusal(data, f"{PLAIN} --vars code --categorical code --competing 2")


def test_the_tree_refuses_a_huge_array(base, monkeypatch):
    monkeypatch.setattr(functions, "_MOST_VALUES", 1000)
    with pytest.raises(InputError, match="return_array would need"):
        SurvCARTEstimator().fit(base[["age"]], base[["status", "time"]]).predict_survival_function(
            base[["age"]], True
        )


@pytest.fixture
def tree(base):
    return SurvCART(base, None, "time", "status", ["arm"], method="corrected")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
def test_saving_to_a_pipe(tree, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    read = []
    (reader := threading.Thread(target=lambda: read.append(pipe.read_text()), daemon=True)).start()
    tree.save(pipe)
    reader.join(10)
    assert (pipe.is_fifo(), json.loads(read[0])["format"]) == (True, "longcart-py tree")


def test_a_tool_may_rewrite_a_saved_tree(tree, tmp_path):
    tree.save(path := tmp_path / "tree.json")
    saved = json.loads(
        path.read_text(), parse_float=lambda text: int(x) if (x := float(text)).is_integer() else x
    )
    path.write_text(json.dumps(saved, indent=2, sort_keys=True))
    assert load(path).rules().equals(tree.rules())


@pytest.mark.filterwarnings("ignore:.*fork")
def test_validation_on_the_multiprocessing_backend(tree):
    with joblib.parallel_config("multiprocessing"):
        assert tree.validate(10, n_jobs=2).accuracy.equals(tree.validate(10).accuracy)


def test_a_cache_that_cannot_be_written(monkeypatch):
    from numba.core.caching import FunctionCache

    from longcart_py.forest.jit import compiled

    def refuse(*_):
        raise OSError("no space left")

    monkeypatch.setattr(FunctionCache, "_save_overload", refuse)
    assert compiled(lambda x: x + 1)(1) == 2
