"""Which column identifies the subjects, and whether they have several rows."""

import re
import shlex
from collections.abc import Sequence

import numpy as np
import pandas as pd

from longcart_py._arrays import Floats, Ints
from longcart_py._checks import label
from longcart_py._text import has_id_name
from longcart_py.data.columns import holds_numbers
from longcart_py.data.screening.leaks import copies_time
from longcart_py.errors import SeriousDataWarning, count, warn

_NUMBER = r"[\W_]?(id|idnum|no|nr|num|number|code|key|barcode|uuid)"
# In order of trust: where a file has both, "id" may number the rows and "patient_id" the subjects.
_SUBJECT_NAMES = [
    re.compile(rf"(?i)(.*[\W_])?(p|pt|pat|patient|u?subj|subject|participant|person|rand){_NUMBER}"),
    re.compile(rf"(?i)(\w+\.)?(record|case){_NUMBER}|id|eid|seqn|mrn|patient|subj|subject|participant"),
]
_GROUP = re.compile(
    r"(?i)site|cent(er|re)|hosp|clinic|inst|study|trial|arm|trt|treat|group|region|country|cohort"
)
_SITE = re.compile(r"(?i)(.*[\W_])?(site|cent(er|re)|hosp(ital)?|clinic|region|country)[\W_]?(id|no|nr|code)")
_ROW_NUMBER = re.compile(r"(?i)(s|sl|sr|seq|serial|obs)[\W_]?no\.?")
_FEW = 10
_ENDPOINT = re.compile(r"(?i)paramcd|endpoint|outcome|e(vent)?[\W_]?type")
_FEW = 10


def subject_column(data: pd.DataFrame) -> str | None:
    """The column that is named as a subject's id, if any."""
    for pattern in _SUBJECT_NAMES:
        sizes = {name: data[name].nunique() for name in data.columns if pattern.fullmatch(str(name))}
        if sizes and max(sizes.values()) >= min(_FEW, len(data)):
            return max(sizes, key=lambda name: sizes[name])
    return None


def is_id(series: pd.Series) -> bool:
    """Whether a column tells subjects apart and describes none. A site's id is a fair covariate."""
    known, name = series.dropna(), str(series.name)
    size = known.nunique()
    if has_id_name(name) or _ROW_NUMBER.fullmatch(name) or any(p.fullmatch(name) for p in _SUBJECT_NAMES):
        return 2 * size > len(known) or (size >= 2 * _FEW and not _GROUP.search(name))
    if not holds_numbers(series):
        return size > 0.9 * len(known)
    if size < len(known) or size <= _FEW + 1:
        return False
    values = known.to_numpy(dtype=float)
    steps = np.diff(np.sort(values[np.isfinite(values)]))
    return bool((steps % 1 == 0).all() and (steps == 1).mean() > 0.9)


def numbers_sites(series: pd.Series) -> bool:
    """Whether a column's numbers only name places, so that their order means nothing."""
    return bool(_SITE.fullmatch(str(series.name))) and holds_numbers(series)


def other_ids(data: pd.DataFrame, subject: str) -> list[str]:
    """The columns of text that have a value for each subject, which their repeated rows would hide."""
    if data[subject].is_unique:
        return []
    texts = [name for name, series in data.items() if series.dtype.kind in "OU" and not holds_numbers(series)]
    subjects = {name: data[subject][data[name].notna()].nunique() for name in texts}
    return [str(name) for name in texts if data[name].nunique() > max(0.9 * subjects[name], 2 * _FEW)]


def find_id(data: pd.DataFrame, outcome: Sequence[str], roles: Sequence[str]) -> str | None:
    """A column of codes that repeat, where rows that share a code share their time, `outcome[0]`."""
    others = data.drop(columns=[*outcome, *roles])
    time = _as_numbers(data[outcome[0]])
    if len(time) - len(np.unique(time)) < _FEW:
        return None
    chance = float((pd.Series(time).value_counts(normalize=True) ** 2).sum())
    sizes = {name: _subjects(series, time, chance) for name, series in others.items()}
    sizes = {name: size for name, size in sizes.items() if size}
    # A subject's samples or diagnoses have ids of their own, and there are more of those.
    if ids := [name for name in sizes if has_id_name(name)]:
        return str(min(ids, key=lambda name: sizes[name]))
    return max(sizes, key=lambda name: sizes[name], default=None)


