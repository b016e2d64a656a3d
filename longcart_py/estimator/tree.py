"""The survival tree as an estimator."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from longcart_py._arrays import Floats
from longcart_py.data.covariates import as_list
from longcart_py.data.times import read_time, read_times
from longcart_py.errors import InputError, spelled_as, warn
from longcart_py.estimator.base import SPELLING, Kinds, SurvivalEstimator
from longcart_py.estimator.functions import CumulativeHazardFunction, SurvivalFunction, refuse_huge
from longcart_py.estimator.outcomes import read_outcome
from longcart_py.fitting.survival import fit_survival
from longcart_py.results.survival import SurvCARTResult
from longcart_py.survival.kaplan_meier import Curve


class SurvCARTEstimator(SurvivalEstimator):
    """A survival tree that follows the conventions of scikit-learn and scikit-survival.

    X is a pandas, polars or Arrow table, an array or a sparse matrix, and may hold categories, text and
    missing values. y is a structured array or a table of two columns: an event indicator (boolean or 0/1)
    and a time, in either order. A third column named "entry" or "start" holds times of late entry.

    Parameters
    ----------
    time_dist, cens_dist, alpha, minsplit, minbucket, maxdepth, missing
        As in `longcart_py.SurvCART`.
    method : {"corrected", "R"}
    tgvars : sequence or dict, optional
        1 (continuous) or 0 (categorical) for each column of X, or for some by name. Others are inferred.
    weight_type : {"sampling", "frequency"}
        Whether `sample_weight` holds sampling weights, whose scale means nothing, or counts of copies.
    event_ind : scalar
        The status in y that marks the event.
    competing : sequence, optional
        The statuses in y that mark competing events. One other status may mark censoring.
    split_on : {"incidence", "hazard"}
        With competing events, what the splits and the risks are about.

    Attributes
    ----------
    result_ : SurvCARTResult
        The fitted tree, to print, plot or save. The columns of an array are named x0, x1, ...
    unique_times_ : ndarray
        The distinct times in the training data.
    n_features_in_ : int
    feature_names_in_ : ndarray

    Examples
    --------
    >>> from longcart_py import load_gbsg2
    >>> data = load_gbsg2()
    >>> X, y = data[["age", "pnodes"]], data[["cens", "time"]]
    >>> SurvCARTEstimator(maxdepth=1).fit(X, y).result_.varnam
    ['pnodes']
    """

    def __init__(
        self,
        *,
        time_dist: str = "exponential",
        cens_dist: str | None = "NA",
        alpha: float = 0.05,
        minsplit: int = 40,
        minbucket: int = 20,
        method: str = "corrected",
        tgvars: Kinds = None,
        maxdepth: int | None = None,
        missing: str = "stop",
        weight_type: str = "sampling",
        event_ind: Any = 1,
        competing: Sequence[Any] | None = None,
        split_on: str = "incidence",
    ) -> None:
        self.time_dist = time_dist
        self.cens_dist = cens_dist
        self.alpha = alpha
        self.minsplit = minsplit
        self.minbucket = minbucket
        self.method = method
        self.tgvars = tgvars
        self.maxdepth = maxdepth
        self.missing = missing
        self.weight_type = weight_type
        self.event_ind = event_ind
        self.competing = competing
        self.split_on = split_on

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, entry: Any = None) -> Self:
        """Grow the tree.

        Parameters
        ----------
        X : table or array of shape (n_samples, n_features)
        y : structured array or table
        sample_weight : array of shape (n_samples,), optional
            Read as `weight_type` says. A row of weight 0 is left out.
        entry : array of shape (n_samples,), optional
            Times of late entry, if y does not hold them.

        Returns
        -------
        self

        Examples
        --------
        >>> import pandas as pd
        >>> X, y = [[0]] * 30 + [[1]] * 30, pd.DataFrame({"event": True, "time": range(1, 61)})
        >>> SurvCARTEstimator(weight_type="frequency").fit(X, y, [2] * 60).result_.Treeout["n"].tolist()
        [120, 60, 60]
        """
        frame = self._frame(X, reset=True)
        names = list(frame.columns)
        outcome = read_outcome(X, len(frame), y, sample_weight, entry, self._causes)
        kept = slice(None) if outcome.weight is None else outcome.weight > 0
        if not outcome.event[kept].any():
            raise InputError("y has no event, so there is nothing to fit.")
        outcome.screen(frame, self.event_ind)
        added = {"time": outcome.time, "event": outcome.status.array}
        added |= {"entry": outcome.entry, "sample_weight": outcome.weight}
        columns = {key: _unused(key, names) for key, values in added.items() if values is not None}
        outcomes = pd.DataFrame({name: added[key] for key, name in columns.items()}, index=frame.index)
        data = pd.concat([frame, outcomes], axis=1).iloc[kept]
        data.attrs = frame.attrs
        options = {name: getattr(self, name) for name in SurvCARTEstimator._get_param_names()}
        options |= {"tgvars": self._kinds(names), "entry": columns.get("entry")}
        options |= {"weights": columns.get("sample_weight")}
        if outcome.weight is None and self.weight_type == "frequency":
            del options["weight_type"]  # every row is one copy
        if len(self._causes) == 1:
            options |= {"event_ind": True, "competing": None}
        options["checks"] = ("leaks",)
        with spelled_as(SPELLING):
            fitted, call, _ = fit_survival(data, None, columns["time"], columns["event"], names, **options)
        self.result_ = SurvCARTResult(fitted, call, None)  # a pickle should not carry the training rows
        self._in_days, self.unique_times_ = outcome.in_days, np.unique(outcome.time[kept])
        return self

    def predict(self, X: Any) -> Floats:
        """Predict risk scores, higher for worse: observed over expected events in each row's node.

        Parameters
        ----------
        X : table or array

        Returns
        -------
        ndarray of shape (n_samples,)

        Examples
        --------
        >>> import pandas as pd
        >>> X, y = [[0]] * 30 + [[1]] * 30, pd.DataFrame({"event": True, "time": range(1, 61)})
        >>> SurvCARTEstimator().fit(X, y).predict([[0], [1]]).round(2)
        array([3.17, 0.59])
        """
        frame = self._frame(X)
        with spelled_as(SPELLING):
            return self.result_.predict_risk(frame).to_numpy(copy=True)

    def predict_survival_function(
        self, X: Any, return_array: bool = False, *, times: ArrayLike | None = None, start: Any = None
    ) -> NDArray[Any]:
        """Predict each row's Kaplan-Meier curve. With competing events, it is of survival free of any.

        Parameters
        ----------
        X : table or array
        return_array : bool
            Evaluate the curves at `unique_times_`, as scikit-survival does.
        times : array, optional
            Evaluate them at these times instead.
        start : float or timedelta, optional
            Predict for those who are still free of events on reaching this time. The curve is NaN in a
            node where nobody was followed that long.

        Returns
        -------
        ndarray
            Probabilities of shape (n_samples, n_times) or, by default, a `SurvivalFunction` on
            `unique_times_` for each row. Rows in one node share theirs.

        Examples
        --------
        >>> import pandas as pd
        >>> X, y = [[0]] * 30 + [[1]] * 30, pd.DataFrame({"event": True, "time": range(1, 61)})
        >>> SurvCARTEstimator().fit(X, y).predict_survival_function([[0], [1]], times=[15, 45])
        array([[0.5, 0. ],
               [1. , 0.5]])
        """
        return self._curves(X, return_array, times, start, SurvivalFunction)

    def predict_cumulative_hazard_function(
        self, X: Any, return_array: bool = False, *, times: ArrayLike | None = None, start: Any = None
    ) -> NDArray[Any]:
        """Predict each row's Nelson-Aalen cumulative hazard. With competing events, it is that of any.

        Parameters
        ----------
        X, return_array, times, start
            As in `predict_survival_function`.

        Returns
        -------
        ndarray
            Of shape (n_samples, n_times) or, by default, a `CumulativeHazardFunction` for each row.

        Examples
        --------
        >>> import pandas as pd
        >>> X, y = [[0]] * 4, pd.DataFrame({"event": True, "time": [1, 2, 3, 4]})
        >>> SurvCARTEstimator().fit(X, y).predict_cumulative_hazard_function([[0]])[0]([1, 2]).round(3)
        array([0.25 , 0.583])
        """
        return self._curves(X, return_array, times, start, CumulativeHazardFunction)

    def predict_incidence(
        self, X: Any, times: ArrayLike | None = None, *, cause: Any = None, start: Any = None
    ) -> Floats:
        """Predict the Aalen-Johansen probability of having had an event, given competing ones.

        Parameters
        ----------
        X : table or array
        times : array, optional
            `unique_times_` if left out.
        cause : scalar, optional
            One of the `competing` statuses, in place of `event_ind`.
        start : float or timedelta, optional
            As in `predict_survival_function`.

        Returns
        -------
        ndarray of shape (n_samples, n_times)

        Examples
        --------
        >>> import pandas as pd
        >>> X, y = [[0]] * 4, pd.DataFrame({"status": [2, 1, 0, 1], "time": [3, 5, 6, 8]})
        >>> SurvCARTEstimator(competing=[2]).fit(X, y).predict_incidence([[0]], [5, 8])
        array([[0.25, 0.75]])
        """
        frame = self._frame(X)
        at = self.unique_times_ if times is None else read_times(times, self._in_days)
        if times is None:
            refuse_huge(len(frame), len(at))
        start = read_time(start, self._in_days, "start")
        with spelled_as(SPELLING):
            return self.result_.predict_incidence(frame, at, cause=cause, start=start).to_numpy(copy=True)

    def apply(self, X: Any) -> NDArray[Any]:
        """Find the ID of the deepest node that each row reaches.

        Parameters
        ----------
        X : table or array

        Returns
        -------
        ndarray of shape (n_samples,)

        Examples
        --------
        >>> import pandas as pd
        >>> X, y = [[0]] * 30 + [[1]] * 30, pd.DataFrame({"event": True, "time": range(1, 61)})
        >>> SurvCARTEstimator().fit(X, y).apply([[0], [1]])
        array([2, 3])
        """
        frame = self._frame(X)
        with spelled_as(SPELLING):
            return self.result_.apply(frame).to_numpy(copy=True)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, entry: Any = None) -> float:
        """Compute Harrell's concordance of the predicted risks.

        An event is compared with those at risk at its time. If the tree splits on incidence, that
        includes all who have had a competing event, since they never have this one.

        Parameters
        ----------
        X, y, sample_weight, entry
            As in `fit`. A pair counts by the product of its weights.

        Returns
        -------
        float

        Examples
        --------
        >>> import pandas as pd
        >>> X, y = [[0]] * 30 + [[1]] * 30, pd.DataFrame({"event": True, "time": range(1, 61)})
        >>> round(SurvCARTEstimator().fit(X, y).score(X, y), 3)
        0.754
        """
        risk = self.predict(X)
        outcome = read_outcome(X, len(risk), y, sample_weight, entry, self._causes)
        return outcome.concordance(risk, competing_stay=self.split_on == "incidence")

    @property
    def _causes(self) -> list[Any]:
        return [self.event_ind, *([] if self.competing is None else as_list(self.competing))]

    def _curves(
        self,
        X: Any,
        as_array: bool,
        times: ArrayLike | None,
        start: Any,
        function: Callable[[Floats, Floats], object],
    ) -> NDArray[Any]:
        codes, ids = pd.factorize(self.apply(X))
        at = self.unique_times_ if times is None else read_times(times, self._in_days)
        start = self.result_._start(read_time(start, self._in_days, "start"))
        self.result_._warn_if_beyond(at)
        if as_array and times is None:
            refuse_huge(len(codes), len(at))
        nodes = [self.result_.fitted.curve(int(node_id), start=start) for node_id in ids]
        read = _hazard if function is CumulativeHazardFunction else Curve.at
        curves = np.array([read(curve, at) for curve in nodes]).reshape(len(ids), len(at))
        if unknown := int(np.isnan(curves).any(axis=1)[codes].sum()):
            warn(
                f"Nobody was followed until {start:g} in the nodes of {unknown:,} of the rows, so their "
                "predictions are missing. Use an earlier start."
            )
        if as_array or times is not None:
            return curves[codes]
        return np.array([function(at, curve) for curve in curves], dtype=object)[codes]


def _hazard(curve: Curve, times: Floats) -> Floats:
    return curve.step_values((curve.events / curve.at_risk).cumsum(), 0.0, times)


def _unused(name: str, taken: Sequence[str]) -> str:
    while name in taken:
        name += "_"
    return name
