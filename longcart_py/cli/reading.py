"""Opening a file as the options say."""

import argparse
import shlex
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from longcart_py.cli.recipe import Recipe
from longcart_py.cli.where import Condition, select
from longcart_py.data.columns import column
from longcart_py.errors import InputError
from longcart_py.io import open_table
from longcart_py.io.spelling import folded, respelled
from longcart_py.io.table import Table


def open_rows(
    path: Path, options: argparse.Namespace, recipe: Recipe, names: Iterable[str], text: Iterable[str] = ()
) -> tuple[Table, pd.DataFrame]:
    """A file's table, with the recipe's columns and `names` found in any case, and the chosen rows."""
    keywords = {key: getattr(options, key) for key in ("table", "encoding", "sep", "decimal", "skip")}
    filters = [Condition.parse(condition).name for condition in recipe.where]
    labels = typed_labels(options)
    columns = list(dict.fromkeys([*recipe.columns, *names, *filters]))
    # A saved tree may know codes of columns that it does not need, and that this file lacks.
    needed, typed = set(map(folded, columns)), _missing_codes(options.na or ())
    na = [c for c in _missing_codes(recipe.na) if isinstance(c, str) or c in typed or folded(c[0]) in needed]
    table = open_table(path, columns=columns, na=na, text=list(text), **keywords)
    for flag, name in recipe.roles:
        column(table.frame, name, flag)
    saved = set(recipe.where).difference(options.where or ())
    if lacking := [
        c for c, name in zip(recipe.where, filters, strict=True) if c in saved and name not in table.frame
    ]:
        raise InputError(
            f"The tree was fitted with --where {shlex.join(lacking)}, and {path.name} has no such column. "
            "To use all of its rows, add --all-rows."
        )
    table.use([*recipe.columns, *filters])
    for name, words in labels.items():
        table.frame.attrs.setdefault("labels", {})[find_column(table.frame, name, "--label")] = words
    return table, select(table.frame, recipe.where, options.date_order)


def find_column(data: pd.DataFrame, name: str, flag: str) -> str:
    """A column's name as the data spell it."""
    return str(column(data, respelled(name, data.columns), flag).name)


def _missing_codes(typed: Iterable[str]) -> list[str | tuple[str, str]]:
    """Each ``--na``: a code for every column, or a column with a code of its own."""
    parts = [(text, *text.partition("=")) for text in typed]
    return [(name.strip(), code) if sign and name.strip(" <>") else text for text, name, sign, code in parts]


def typed_labels(options: argparse.Namespace) -> dict[str, str]:
    """The text that ``--label`` gives to each column."""
    pairs = [text.partition("=") for text in getattr(options, "label", None) or ()]
    for name, sign, _ in pairs:
        if not sign:
            raise InputError(
                f"--label needs COL=TEXT in quotes, as in --label 'age=Age (years)', not {name!r}."
            )
    return {name.strip(): words.strip() for name, _, words in pairs}


def named_columns(options: argparse.Namespace) -> list[str]:
    """The columns that the options of a fit name, beside those of its recipe."""
    lists = ("vars", "drop", "categorical", "nominal", "continuous")
    return [name for key in lists for name in getattr(options, key, None) or ()]
