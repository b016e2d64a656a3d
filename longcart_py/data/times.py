"""Times as numbers or as durations, which count in days."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from longcart_py._arrays import Floats
from longcart_py.data.columns import finite_numbers
from longcart_py.errors import InputError, SeriousDataWarning, listing, named, warn

_DAY = pd.Timedelta(days=1)


def holds_durations(series: pd.Series) -> bool:
    """Whether a column holds timedeltas, whatever its dtype."""
    if series.dtype == object:
        return pd.api.types.infer_dtype(series, skipna=True) in ("timedelta", "timedelta64")
    return bool(series.dtype.kind == "m")


def time_column(series: pd.Series, argument: str) -> Floats:
    """A column of times as finite floats, NaN where missing."""
    if not holds_durations(series):
        return finite_numbers(series, argument)
    durations = pd.to_timedelta(series) if series.dtype == object else series
    if not isinstance(durations.dtype, np.dtype):
        durations = durations.astype("timedelta64[us]")
    return (durations / _DAY).to_numpy(dtype=float)


def read_times(times: Any, in_days: bool, argument: str = "times") -> Floats:
    """One time or several, at which to predict. `in_days` says that the tree was fitted to durations."""
    try:
        at = np.atleast_1d(np.asarray(times))
    except ValueError:  # a ragged list
        at = np.empty((0, 0))
    if at.ndim == 1 and len(at) and (at.dtype.kind == "m" or all(map(_is_duration, at))):
        at = (pd.to_timedelta(at) / _DAY).to_numpy()
        if not in_days:
            warn(
                f"{named(argument)} was read as days. The tree was fitted to plain numbers: "
                "if they are in another unit, give numbers in that unit."
            )
    if at.ndim != 1 or at.dtype.kind not in "iuf" or np.isnan(at).any():
        raise InputError(
            f"{named(argument)} must be a number or a flat sequence of numbers, none missing; got {times!r}."
        )
    return at.astype(float)


def read_time(time: Any, in_days: bool, argument: str) -> Any:
    """A duration in days. Anything else is left as it is, for the caller to check."""
    return float(read_times(time, in_days, argument)[0]) if _is_duration(time) else time


def _is_duration(value: Any) -> bool:
    return isinstance(value, datetime.timedelta | np.timedelta64)


def warn_if_beyond(times: Floats, last: float, surviving: bool | np.bool_ = True) -> None:
    """Warn of predictions after the `last` follow-up, unless nobody was `surviving` by then."""
    if surviving and len(late := times[times > last]):
        warn(
            f"Follow-up ends at {last:g}, and nothing is known of {listing(map(_shown, late), 3)}. The "
            f"curves keep their last values there, which overstates survival. Ask for times up to {last:g}.",
            SeriousDataWarning,
        )


def _shown(time: float) -> float:
    return int(time) if float(time).is_integer() else float(time)