def _subjects(series: pd.Series, time: Floats, chance: float) -> int:
    """How many subjects a column of codes would stand for, or 0 if it cannot be their id."""
    if series.hasnans or (series.dtype.kind == "f" and (series % 1 != 0).any()) or series.dtype.kind in "mM":
        return 0
    places = series.factorize()[0]
    first = np.unique(places, return_index=True)[1]
    repeats = len(places) - len(first)
    changes = int((time != time[first][places]).sum())
    # Ten repeats that all agree on the time are no accident, unless the column is itself a time.
    if len(first) < _FEW or repeats * (1 - chance) < _FEW or changes > 0.05 * repeats * (1 - chance):
        return 0
    return 0 if holds_numbers(series) and copies_time(_as_numbers(series), time) else len(first)


def warn_of_repeats(data: pd.DataFrame, subject: str | None, outcome: Sequence[str], declared: bool) -> None:
    """Say which flag suits rows that share subjects. The fit itself reports repeats of a `declared` id."""
    if subject is None:
        if _rows_repeat(data, outcome):
            warn(
                "Subjects seem to be repeated: many rows have the time and status of another, yet each "
                "counts as a subject. If they are visits, name the subjects with --id, and add --first-row.",
                SeriousDataWarning,
            )
        return
    data = data[data[subject].notna()]
    if (subjects := data[subject].nunique()) < len(data):
        fault = (
            f"Subjects are repeated: {count(len(data), 'row')} hold {subjects:,} values of {subject!r}, "
            "yet each row counts as a subject. "
        )
        warn(("" if declared else fault) + _remedy(data, subject, outcome), SeriousDataWarning)


def _remedy(data: pd.DataFrame, subject: str, outcome: Sequence[str]) -> str:
    repeats = data[subject].duplicated().to_numpy()
    if data.duplicated([subject, *outcome]).sum() >= 0.95 * repeats.sum():
        return "Keep one row of each repeated subject with --first-row."
    others = [name for name in data.columns if name not in (subject, *outcome)]
    before = _as_numbers(data.groupby(subject, observed=True)[outcome[0]].shift())
    for name in others:
        if holds_numbers(data[name]) and (_as_numbers(data[name]) == before)[repeats].mean() > 0.9:
            return f"If the rows are intervals, add --id {shlex.quote(subject)} --entry {shlex.quote(name)}."
    for name in sorted(others, key=lambda name: not _ENDPOINT.fullmatch(name)):
        values = data[name].dropna().unique()
        if len(values) <= 3 * _FEW and not data.duplicated([subject, name]).any():
            choices = [f"--where {shlex.quote(f'{name}={label(value)}')}" for value in values[:4]]
            return f"If the rows are endpoints, choose one with {' or '.join(choices)}."
    return "Choose rows with --where COL=VALUE, or keep one row a subject with --first-row."


def _rows_repeat(data: pd.DataFrame, outcome: Sequence[str]) -> bool:
    """Whether, far more often than by chance, rows repeat the outcome above them, or a whole other row."""
    time = _as_numbers(data[outcome[0]])
    steps = np.diff(time)
    shuffled = np.random.default_rng(0).permutation(len(data))
    moves = steps[steps != 0]
    unsorted = len(moves) >= _FEW and 0.3 < (moves < 0).mean() < 0.7
    if unsorted and (steps == 0).mean() > 0.3 + (np.diff(time[shuffled]) == 0).mean():
        return True
    if len(np.unique(time)) > 0.7 * len(time):
        return False
    rows: Ints = pd.util.hash_pandas_object(data.drop(columns=outcome[0]), index=False).to_numpy()
    real, by_chance = (
        pd.DataFrame({"row": rows, "time": t}).duplicated().mean() for t in (time, time[shuffled])
    )
    return bool(real > 0.3 + by_chance)


def _as_numbers(series: pd.Series) -> Floats:
    return series.to_numpy(dtype=float, na_value=np.nan)
