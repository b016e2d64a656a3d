"""Values to and from R through rpy2. Text only ever travels as data, never as code."""

import math
import os
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd


class MissingR(RuntimeError):
    """R, rpy2 or an R package is not installed. The message says how to get it."""


@cache
def session() -> Any:
    """The embedded R, started on first use."""
    os.environ["LANGUAGE"] = "en"  # known errors are recognised by their English text
    try:
        from rpy2 import robjects
        from rpy2.rinterface_lib import callbacks
    except Exception as error:  # a missing or mismatched R fails in many ways
        raise MissingR(f"rpy2 cannot start R ({error}). Run this through nox; see docs/parity.md.") from error
    callbacks.consoleread = lambda prompt: ""  # R's predict waits for the keyboard if a tree has no split
    return robjects


def call(function: str, *arguments: Any, **named: Any) -> Any:
    """Call one of R's functions by name, with Python values in and out."""
    return from_r(session().r[function](*map(to_r, arguments), **{k: to_r(v) for k, v in named.items()}))


def define(code: str) -> Any:
    """A Python function from the fixed text of an R function."""
    function = session().r(code)
    return lambda *arguments: from_r(function(*map(to_r, arguments)))


def version_of(package: str) -> str | None:
    """An R package's version, or None if it is not installed."""
    if not call("system.file", package=package)[0]:
        return None
    return str(define("function(name) as.character(utils::packageVersion(name))")(package)[0])


def package_data(name: str, package: str) -> pd.DataFrame:
    """A data set of an installed package. Factors arrive as text."""
    read = define("function(name, package) get(data(list = name, package = package, envir = environment()))")
    return pd.DataFrame(read(name, package))


def to_r(value: Any) -> Any:
    """A frame, column, dict, list or scalar as R's own. None and NaN are NA, but a lone None is NULL."""
    r = session()
    if value is None:
        return r.NULL
    if isinstance(value, pd.DataFrame):
        return r.r["list2DF"](to_r({str(name): series for name, series in value.items()}))
    if isinstance(value, Mapping):
        items = r.r["list"](*map(to_r, value.values()))
        return r.r["setNames"](items, r.StrVector(list(value))) if value else items
    if isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype):
        levels = to_r([str(level) for level in value.cat.categories])
        codes = to_r([None if code < 0 else code + 1 for code in value.cat.codes])
        return r.r["factor"](codes, r.r["seq_along"](levels), levels, ordered=bool(value.cat.ordered))
    listed = value.tolist() if isinstance(value, pd.Series | np.ndarray) else value
    cells = [
        None if pd.isna(cell) else cell for cell in (listed if isinstance(listed, list | tuple) else [listed])
    ]
    present = [cell for cell in cells if cell is not None]
    if present and all(isinstance(cell, bool | np.bool_) for cell in present):
        return r.BoolVector([r.NA_Logical if cell is None else bool(cell) for cell in cells])
    if any(isinstance(cell, str) for cell in present):
        vector, gaps = (
            r.StrVector([str(cell) for cell in cells]),
            r.BoolVector([cell is None for cell in cells]),
        )
        return r.r["is.na<-"](vector, gaps)
    return r.FloatVector([r.NA_Real if cell is None else float(cell) for cell in cells])


def from_r(value: Any) -> Any:
    """A named list as a dict, and any vector as a list with None for NA and NaN."""
    r = session()
    if value is r.NULL or isinstance(value, type(r.NULL)):
        return []
    if isinstance(value, r.ListVector):
        items = [from_r(item) for item in value]
        names = r.r["names"](value)
        return items if isinstance(names, type(r.NULL)) else dict(zip(names, items, strict=True))
    if isinstance(value, r.FactorVector):
        value = r.r["as.character"](value)
    if isinstance(value, r.FloatVector):
        return [
            None if math.isnan(number) else number for number in np.array(value).ravel(order="F").tolist()
        ]
    return [None if gap else cell for cell, gap in zip(value, r.r["is.na"](value), strict=True)]
