"""What the tree and the forest share as estimators."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from longcart_py._checks import one_of
from longcart_py.data.frames import as_frame
from longcart_py.errors import InputError, listing, warn

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "longcart_py.estimator needs scikit-learn 1.6 or later: pip install --upgrade scikit-learn"
    ) from error

Kinds = Sequence[int | None] | Mapping[Hashable, int] | None
# What the shared readers' messages should call their arguments here.
SPELLING = {"gvars": "X", "newdata": "X", "timevar": "y", "censorvar": "y", "weights": "sample_weight"}


class SurvivalEstimator(BaseEstimator):
    """Reads X, and holds its columns to those that were fitted."""

    tgvars: Kinds
    # scikit-learn checks only names that are text. These are the others, as in a frame made from an array.
    _numbered: list[Any] | None = None
    _in_days = False  # whether y's times were durations

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        inputs = tags.input_tags
        inputs.allow_nan = inputs.categorical = inputs.string = inputs.sparse = True
        tags.target_tags.required = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "unique_times_")

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An older pickle lacks the parameters that came later.
        for kind in type(self).__mro__:
            state = (getattr(vars(kind).get("__init__"), "__kwdefaults__", None) or {}) | state
        super().__setstate__(state)

    @property
    def _names(self) -> list[str]:
        """The fitted covariates."""
        raise NotImplementedError

    def _require_fitted(self) -> None:
        check_is_fitted(self)

    def _frame(self, X: Any, reset: bool = False) -> pd.DataFrame:
        """X under the fitted names. With `reset`, its own become those, and any earlier fit is void."""
        if reset:
            self.__dict__.pop("unique_times_", None)
        else:
            self._require_fitted()
        has_names = hasattr(X, "columns")
        frame = as_frame(X, "X") if has_names else _from_array(X)
        if reset and not all(frame.shape):
            what = "feature" if len(frame) else "sample"
            raise InputError(f"X has 0 {what}(s) (shape={frame.shape}) while a minimum of 1 is required.")
        if any(dtype.kind == "c" for dtype in frame.dtypes):
            raise InputError("Complex data not supported: X must hold real numbers, text or categories.")
        validate_data(self, frame, reset=reset, skip_check_array=True)
        numbered = frame.columns.tolist() if has_names and not hasattr(self, "feature_names_in_") else None
        if reset:
            self._numbered = numbered
        elif numbered:
            self._warn_of_other_order(numbered)
        names = getattr(self, "feature_names_in_", [f"x{i}" for i in range(frame.shape[1])])
        names = self._names if names is None else names  # shap blanks them in its copy of a model
        return frame.infer_objects().set_axis(list(names), axis=1)

    def _warn_of_other_order(self, columns: list[Any]) -> None:
        fitted = self._numbered or list(range(len(columns)))
        if columns != fitted and set(columns) == set(fitted):
            warn(
                f"X has the columns {listing(columns)}, which were fitted in the order {listing(fitted)}. "
                "Columns that are not named by text are matched by position: put them in the fitted order."
            )

    def _kinds(self, names: Sequence[str]) -> Sequence[int | None] | None:
        """`tgvars` with an entry for each column."""
        if not isinstance(self.tgvars, Mapping):
            return self.tgvars
        own = dict(zip(self._numbered or range(len(names)), names, strict=True))
        own = {} if hasattr(self, "feature_names_in_") else own
        kinds = {
            one_of("A key of tgvars", own.get(key, key), names): kind for key, kind in self.tgvars.items()
        }
        return [kinds.get(name) for name in names]


def _from_array(X: Any) -> pd.DataFrame:
    # A list keeps its numbers as numbers beside text, and a masked array its missing values.
    held = X.toarray() if issparse(X) else X if isinstance(X, list | np.ma.MaskedArray) else np.asarray(X)
    if np.ndim(held) != 2:
        raise InputError(
            f"X must be a DataFrame or a two-dimensional array, not this {type(X).__name__}. "
            "Reshape your data to a row for each subject and a column for each covariate."
        )
    return pd.DataFrame(held, copy=False)
