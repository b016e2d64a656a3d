"""Apply a saved tree to the rows of a file."""

import argparse
from pathlib import Path

import pandas as pd
from pandas.api.types import is_string_dtype

from longcart_py.cli import options as shared
from longcart_py.cli.dates import ORDERS
from longcart_py.cli.kinds import open_model
from longcart_py.cli.output import print_csv, print_json, records
from longcart_py.errors import count, warn
from longcart_py.io import open_table

_CODE = r"0\d.*|\d{16,}|\d+[eE]\d+"


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, metavar="MODEL", help="a tree from longcart fit --save, or from out.save")
    add("file", type=Path, metavar="FILE", help="the rows to predict")
    add("--times", **shared.several("T"), type=float, help="add the probabilities at these times")
    add("--horizon", type=float, metavar="T", help="add the restricted mean survival time up to this time")
    add(
        "--given", type=float, metavar="T", help="predict for those who are still free of events at this time"
    )
    add("--by-subject", action="store_true", help="a row a subject, following their start-stop rows")
    add("--date-order", choices=ORDERS, help="the order of day, month and year, if the dates leave it open")
    add("--json", action="store_true", help="print JSON instead of CSV")
    shared.add_row_options(parser)
    shared.add_file_options(parser)


def run(options: argparse.Namespace) -> None:
    out, kind, recipe = open_model(options)
    table = kind.predict(out, recipe, options)
    nodes = table.get("node.y", table.get("node"))
    if nodes is not None and (stopped := int(nodes.isna().sum())):
        warn(f"A missing or unseen value kept {count(stopped, 'row')} from a leaf, so node is empty there.")
    if not options.by_subject and options.file.is_file():
        table = _as_typed(table, options, [*out.varnam, *filter(None, [options.id])])
    if options.json:
        print_json(records(table))
    else:
        print_csv(table)


def _as_typed(table: pd.DataFrame, options: argparse.Namespace, needed: list[str]) -> pd.DataFrame:
    """The user's columns as the file has them, so that 01005 stays a postcode. They come first in `table`."""
    keywords = {key: getattr(options, key) for key in ("table", "encoding", "sep", "decimal", "skip")}
    cells = open_table(options.file, columns=needed, verbatim=True, **keywords).frame.loc[table.index]
    table = table.copy()
    for place, (_, texts) in enumerate(cells.items()):
        if not is_string_dtype(texts.dtype):
            continue
        # JSON has numbers of its own, so there only a code keeps its text.
        read, written = table.iloc[:, place], texts[table.iloc[:, place].notna()].astype(str)
        is_code = written.str.fullmatch(_CODE).any() or written.nunique() > read.nunique()
        if not options.json or is_code:
            table.isetitem(place, texts.mask(texts.eq("")).array)
    return table
