"""Cells that are not what their column suggests, and how a message points to them."""

import re

import numpy as np
import pandas as pd

from longcart_py._arrays import Bools
from longcart_py._checks import distinct_values
from longcart_py.errors import count, listing

_NUMBER_LIKE = re.compile(r"\s*[-+]?(\d[\d.,' \u00a0\u202f]*|[.,]\d+)([eE][-+]?\d+)?\s*%?\s*")
# "10 mg" and "<50" make good levels, but not by the dozen.
_WITH_UNIT = re.compile(r"\s*[-+(<>=≤≥~$€£¥'\"]*\s*\d[\d.,' \u00a0\u202f]*\D{0,10}")
_FEW_LEVELS = 20
_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?id([\W_].*)?|(p|pt|pat|patient|u?subj|subject|case|record|row|study)[\W_]?(id|idnum|no|nr|num|number)"
    r"|patient|subject|mrn|row[\W_]?names|unnamed: 0|\.\.\.1)|.*[a-z]I[Dd]"
)


def has_id_name(name: object) -> bool:
    """Whether a column is named as ids are."""
    return bool(_ID_NAME.fullmatch(str(name)))


def rows_named(series: pd.Series, bad: Bools) -> str:
    """Which rows, by index label, hold which values."""
    shown, n = series.iloc[np.flatnonzero(bad)[:6]], int(bad.sum())
    where = series.index.name or "index"
    return f"{listing(shown.tolist(), 5)} in {count(n, 'row')} ({where} {listing(shown.index.tolist(), 5)})"


def stray_text(series: pd.Series) -> str | None:
    """If a text column is at least half numbers, which of its values keep it from being numeric."""
    codes, values = distinct_values(series)
    texts = [str(value) for value in values]
    few = len(texts) <= _FEW_LEVELS
    like = [bool(_NUMBER_LIKE.fullmatch(text) or (not few and _WITH_UNIT.fullmatch(text))) for text in texts]
    if not any(like) or 2 * np.array([*like, False])[codes].sum() < (codes >= 0).sum():
        return None
    written = pd.Series([text.replace(",", ".") for text in texts], dtype=object)
    stray = np.append(pd.to_numeric(written, errors="coerce").isna(), False)[codes]
    if not stray.any():
        stray = np.array(["," in text for text in texts] + [False])[codes]
    return rows_named(series, stray) if stray.any() else "numbers stored as text"


def are_codes(series: pd.Series) -> bool:
    """Whether text among numbers is a set of codes, such as 1, 2, 4a and 4b: a few values that each recur."""
    codes, values = distinct_values(series)
    is_word = np.array([not _NUMBER_LIKE.fullmatch(str(value)) for value in values] + [False])[codes]
    return bool(is_word.sum() >= 3 and len(values) <= min(_FEW_LEVELS, (codes >= 0).sum() / 3))
