"""Signs that the status is read the wrong way round: that what is taken for the event is censoring."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from longcart_py._arrays import Bools, Floats
from longcart_py._checks import distinct_values, label
from longcart_py.data.screening import names
from longcart_py.errors import SeriousDataWarning, count, setting, warn

_FEW, _MOST_COLUMNS = 10, 200
# Not "cens" or "censor": data sets with those names mean 1 for an event as often as not.
MARKS_CENSORING = re.compile(r"(.*[^a-z])?cnsr|(is[_. ]?|right[_. ]?)?censored", re.IGNORECASE)
# What the two ends of an interval are called.
_BOUNDS = [
    re.compile(rf"(?i)(.*[\W_])?({words})([\W_].*)?|t?({words})(time|bound)?")
    for words in ("left|lower|l|lo|lb", "right|upper|r|u|hi|ub")
]
UNSUPPORTED = (
    "Interval- and left-censored outcomes are not supported: a tree needs times that are exact or "
    "right-censored."
)


def bound_an_interval(columns: Sequence[Any]) -> bool:
    """Whether two of these columns are named as the ends of the interval in which an event fell."""
    return all(any(bound.fullmatch(str(name)) for name in columns) for bound in _BOUNDS)


def warn_of_reversal(status: pd.Series, event: Bools, time: Floats, others: pd.DataFrame) -> None:
    """Warn, and change nothing: in some trials a column called CENSOR is 1 for an event."""
    if event.all() or not event.any():
        return
    sign = _pile_up(event, time) or _complement(str(status.name), event, others)
    if sign is None:
        return
    codes, values = distinct_values(status[~event])
    usual = values[np.bincount(codes).argmax()]
    option = setting("event_ind", usual if isinstance(usual, str | bool) else _plain(usual))
    warn(
        f"Column {status.name!r} may be read the wrong way round: {sign}. If {label(usual)!r} marks the "
        f"event, give {option}, which makes {count(int(np.bincount(codes).max()), 'event')}.",
        SeriousDataWarning,
    )


def _pile_up(event: Bools, time: Floats) -> str | None:
    """Those who are still followed when a study closes leave together. Events do not."""
    last = time >= time.max() - 0.05 * np.ptp(time)
    piled, earlier = int((event & last).sum()), ~event & ~last
    is_pile = piled >= max(_FEW, 0.3 * event.sum(), 0.9 * last.sum())
    if is_pile and earlier.sum() >= _FEW and len(np.unique(time[earlier])) >= 5:
        return f"{piled:,} of its {count(int(event.sum()), 'event')} fall at the very end of follow-up"
    return None


def _complement(name: str, event: Bools, others: pd.DataFrame) -> str | None:
    """Of two opposite flags, only the names can tell which is the event."""
    if len(event) < 2 * _FEW or (names.EVENT.search(name) and not names.NO_EVENT.search(name)):
        return None
    suspect = names.NO_EVENT.search(name)
    for place, other in enumerate(map(str, others.columns[:_MOST_COLUMNS].tolist())):
        if other == name or names.NO_EVENT.search(other) or not (suspect or names.EVENT.search(other)):
            continue
        values = others.iloc[:, place].values
        if isinstance(values, np.ndarray) and values.dtype.kind in "biuf" and (values == ~event).all():
            return f"{other!r} is 1 in just the rows that count as censored"
    return None


def _plain(number: Any) -> Any:
    return int(number) if number == int(number) else number
