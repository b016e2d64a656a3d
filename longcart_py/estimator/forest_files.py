"""Saving, loading and pickling the forest estimator, all through one versioned format."""

from collections.abc import Mapping
from numbers import Integral
from os import PathLike
from typing import Any, Self

import numpy as np

from longcart_py._arrays import Floats
from longcart_py.estimator.curves import CurvePredictions
from longcart_py.forest.forest import Forest
from longcart_py.storage import forest as storage
from longcart_py.storage.trees import Json
from longcart_py.storage.values import name, number, typed

_ARRAYS = ("oob_prediction_", "feature_importances_")


class SavedForest(CurvePredictions):
    """The part of `SurvCARTForest` that outlives a session."""

    forest_: Forest
    unique_times_: Floats
    oob_score_: float

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted forest as a versioned NumPy archive, for `load`.

        The file holds each training row's times, outcome, weight and leaves, and the values at which trees
        cut, but no row of X. It replaces `path` only once it is complete.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> import pandas as pd, tempfile
        >>> from longcart_py.estimator import SurvCARTForest
        >>> X, y = [[0]] * 30 + [[1]] * 30, pd.DataFrame({"event": True, "time": range(1, 61)})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     SurvCARTForest(20).fit(X, y).save(f"{folder}/forest.npz")
        ...     SurvCARTForest.load(f"{folder}/forest.npz")
        SurvCARTForest(n_estimators=20)
        """
        self._require_fitted()
        settings = self.get_params()
        kinds, seed = settings.pop("tgvars"), settings["random_state"]
        settings["random_state"] = seed if isinstance(seed, Integral) else None
        about = {
            "parameters": {key: name(value) for key, value in settings.items()}
            | {"competing": list(map(name, self._causes[1:])) or None},
            "tgvars": None if kinds is None or isinstance(kinds, Mapping) else list(kinds),
            "tgvars_by_name": [[name(k), v] for k, v in kinds.items()]
            if isinstance(kinds, Mapping)
            else None,
            "has_names": hasattr(self, "feature_names_in_"),
            "numbered": self._numbered and list(map(name, self._numbered)),
            "in_days": self._in_days,
            "oob_score": getattr(self, "oob_score_", None),
        }
        extras = {key: getattr(self, key) for key in _ARRAYS if hasattr(self, key)}
        storage.save(storage.encode(self.forest_, about, extras), path)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a forest that `save` wrote. Nothing in the file is run.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        SurvCARTForest

        Examples
        --------
        >>> import pandas as pd, tempfile
        >>> from longcart_py.estimator import SurvCARTForest
        >>> X, y = [[0]] * 30 + [[1]] * 30, pd.DataFrame({"event": True, "time": range(1, 61)})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     SurvCARTForest(20).fit(X, y).save(f"{folder}/forest.npz")
        ...     SurvCARTForest.load(f"{folder}/forest.npz").apply(X).shape
        (60, 20)
        """
        return storage.load(path, cls._from_file)

    @classmethod
    def _from_file(cls, forest: Forest, about: Json, extras: storage.Arrays) -> Self:
        by_name = about["tgvars_by_name"]
        self = cls(**about["parameters"], tgvars=about["tgvars"] if by_name is None else dict(by_name))
        self.forest_, self.unique_times_ = forest, np.unique(forest.follow_up.time)
        self.n_features_in_ = len(forest.features)
        if about["has_names"]:
            self.feature_names_in_ = np.array([feature.name for feature in forest.features], dtype=object)
        self._numbered, self._in_days = about["numbered"], typed(about["in_days"], bool)
        if about["oob_score"] is not None:
            self.oob_score_ = number(about["oob_score"])
        self.__dict__.update({key: extras[key] for key in _ARRAYS if key in extras})
        return self

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        state.pop("_training", None)  # a pickle should not carry the covariates
        if "forest_" in state:
            state["forest_"] = storage.encode(self.forest_, {}, {})
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "forest_" in state:
            self.forest_ = storage.decode(state["forest_"], "The pickled forest", lambda forest, *_: forest)
