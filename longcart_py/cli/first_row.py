"""``--first-row``: one row for each subject."""

import re
import shlex
from collections.abc import Sequence

import pandas as pd

from longcart_py._checks import label
from longcart_py._text import rows_named
from longcart_py.cli.values import bare
from longcart_py.errors import InputError, SeriousDataWarning, count, warn

_VISIT = re.compile(r"(?i)a?visit[\W_]?(n|no|num|number|day|date)?|day|week|month|year|period|wave|t?start")
_FEW = 10


def first_rows(data: pd.DataFrame, subject: str | None, outcome: Sequence[str]) -> pd.DataFrame:
    """Each subject's first row. An outcome that it lacks is taken from the subject's other rows."""
    if subject is None:
        raise InputError("--first-row needs to know the subjects. Name their column with --id.")
    ids = data[subject]
    if ids.hasnans:
        raise InputError(
            f"--first-row: column {subject!r} holds {rows_named(ids, ids.isna().to_numpy())}. Fill them in, "
            f"or leave them out with --where {shlex.quote(subject + '!=')}."
        )
    groups, first = data.groupby(subject, sort=False, observed=True), ~ids.duplicated().to_numpy()
    warn(f"--first-row keeps {int(first.sum()):,} of {count(len(data), 'row')}, one for each {subject!r}.")
    if outcome and (differing := int((groups[list(outcome)].nunique() > 1).any(axis=1).sum())):
        warn(
            f"The time or status differs between the rows of {count(differing, 'subject')}, and --first-row "
            "takes the first. If the rows are endpoints, use --where; if they are intervals, --entry."
        )
    warn_of_disorder(data, subject)
    rows = data.assign(**groups[list(outcome)].transform("first"))[first]
    _warn_of_other_records(bare(data), rows, subject, list(outcome))
    return rows


def _warn_of_other_records(data: pd.DataFrame, kept: pd.DataFrame, subject: str, outcome: list[str]) -> None:
    """If only some first rows hold the outcome, the rest may be another kind of record, such as a relapse."""
    own = data.drop_duplicates(subject)
    borrowed = (own[outcome].isna() & kept[outcome].notna()).any(axis=1).to_numpy()
    if not 0 < borrowed.sum() < 0.9 * len(own):
        return
    remedy = "COL=VALUE"
    for name, series in own.items():
        if name not in outcome and series.dtype.kind in "bOU" and 1 < series.nunique() <= _FEW:
            usual = series[~borrowed].mode()
            rows = data[name].isin(usual[:1])
            if not series[borrowed].isin(usual[:1]).any() and data[subject][rows].nunique() > 0.95 * len(own):
                remedy = shlex.quote(f"{name}={label(usual.iloc[0])}")
                break
    warn(
        f"For {count(int(borrowed.sum()), 'subject')} the outcome is on a later row, so the first may be "
        f"another kind of record, with other covariates. Choose one kind with --where {remedy}.",
        SeriousDataWarning,
    )


def warn_of_disorder(data: pd.DataFrame, subject: str) -> None:
    """The first row of a file need not be the first visit."""
    for name in data.columns:
        if _VISIT.fullmatch(str(name)) and data[name].dtype.kind in "iufM":
            visits = data.groupby(subject, sort=False, observed=True)[name]
            if late := int((visits.first() > visits.min()).sum()):
                warn(
                    f"For {count(late, 'subject')} the first row is not the one with the least {name!r}. "
                    "If that column orders the visits, sort the file by it."
                )
