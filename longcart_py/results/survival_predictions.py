"""What a survival tree predicts for new rows."""

from typing import Any

import numpy as np
import pandas as pd

from longcart_py._arrays import Floats
from longcart_py._checks import distinct_values, number_in, one_of
from longcart_py._text import rows_named
from longcart_py.data.columns import column
from longcart_py.data.frames import as_frame
from longcart_py.data.status import same_status
from longcart_py.data.times import read_time, read_times, time_column, warn_if_beyond
from longcart_py.errors import InputError, listing, named, warn
from longcart_py.results.survival_fields import SurvivalFields
from longcart_py.results.survival_tables import curves_table
from longcart_py.survival.kaplan_meier import CONFIDENCE_TYPES


class SurvivalPredictions(SurvivalFields):
    """Each method takes a pandas, polars or Arrow table with the tree's covariates, and returns pandas."""

    def predict(self, newdata: pd.DataFrame) -> pd.DataFrame:
        """Put each row in its leaf.

        Parameters
        ----------
        newdata : DataFrame
            Must have the covariates that the tree splits on.

        Returns
        -------
        DataFrame
            Every row of `newdata` with ``node`` and the leaf's quartiles added, as `Treeout` defines
            them. They are missing where a row cannot be routed to a leaf.

        Examples
        --------
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> out = SurvCART(data := load_gbsg2(), None, "time", "cens", ["pnodes"], maxdepth=1)
        >>> out.predict(data.head(3))["node"].tolist()
        [2, 2, 2]
        """
        newdata = as_frame(newdata, "newdata")
        return self._predict(newdata, self._route(newdata))

    def predict_survival(
        self, newdata: pd.DataFrame, times: Any, *, start: Any = None, by_subject: bool = False
    ) -> pd.DataFrame:
        """Predict the probability of surviving beyond some times.

        Each row gets the Kaplan-Meier curve of the deepest node that it reaches. A curve is 1 before
        the node's first event. After the node's last follow-up it keeps its last value, which is
        an upper bound there and no estimate; a time after all follow-up gets a warning. With competing events
        this is the probability of no event of any cause; `predict_incidence` gives the risk of one.

        Parameters
        ----------
        newdata : DataFrame
        times : float, timedelta or a sequence of them
        start : float or timedelta, optional
            Predict for those who are still free of events on reaching this time, as ``start.time`` in
            R's survfit. The result is NaN in a node where nobody was followed that long.
        by_subject : bool
            For a tree fitted with `entry`: follow each subject from their first entry, through the
            nodes of their rows. `newdata` needs the fit's `entry` column, and its `patid` column if it
            had one. A row's covariates hold until the subject's next row begins.

        Returns
        -------
        DataFrame
            The index of `newdata` (or, by subject, the ids), and a column for each time.

        Examples
        --------
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> out = SurvCART(data := load_gbsg2(), None, "time", "cens", ["pnodes"], maxdepth=1)
        >>> out.predict_survival(data.head(1), [365, 1825]).round(2)
           365.0   1825.0
        0    0.93    0.54
        """
        return self._probabilities(newdata, times, None, start, by_subject)

    def predict_incidence(
        self,
        newdata: pd.DataFrame,
        times: Any,
        *,
        cause: Any = None,
        start: Any = None,
        by_subject: bool = False,
    ) -> pd.DataFrame:
        """Predict the probability of having had an event by some times, allowing for competing events.

        Each row gets the Aalen-Johansen curve of the deepest node that it reaches. The causes' incidences
        and `predict_survival` add up to 1.

        Parameters
        ----------
        newdata, times, start, by_subject
            As in `predict_survival`.
        cause : scalar, optional
            The status whose incidence is wanted: `event_ind`, which is the default, or one of `competing`.

        Returns
        -------
        DataFrame
            The index of `newdata` (or, by subject, the ids), and a column for each time.

        Raises
        ------
        InputError
            If the tree was fitted without `competing`.

        Examples
        --------
        >>> from longcart_py import SurvCART, load_mgus2
        >>> data = load_mgus2()
        >>> data["status"] = data["pstat"].where(data["pstat"] == 1, 2 * data["death"])
        >>> out = SurvCART(data, None, "ptime", "status", ["sex"], competing=[2])
        >>> out.predict_incidence(data.head(1), [120, 240]).round(3)
           120.0  240.0
        0  0.064    0.1
        """
        if not self.fitted.competing:
            raise InputError(
                f"predict_incidence needs a tree that was fitted with {named('competing')}. If no other "
                "event can prevent this one, its risk is one minus the predicted survival; if one can, that "
                "overstates it."
            )
        return self._probabilities(newdata, times, self._cause(cause), start, by_subject)

    def predict_rmst(self, newdata: pd.DataFrame, horizon: Any = None, *, start: Any = None) -> pd.Series:
        """Predict the restricted mean survival time: the area under a row's curve, from time 0.

        With competing events it is the mean time to the first event of any cause.

        Parameters
        ----------
        newdata : DataFrame
        horizon : float or timedelta, optional
            Where the area ends. The default is the longest follow-up in the training data.
        start : float or timedelta, optional
            As in `predict_survival`. Subtract it from the result for the time that remains.

        Returns
        -------
        Series

        Examples
        --------
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> out = SurvCART(data := load_gbsg2(), None, "time", "cens", ["pnodes"], maxdepth=1)
        >>> out.predict_rmst(data.head(1), 1825).round().tolist()
        [1391.0]
        """
        newdata, start = as_frame(newdata, "newdata"), self._start(start)
        end = self.fitted.last_time if horizon is None else self._horizon(horizon, start)
        means = self.fitted.restricted_mean(self._route(newdata), end, start)
        return pd.Series(means, newdata.index, name="rmst")

    def predict_risk(self, newdata: pd.DataFrame) -> pd.Series:
        """Predict a risk score, higher for worse.

        Parameters
        ----------
        newdata : DataFrame

        Returns
        -------
        Series
            Observed over expected events in the deepest node reached, with the whole training
            sample's Nelson-Aalen hazard as the expectation. 1 is average. With competing events the
            hazard is the one that the tree split on: that of the incidence, or the cause's own.

        Examples
        --------
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> out = SurvCART(data := load_gbsg2(), None, "time", "cens", ["pnodes"], maxdepth=1)
        >>> sorted(out.predict_risk(data).round(2).unique().tolist())
        [0.84, 2.44]
        """
        newdata = as_frame(newdata, "newdata")
        return pd.Series(self.fitted.risk(self._route(newdata)), newdata.index, name="risk")

    def curves(
        self,
        times: Any = None,
        *,
        cause: Any = None,
        start: Any = None,
        conf_level: float = 0.95,
        conf_type: str = "log-log",
    ) -> pd.DataFrame:
        """Tabulate each leaf's curve with its pointwise confidence limits.

        Parameters
        ----------
        times : float, timedelta or a sequence of them, optional
            By default, every time at which one of the leaf's rows ends.
        cause : scalar, optional
            With competing events, the status whose incidence is wanted; by default `event_ind`.
        start, conf_level, conf_type
            As in `rules`.

        Returns
        -------
        DataFrame
            ``node``, ``time``, ``at_risk`` (subjects, without sampling weights), the Kaplan-Meier
            ``survival`` or, with competing events, the Aalen-Johansen ``incidence``, and its limits
            ``lower`` and ``upper``.

        Examples
        --------
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> out = SurvCART(load_gbsg2(), None, "time", "cens", ["pnodes"], maxdepth=1)
        >>> out.curves(1825).round(2)
           node    time  at_risk  survival  lower  upper
        0     2  1825.0      115      0.54   0.49   0.59
        1     3  1825.0        8      0.20   0.12   0.31
        """
        check_band(conf_level, conf_type)
        at = None if times is None else read_times(times, self.call.in_days)
        if at is not None:
            self._warn_if_beyond(at)
        return curves_table(self.fitted, at, self._cause(cause), conf_type, conf_level, self._start(start))

    def _probabilities(
        self, newdata: Any, times: Any, cause: int | None, start: Any, by_subject: bool
    ) -> pd.DataFrame:
        """Of one cause's event or, with None, of no event."""
        newdata, at, start = (
            as_frame(newdata, "newdata"),
            read_times(times, self.call.in_days),
            self._start(start),
        )
        reached, index = self._route(newdata), newdata.index
        self._warn_if_beyond(at)
        if by_subject:
            index, subject, begin = self._subjects(newdata)
            order = np.lexsort((begin, subject))
            if start is not None:
                begin = np.maximum(begin, np.nextafter(start, -np.inf))
            free, incidence = self.fitted.along(reached[order], subject[order], begin[order], at, cause or 0)
            values = free if cause is None else incidence
        elif cause is None:
            values = self.fitted.survival(reached, at, start)
        else:
            values = self.fitted.cumulative_incidence(reached, at, cause, start)
        if start is not None and (unknown := np.isnan(values).any(axis=1)).any():
            warn(
                f"Nobody was followed until {start:g} in the nodes of {int(unknown.sum()):,} of the rows, so "
                f"their predictions are missing. Use an earlier {named('start')}."
            )
        return pd.DataFrame(values, index=index, columns=at, copy=False)

    def _subjects(self, newdata: pd.DataFrame) -> tuple[pd.Index, Any, Floats]:
        """The subjects' ids, and each row's subject and entry."""
        call = self.call
        if call.entry is None:
            raise InputError(f"{named('by_subject')} needs a tree that was fitted with {named('entry')}.")
        entries = column(newdata, call.entry, "newdata")
        ids = None if call.patid is None else column(newdata, call.patid, "newdata")
        begin = time_column(entries, "newdata")
        for series in (entries, ids):
            if series is not None and (gaps := series.isna().to_numpy()).any():
                raise InputError(
                    f"{named('newdata')}: column {series.name!r} holds {rows_named(series, gaps)}. "
                    "Fill in those values."
                )
        if ids is None:
            return newdata.index, np.arange(len(newdata)), begin
        subject, distinct = distinct_values(ids)
        if (twice := pd.MultiIndex.from_arrays([subject, begin]).duplicated(keep=False)).any():
            raise InputError(
                f"{named('newdata')}: a subject has two rows with the same {call.entry!r}: column "
                f"{ids.name!r} holds {rows_named(ids, twice)}. Keep one of them."
            )
        return pd.Index(distinct, name=ids.name), subject, begin

    def _cause(self, cause: Any) -> int:
        """A status's place among the causes."""
        if cause is None:
            return 0
        for place, known in enumerate(self.call.causes):
            if np.isscalar(cause) and same_status(cause, known):
                return place
        raise InputError(f"{named('cause')} must be one of {listing(self.call.causes, 20)}, not {cause!r}.")

    def _start(self, start: Any) -> float | None:
        if start is None:
            return None
        time = number_in("start", read_time(start, self.call.in_days, "start"))
        if time > self.fitted.last_time:
            raise InputError(
                f"{named('start')} is {time:g}, after the longest follow-up of {self.fitted.last_time:g}. "
                "Give an earlier time, in the unit of the fit."
            )
        return time

    def _horizon(self, horizon: Any, start: float | None) -> float:
        time = number_in("horizon", read_time(horizon, self.call.in_days, "horizon"), start or 0)
        self._warn_if_beyond(np.array([time]))
        return time

    def _warn_if_beyond(self, times: Floats) -> None:
        if (times > self.fitted.last_time).any():
            surviving = any(self.fitted.curve(leaf.id).survival[-1] > 0 for leaf in self.tree.leaves)
            warn_if_beyond(times, self.fitted.last_time, surviving)


def check_band(conf_level: float, conf_type: str) -> None:
    number_in("conf_level", conf_level, 0, 1)
    one_of("conf_type", conf_type, CONFIDENCE_TYPES[:-1])
