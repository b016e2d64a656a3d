"""Choosing rows with ``--where``."""

import operator
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from longcart_py._arrays import Bools, Floats
from longcart_py.cli.dates import holds_dates, in_days, read_dates
from longcart_py.cli.values import Values
from longcart_py.data.columns import column, numbers
from longcart_py.errors import InputError, count, warn

_CONDITION = re.compile(r"\s*(.+?)\s*(==|!=|<=|>=|=|<|>)\s*(.*?)\s*")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Condition(NamedTuple):
    """A column, a sign and a value, as they were typed."""

    name: str
    sign: str
    value: str

    @classmethod
    def parse(cls, text: str) -> "Condition":
        if not (match := _CONDITION.fullmatch(text)):
            raise InputError(f"--where needs COL=VALUE, as in --where PARAMCD=OS, not {text!r}.")
        return cls(match[1], match[2].replace("==", "="), match[3])

    def holds(self, data: pd.DataFrame, date_order: str | None) -> Bools:
        series = column(data, self.name, "--where")
        if self.sign in _COMPARISONS:
            return _COMPARISONS[self.sign](*self._sides(series, date_order))
        equal = self._equal(Values(data, self.name)) if self.value else series.isna().to_numpy()
        return equal if self.sign == "=" else ~equal

    def _sides(self, series: pd.Series, date_order: str | None) -> tuple[Floats, float]:
        """The column and the bound as numbers. Dates and durations are counted in days."""
        if holds_dates(series):
            if not _ISO_DATE.fullmatch(self.value):
                raise InputError(f"--where {''.join(self)}: write the date as in 2020-01-31.")
            days, bound = read_dates([series, pd.Series([self.value], name="--where")], date_order)[0]
            return np.floor(days), bound[0]
        try:
            number = float(self.value)
        except ValueError:
            raise InputError(f"--where {''.join(self)}: {self.sign} needs a number.") from None
        return numbers(in_days(series), "--where"), number

    def _equal(self, values: Values) -> Bools:
        found = []
        for text in [self.value] if values.matching(self.value) else self.value.split(","):
            if not (matches := values.matching(text.strip())):
                problem = (
                    f"--where: {text!r} never occurs in column {self.name!r}, which holds {values.tally()}."
                )
                if self.sign == "=":
                    raise InputError(f"{problem} Give --where with one of those.")
                warn(problem)
            found += matches
        return values.rows(found)


def select(data: pd.DataFrame, where: Sequence[str], date_order: str | None) -> pd.DataFrame:
    """The rows that meet every condition. Several ``=`` on one column are alternatives."""
    if not where:
        return data
    met: dict[object, Bools] = {}
    for condition in map(Condition.parse, where):
        key = condition.name if condition.sign == "=" else condition
        met[key] = condition.holds(data, date_order) | met.get(key, False)
    keep = np.logical_and.reduce(list(met.values()))
    if not keep.any():
        raise InputError(f"No row has {' and '.join(where)}. Loosen --where.")
    warn(f"--where {' '.join(where)} keeps {int(keep.sum()):,} of {count(len(data), 'row')}.")
    return data[keep]
