"""A long file read in bulk gives what reading it row by row gives: values, types, lines, notes and errors."""

import random

import pandas as pd
import pytest

from longcart_py import InputError
from longcart_py.io import delimited
from longcart_py.io.table import Request

ROWS = 260
COLUMNS = {
    "id": lambda i, _: str(i + 1),
    "subject": lambda i, _: f"P{i:04}",
    "time": lambda _, r: repr(r.expovariate(0.01)),
    "status": lambda _, r: r.choice("01"),
    "dose": lambda _, r: f"{r.uniform(1, 9):.3f}",
    "nodes": lambda _, r: r.choice(["1", "12", "NA", ""]),
    "arm": lambda _, r: r.choice(["A", "B c", ""]),
    "sex": lambda _, r: r.choice(["M", "F", "NA"]),
    "flag": lambda _, r: r.choice(["TRUE", "FALSE"]),
    "empty": lambda *_: "",
}
ODD_CELLS = [
    "<5", "[Not Available]", "1.814", "1.000", '"1,814"', '"0,5"', "0.25", "007", " 007", " 7 ",
    "Infinity", "inf", "1e400", "TRUE", "NAN", " NA ", ".", "a", "é", '"two\nlines"', '"a ""b"""',
    '5"', '"open', '"a" ', "1 814", "−7", "12345678901234567",
    "1" * 25, "-99", "+5", "1e3", "Total", "# note", "a\rb", '""', "\t",
]  # fmt: skip
ODD_ROWS = [
    lambda row: row[:-1],
    lambda row: [*row, "1"],
    lambda row: [*row, ""],
    lambda row: [],
    lambda row: ["  "],
    lambda row: [""] * len(row),
    lambda row: ["NA"] * len(row),
    lambda row: ["Total", *row[1:]],
    lambda row: ["# note"] + [""] * (len(row) - 1),
]


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr(delimited, "_SAMPLE", 210)


def outcome(text, options):
    try:
        return delimited.read_text(text.encode(), Request("a.csv", **options))
    except InputError as error:
        return str(error)


def compare(content, monkeypatch, **options):
    """Whether the file went through in bulk."""
    tables, read_long = [], delimited._read_long
    with monkeypatch.context() as patch:
        patch.setattr(delimited, "_read_long", lambda *args: tables.append(read_long(*args)) or tables[0])
        fast = outcome(content, options)
        patch.setattr(delimited, "_read_long", lambda *_: None)
        slow = outcome(content, options)
    if isinstance(slow, str):
        assert fast == slow
    else:
        pd.testing.assert_frame_equal(fast.frame, slow.frame, check_exact=True)
        assert vars(fast) | {"frame": None} == vars(slow) | {"frame": None}
    return bool(tables) and tables[0] is not None


def rows_of(names, r):
    return [list(names), *([COLUMNS[name](i, r) for name in names] for i in range(ROWS))]


def written(rows, sep=",", end="\n"):
    return end.join(sep.join(row) for row in rows) + end


@pytest.mark.parametrize(
    "write",
    [
        written,
        lambda rows: written(rows, "\t", "\r\n")[:-2],
        lambda rows: written(rows, ";").replace(".", ","),
        lambda rows: written([[f'"{cell}"' for cell in row] for row in rows]),
        lambda rows: written([['""', *rows[0]], *([f'"{i}"', *row] for i, row in enumerate(rows[1:]))]),
        lambda rows: written([rows[0][:-1], *([str(i), *row[:-1]] for i, row in enumerate(rows[1:]))], "\t"),
        lambda rows: "# from the registry\n\n" + written(rows, ", ") + "\n\n",
        lambda rows: written(
            [*rows[:250], [], [""] * 10, [*rows[250][:6], '"a,\nb"', *[""] * 3], *rows[251:]]
        ),
    ],
)
def test_usual_files_are_read_in_bulk(write, monkeypatch):
    assert compare(write(rows_of(COLUMNS, random.Random(0))), monkeypatch)


@pytest.mark.parametrize("seed", range(120))
def test_oddities_below_the_sample(seed, monkeypatch):
    r = random.Random(seed)
    rows = rows_of(["status", *r.sample(sorted(set(COLUMNS) - {"status"}), r.randint(1, 4))], r)
    order = r.sample(range(len(rows[0])), len(rows[0]))
    rows = [[row[i] for i in order] for row in rows]
    for cell in [ODD_CELLS[seed % len(ODD_CELLS)], *r.sample(ODD_CELLS, r.randint(0, 1))]:
        rows[r.randint(215, ROWS)][r.choice(order)] = cell
    if seed % 3 == 0:
        at = r.choice([230, ROWS])
        rows[at] = ODD_ROWS[seed // 3 % len(ODD_ROWS)](rows[at])
    sep, end = r.choice(",,;\t"), r.choice(["\n", "\r\n"])
    text = written(rows, sep, end)
    options = r.choice(
        [{}, {}, {}, {"na": [-99, "a"]}, {"decimal": "."}, {"decimal": ","}, {"text": ["status"]}]
    )
    compare(text.replace(".", ",") if sep == ";" and r.random() < 0.5 else text, monkeypatch, **options)


@pytest.mark.parametrize("quoted", [False, True])
@pytest.mark.parametrize("column", ["id", "subject", "sex"])
@pytest.mark.parametrize(
    "cell", ["p0001", "m", "P1 ", " 7", "007", "NA", "[Unknown]", "X", "e\u0301", "a\nb"]
)
def test_ids_and_levels_that_are_not_as_plain_as_the_sample(cell, column, quoted, monkeypatch):
    names = ["sex", "status", "id", "subject"]
    rows = rows_of(names, random.Random(0))
    rows[240][names.index(column)] = f'"{cell}"' if quoted or "\n" in cell else cell
    assert compare(written(rows), monkeypatch, na="X" if cell == "X" else ())


def test_text_stays_text_where_a_long_stretch_of_it_looks_like_numbers():
    # pandas types a wide file a few thousand rows at a time.
    cells = ["P1"] * 300 + ["007"] * 9000 + [""] * 9000 + ["TRUE"] * 9000
    header = ["subject", "site", *(f"x{i}" for i in range(130))]
    text = ",".join(header) + "\n" + "".join(f"{cell},{cell}{',1' * 130}\n" for cell in cells)
    frame = outcome(text, {}).frame
    assert frame["subject"].fillna("").tolist() == frame["site"].fillna("").tolist() == cells
