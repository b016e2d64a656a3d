"""Reading tables from files as people save them."""

from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from longcart_py._checks import one_of, suggestion, whole_number
from longcart_py.errors import InputError, count, listing, named, warn
from longcart_py.io.formats import read_bytes
from longcart_py.io.spelling import folded, respellings
from longcart_py.io.table import Request, Table, listed


def read_table(
    path: str | PathLike[str],
    *,
    table: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    skip: int | None = None,
    text: Collection[str] = (),
    na: Collection[object] | Mapping[str, object] = (),
    columns: Collection[str] | None = None,
) -> pd.DataFrame:
    r"""Read a table from CSV, TSV, a workbook, Parquet, R, SAS, SPSS or Stata, compressed or not.

    It works out the encoding, the separator, the decimal mark and the header's place. What it
    cannot work out is an error, and what it assumes or skips is a warning.

    Parameters
    ----------
    path : str or path
    table : str, optional
        The sheet, data frame, SAS data set or file in an archive, if there are several.
    encoding : str, optional
        Of a text, R, SAS, SPSS or Stata file, such as "cp1250".
    sep : str, optional
        The character between the fields of a text file.
    decimal : {".", ","}, optional
        The decimal mark of numbers written as text.
    skip : int, optional
        The number of lines above the header.
    text : collection of str
        Columns to leave as text even if they look like numbers.
    na : collection or dict
        More values that mean "missing", such as ``["Unknown", -99]``, or those of single columns,
        such as ``{"age": 999}``. A list may hold both: ``["Unknown", ("age", 999)]``.
    columns : collection of str, optional
        The columns to return, found in any case. They pick the one table that has them all, and
        warnings and errors then concern no other column.

    Returns
    -------
    DataFrame
        Its index is each row's line in a text file, or its row in other files. Where the file has them,
        ``attrs["labels"]`` holds each column's description, and ``attrs["codes"]`` the code of each
        value label, for columns of up to 12 values.

    Raises
    ------
    InputError
        If the file cannot be read, or could be read in more than one way.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from longcart_py import read_table
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("Time;Age;Site\n1,5;63;A\n20;999;B\n")
    ...     read_table(path, columns=["time", "age"], na={"age": 999}).to_dict("list")
    {'time': [1.5, 20.0], 'age': [63.0, nan]}
    """
    names = list(dict.fromkeys(listed(columns)))
    options = {"table": table, "encoding": encoding, "sep": sep, "decimal": decimal, "skip": skip}
    found = open_table(path, columns=names, na=na, text=text, **options)
    known = found.frame.columns.tolist()
    for name in names:
        if name not in known:
            hint = suggestion(name, known) or f" Its columns are {listing(known, 20)}."
            raise InputError(f"{named('columns')}: {Path(path).name} has no column {name!r}.{hint}")
    found.use(names or [name for name in known if name not in found.unusable])
    return found.frame[names] if names else found.frame


def open_table(
    path: str | PathLike[str], *, columns: Collection[str] = (), text: Collection[str] = (), **options: Any
) -> Table:
    """Read as `read_table` does, but keep every column, and hold each one's notes until `Table.use`.

    `columns` picks the table and the header, and gives its spelling to the columns that it names.
    """
    path = Path(path)
    if options.get("decimal") is not None:
        one_of("decimal", options["decimal"], (".", ","))
    if options.get("skip") is not None:
        options["skip"] = whole_number("skip", options["skip"])
    if (encoding := options.get("encoding")) is not None:
        try:
            b"\0\0\0\0".decode(encoding)
        except (LookupError, TypeError) as error:
            raise InputError(
                f"{named('encoding')} {encoding!r} is unknown. Try 'utf-8', 'cp1252' or 'utf-16'."
            ) from error
    request = Request(
        path.name, columns=list(dict.fromkeys(map(str, listed(columns)))), text=listed(text), **options
    )
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    table = read_bytes(raw, request)
    _drop_summaries(table, path.name)
    table.rename(respellings(table.frame.columns, request.columns))
    for name, _ in request.na_pairs():
        if name is not None and folded(name) not in map(folded, table.frame.columns):
            hint = suggestion(name, table.frame.columns.tolist())
            raise InputError(f"{named('na')}: {path.name} has no column {name!r}.{hint}")
    labels = {name: text for name, text in table.labels.items() if text and folded(text) != folded(name)}
    table.frame.attrs = {key: known for key, known in (("labels", labels), ("codes", table.codes)) if known}
    for remark in table.remarks:
        warn(remark)
    return table


def _drop_summaries(table: Table, file: str) -> None:
    """Leave out last rows that hold the columns' sums or means, and that no word such as "Total" marks."""
    frame = table.frame
    x = frame.iloc[:, :200].select_dtypes("number").to_numpy(dtype=float, na_value=np.nan)
    for end in range(max(len(x) - 3, 10), len(x)):
        row, above = x[end], x[:end]
        with np.errstate(all="ignore"):
            total = np.nansum(above, axis=0)
            mean = total / np.isfinite(above).sum(axis=0)
            is_sum = np.isclose(row, total, 1e-9, 0) & (row > 3 * np.fmax.reduce(np.abs(above)))
            is_mean = np.isclose(row, mean, 1e-9, 0) & (row * 100 % 1 > 1e-6) & (row != above[0])
        if (is_sum & np.isfinite(row)).any() or is_mean.sum() > 1:
            table.frame = frame.iloc[:end]
            table.remarks.append(
                f"{file}: left out {count(len(x) - end, 'row')} of sums or means at the end, from "
                f"{frame.index.name} {frame.index[end]}."
            )
            return
