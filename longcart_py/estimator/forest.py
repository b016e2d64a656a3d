"""The survival forest as an estimator."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from longcart_py._arrays import Floats, Ints
from longcart_py._checks import whole_number
from longcart_py.data.covariates import encode
from longcart_py.data.status import read_causes
from longcart_py.errors import FitWarning, InputError, spelled_as, warn
from longcart_py.estimator.base import SPELLING, Kinds
from longcart_py.estimator.forest_evaluation import JudgedForest, Training
from longcart_py.estimator.forest_inputs import (
    how_many,
    in_time_order,
    read_jobs,
    read_matrix,
    read_seed,
    read_settings,
)
from longcart_py.estimator.outcomes import read_outcome
from longcart_py.fitting.notes import progress_bar
from longcart_py.fitting.screen import leaks_among, warn_of_leaks
from longcart_py.tree.covariates import Covariate

# The compiled modules are imported where they are used, so that the tree's users need no Numba.

# The attributes that a fit may lack, and the parameters that ask for them.
_OPTIONAL = {"oob_score_": "oob_score", "oob_prediction_": "oob_score", "feature_importances_": "importance"}


class SurvCARTForest(JudgedForest):
    """A survival forest of SurvCART trees. It needs the "forest" extra.

    Each tree is grown on a subsample. A node draws some covariates, takes the one that the corrected
    instability test finds most unstable, and cuts it where the exact log-rank statistic is largest.
    X and y are as for `SurvCARTEstimator`. Missing values and unseen levels follow each split's side
    for missing values. With late entry or competing events, the cut maximises the standardised sum of the
    scores, which are Gray's where events compete.

    Parameters
    ----------
    n_estimators : int
        The number of trees.
    max_features : {"sqrt", "log2"}, int, float or None
        How many covariates a node draws: a function of their number or a share of it (both rounded up),
        a count, or all. If none of them can be cut and `alpha` is 1, it draws as many again.
    max_samples : float or int
        The share or the number of rows that a tree draws, without replacement.
    minsplit, minbucket, maxdepth
        The fewest drawn rows in a node that is split and in a leaf, and the most levels of splits.
    alpha : float
        A node splits if its candidates' adjusted p-value is below this. At 1 it always does.
    tgvars : sequence or dict, optional
        As in `SurvCARTEstimator`.
    oob_score : bool
        Whether to judge each training row by the trees that did not draw it.
    importance : bool
        Whether to compute `feature_importances_`.
    n_jobs : int, optional
        joblib's workers: threads, unless ``joblib.parallel_config`` names a backend. -1 uses every core.
    random_state : int, RandomState or Generator, optional
        One seed gives one forest, whatever the workers.
    progress : bool
        Show a bar on stderr if the fit takes more than a second.
    event_ind, competing
        As in `SurvCARTEstimator`. Splits, risks and scores are about the event's cumulative incidence.

    Attributes
    ----------
    oob_score_ : float
        The concordance of `oob_prediction_`; NaN if no pair compares.
    oob_prediction_ : ndarray of shape (n_samples,)
        Each training row's out-of-bag risk; NaN if every tree drew it, or its weight is 0.
    feature_importances_ : ndarray of shape (n_features,)
        The out-of-bag concordance that is lost when a covariate is shuffled. Near 0 means of no use.
    unique_times_ : ndarray
        The distinct times in the training data.
    n_features_in_ : int
    feature_names_in_ : ndarray

    Examples
    --------
    >>> from longcart_py import load_gbsg2
    >>> data = load_gbsg2()
    >>> X, y = data.drop(columns=["cens", "time"]), data[["cens", "time"]]
    >>> forest = SurvCARTForest(importance=True, random_state=0).fit(X, y)
    >>> round(forest.oob_score_, 1), X.columns[forest.feature_importances_.argmax()]
    (0.7, 'pnodes')
    """

    def __init__(
        self,
        n_estimators: int = 500,
        *,
        max_features: str | float | None = "sqrt",
        max_samples: float = 0.632,
        minsplit: int = 20,
        minbucket: int = 10,
        maxdepth: int | None = None,
        alpha: float = 1.0,
        tgvars: Kinds = None,
        oob_score: bool = True,
        importance: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        progress: bool = False,
        event_ind: Any = 1,
        competing: Sequence[Any] | None = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.max_features = max_features
        self.max_samples = max_samples
        self.minsplit = minsplit
        self.minbucket = minbucket
        self.maxdepth = maxdepth
        self.alpha = alpha
        self.tgvars = tgvars
        self.oob_score = oob_score
        self.importance = importance
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress
        self.event_ind = event_ind
        self.competing = competing

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, entry: Any = None, patid: Any = None) -> Self:
        """Grow the trees.

        Parameters
        ----------
        X : table or array of shape (n_samples, n_features)
        y : structured array or table
        sample_weight : array of shape (n_samples,), optional
            Sampling weights, whose scale means nothing. They set a row's chance of being drawn. That
            chance has a cap, and what the cap holds back weights the row in its leaves.
        entry : array of shape (n_samples,), optional
            Times of late entry, if y does not hold them.
        patid : array of shape (n_samples,), optional
            The subjects of start-stop rows. A tree then draws subjects, each with all their rows.

        Returns
        -------
        self

        Examples
        --------
        >>> import pandas as pd
        >>> X, y = [[0]] * 30 + [[1]] * 30, pd.DataFrame({"event": True, "time": range(1, 61)})
        >>> SurvCARTForest(random_state=0).fit(X, y, [1, 3] * 30).oob_prediction_.shape
        (60,)
        """
        from longcart_py.forest.growing import grow_forest

        frame = self._frame(X, reset=True)
        read_causes(self.event_ind, self.competing)
        outcome = read_outcome(X, len(frame), y, sample_weight, entry, self._causes)
        follow_up, order = in_time_order(outcome.follow_up(self._causes), frame, patid)
        settings = read_settings(self, frame.shape[1])
        drawn = how_many("max_samples", self.max_samples, follow_up.subjects, "row")
        trees = whole_number("n_estimators", self.n_estimators, 1)
        if self.importance and drawn == follow_up.subjects:
            raise InputError("importance needs out-of-bag rows, and max_samples leaves none. Lower it.")
        seed = read_seed(self.random_state)
        with spelled_as(SPELLING):
            features, matrix = read_matrix(frame, self._kinds(list(frame.columns)), order)
            outcome.screen(frame, self.event_ind)
            covariates = [Covariate(feature, matrix[:, j]) for j, feature in enumerate(features)]
            warn_of_leaks(leaks_among(covariates, follow_up, frame.iloc[order, :0]))
        with progress_bar(trees, self.progress, "Growing", " trees") as advance:
            self.forest_ = grow_forest(
                follow_up, features, matrix, settings,
                trees=trees, drawn=drawn, seed=seed, n_jobs=self._jobs, progress=advance,
            )  # fmt: skip
        if not self.forest_.variables and self.maxdepth != 0:
            warn(
                "No tree could split, so the forest predicts the same for everyone. It needs more rows, a "
                "smaller minsplit and minbucket, or a larger alpha.",
                FitWarning,
            )
        self._training = Training(frame, order)
        self._judge_out_of_bag(matrix, order, len(frame), seed)
        self._in_days, self.unique_times_ = outcome.in_days, np.unique(follow_up.time)
        return self

    def predict(self, X: Any) -> Floats:
        """Predict risk scores, higher for worse: observed over expected events in a row's leaves.

        Parameters
        ----------
        X : table or array

        Returns
        -------
        ndarray of shape (n_samples,)
            1 is the risk of the whole training sample.

        Examples
        --------
        >>> import pandas as pd
        >>> X, y = [[0]] * 30 + [[1]] * 30, pd.DataFrame({"event": True, "time": range(1, 61)})
        >>> SurvCARTForest(random_state=0).fit(X, y).predict([[0], [1]]).round()
        array([3., 1.])
        """
        from longcart_py.forest.predicting import risks

        matrix = self._prepared(X)
        return risks(self.forest_, matrix, self._jobs)

    def apply(self, X: Any) -> Ints:
        """Find the leaf that each row reaches in each tree.

        Parameters
        ----------
        X : table or array

        Returns
        -------
        ndarray of shape (n_samples, n_estimators)
            Two rows share a tree's leaf if they have the same number in its column.

        Examples
        --------
        >>> import pandas as pd
        >>> X, y = [[0]] * 30 + [[1]] * 30, pd.DataFrame({"event": True, "time": range(1, 61)})
        >>> SurvCARTForest(3, random_state=0).fit(X, y).apply([[0], [1]]).tolist()
        [[1, 1, 1], [2, 2, 2]]
        """
        from longcart_py.forest.predicting import leaves

        matrix = self._prepared(X)
        return leaves(self.forest_, matrix, self._jobs)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, entry: Any = None) -> float:
        """Compute Harrell's concordance of the predicted risks.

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
        >>> round(SurvCARTForest(random_state=0).fit(X, y).score(X, y), 3)
        0.754
        """
        risk = self.predict(X)
        return read_outcome(X, len(risk), y, sample_weight, entry, self._causes).concordance(risk)

    def __getattr__(self, name: str) -> Any:
        hint = f" Fit with {_OPTIONAL[name]}=True to get it." if name in _OPTIONAL else ""
        raise AttributeError(f"This {type(self).__name__} has no attribute {name!r}.{hint}")

    @property
    def _jobs(self) -> int | None:
        return read_jobs(self.n_jobs)

    def _judge_out_of_bag(self, matrix: Floats, order: Ints, rows: int, seed: int) -> None:
        from longcart_py.forest.predicting import OutOfBag

        for name in _OPTIONAL:
            self.__dict__.pop(name, None)
        if self.oob_score or self.importance:
            judged = OutOfBag(self.forest_, matrix, self._jobs)
            self.oob_score_, self.oob_prediction_ = judged.concordance(), np.full(rows, np.nan)
            self.oob_prediction_[order] = judged.risks()
            if self.importance:
                with progress_bar(matrix.shape[1], self.progress, "Shuffling", " covariates") as advance:
                    self.feature_importances_ = judged.importances(seed, advance)

    @property
    def _names(self) -> list[str]:
        return [feature.name for feature in self.forest_.features]

    def _prepared(self, X: Any) -> Floats:
        frame = self._frame(X)
        matrix = np.full(frame.shape, np.nan)
        with spelled_as(SPELLING):
            for j in self.forest_.variables:
                matrix[:, j] = encode(frame, self.forest_.features[j])
        return matrix

    def _curves(self, prepared: Floats, times: Floats, kind: int, starts: Floats) -> Floats:
        from longcart_py.forest.predicting import curves

        return curves(self.forest_, prepared, times, kind, starts, self._jobs)
