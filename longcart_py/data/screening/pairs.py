"""Two columns whose sum, difference or ratio is the outcome, as exit less entry is the time."""

from collections.abc import Mapping

import numpy as np

from longcart_py._arrays import Bools, Floats

MOST_COLUMNS = 100
_FEW = 10
_ALL_BUT_EQUAL = 0.97  # a correlation; it leaves room for an age that is rounded to years
_WORDS = {(False, 1): "plus", (False, -1): "less", (True, 1): "times", (True, -1): "over"}


def find_pairs(columns: Mapping[str, Floats], time: Floats, event: Bools) -> dict[str, str]:
    """Of each such pair, the column that rises with the outcome, and what it gives with its partner."""
    names = list(columns)[:MOST_COLUMNS]
    if len(names) < 2 or len(time) < 3 * _FEW:
        return {}
    x, found = np.array([columns[name] for name in names]), {}
    is_positive = (x <= 0).mean(axis=1, keepdims=True) < 0.1  # a flag makes no ratio
    with np.errstate(all="ignore"):  # what has no logarithm or no variance is passed over
        searches = [
            ("time", False, x, time),
            ("time", True, np.log(np.where(is_positive, x, np.nan)), np.log(time)),
        ]
        for what, logs, values, target in [*searches, ("status", False, x, 1.0 * event)]:
            for sign, i, j in _fixing(values, target):
                # The day of entry fixes the times of the censored. A leak fixes those of the events too.
                combined = (values[i] + sign * values[j])[event]
                if what == "status" or _is_close(combined, target[event]):
                    found[names[i]] = f"{_WORDS[logs, sign]} {names[j]!r}, it gives the {what}"
    return found


def _fixing(x: Floats, y: Floats) -> list[tuple[int, int, int]]:
    """The signs s and the rows i, j for which x_i + s x_j correlates with y far better than either.

    corr = (C_iy + s C_jy) / sqrt((C_ii + C_jj + 2 s C_ij) C_yy), each sum being over the pair's complete
    rows.
    """
    known = np.isfinite(x) & np.isfinite(y)
    has = known.astype(float)
    x, y = np.where(known, x, 0), np.where(np.isfinite(y), y, 0)
    x = has * (x - x.sum(axis=1, keepdims=True) / has.sum(axis=1, keepdims=True).clip(1))
    n, sum_x, sum_y = has @ has.T, x @ has.T, (has * y) @ has.T
    c_ii = (x * x) @ has.T - sum_x**2 / n
    c_ij = x @ x.T - sum_x * sum_x.T / n
    c_iy = (x * y) @ has.T - sum_x * sum_y / n
    c_yy = (has * y**2) @ has.T - sum_y**2 / n
    alone = c_iy**2 / (c_ii * c_yy)
    unexplained = 1 - np.fmax(alone, alone.T)
    found = []
    for sign in (1, -1):
        r = (c_iy + sign * c_iy.T) / np.sqrt((c_ii + c_ii.T + 2 * sign * c_ij) * c_yy)
        fixes = (
            (r > _ALL_BUT_EQUAL)
            & (r < 1.001)
            & (1 - r**2 < 0.2 * unexplained)
            & (n >= max(3 * _FEW, len(y) / 3))
        )
        found += [(sign, i, j) for i, j in np.argwhere(fixes).tolist() if i != j]
    return found


def _is_close(one: Floats, other: Floats) -> bool:
    known = np.isfinite(one + other)
    return bool(known.sum() < _FEW or np.corrcoef(one[known], other[known])[0, 1] > 0.9)
