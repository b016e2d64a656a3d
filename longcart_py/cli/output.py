"""Results for other programs: JSON, and CSV that a spreadsheet will not run."""

import json
import math
import sys
from typing import Any

import pandas as pd

from longcart_py.errors import count, warn

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows for JSON, at full precision. Missing is null, and infinity is text."""

    def cell(value: Any) -> Any:
        if pd.isna(value) is True:
            return None
        return str(value) if isinstance(value, float) and math.isinf(value) else value

    return [{str(name): cell(value) for name, value in row.items()} for row in table.to_dict("records")]


def print_json(value: Any) -> None:
    """Write JSON to stdout."""
    print(json.dumps(value, indent=2, ensure_ascii=False, default=str))


def print_csv(table: pd.DataFrame) -> None:
    """Write CSV to stdout. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    guarded = 0

    def guard(value: Any) -> Any:
        nonlocal guarded
        if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
            guarded += 1
            return f"'{value}"
        return value

    safe = table.apply(
        lambda series: series.astype(object).map(guard) if series.dtype.kind in "OU" else series
    )
    safe.to_csv(
        sys.stdout, header=[guard(str(name)) for name in table.columns], index=False, lineterminator="\n"
    )
    if guarded:
        warn(f"Put an apostrophe before {count(guarded, 'cell')} that a spreadsheet would run.")
