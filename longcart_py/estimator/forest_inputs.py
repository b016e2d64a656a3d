"""The forest's arguments and training data, checked and put in the form that its compiled code takes."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from longcart_py._arrays import Floats, Ints
from longcart_py._checks import number_in, one_of, whole_number
from longcart_py._text import rows_named
from longcart_py.data.covariates import read_covariates
from longcart_py.data.subjects import link_rows, refuse_unlinked_rows
from longcart_py.errors import InputError, count
from longcart_py.forest.forest import ForestSettings
from longcart_py.survival.follow_up import FAILED, FollowUp
from longcart_py.tree.covariates import Feature

_LARGEST = 2**31  # no tree has so many rows, and compiled code takes only what fits a machine word
_LIGHTEST = 1e-100  # of the heaviest weight; the products of lighter ones would underflow


def read_settings(forest: Any, covariates: int) -> ForestSettings:
    """What the parameters of a `SurvCARTForest` ask of each tree."""
    candidates = covariates if forest.max_features is None else forest.max_features
    if isinstance(candidates, str):
        rules = {"sqrt": math.sqrt, "log2": math.log2}
        candidates = max(1, math.ceil(rules[one_of("max_features", candidates, rules)](covariates)))
    alpha = number_in("alpha", forest.alpha, 0, 1, "(]")
    return ForestSettings(
        math.inf if alpha == 1 else alpha,
        min(whole_number("minsplit", forest.minsplit, 1), _LARGEST),
        min(whole_number("minbucket", forest.minbucket, 1), _LARGEST),
        -1 if forest.maxdepth is None else min(whole_number("maxdepth", forest.maxdepth), _LARGEST),
        how_many("max_features", candidates, covariates, "column"),
    )


def how_many(argument: str, value: Any, total: int, noun: str) -> int:
    """A count as it is, or a share of the total."""
    if isinstance(value, Real) and not isinstance(value, bool):
        if isinstance(value, Integral) and 1 <= int(value) <= total:
            return int(value)
        if not isinstance(value, Integral) and 0 < float(value) <= 1:
            return max(1, math.ceil(float(value) * total - 1e-9))
    raise InputError(
        f"{argument} must be a share in (0, 1] or a whole number up to X's {count(total, noun)}, "
        f"not {value!r}."
    )


def read_jobs(n_jobs: Any) -> int | None:
    if n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs != 0):
        return None if n_jobs is None else int(n_jobs)
    raise InputError(f"n_jobs must be None, a number of workers, or -1 for every core, not {n_jobs!r}.")


def read_seed(state: Any) -> int:
    if isinstance(state, np.random.Generator):
        return int(state.integers(2**63))
    if state is None or isinstance(state, np.random.RandomState):
        # None means NumPy's global state, as everywhere in scikit-learn.
        return int((state or np.random).randint(2**63, dtype=np.int64))
    checked = whole_number("random_state", state)
    return int(state) if isinstance(state, Integral) else checked  # a float would round a long seed


def in_time_order(rows: FollowUp, X: pd.DataFrame, patid: Any) -> tuple[FollowUp, Ints]:
    """The rows that have any weight, linked by subject, and where each stands in y."""
    if (negative := rows.time < 0).any():
        raise InputError(f"y holds negative times, {rows_named(pd.Series(rows.time), negative)}. Drop them.")
    if patid is not None:
        ids = pd.Series(np.asarray(patid).ravel(), name="patid")
        if len(ids) != len(X) or ids.hasnans or rows.entry is None:
            raise InputError(
                "patid links start-stop rows. Give an id for each row of X, and the rows' entry."
            )
        rows = link_rows(rows, ids)
    elif rows.entry is not None:
        refuse_unlinked_rows(rows, X.iloc[:, :0], pd.Series(rows.entry, name="entry"))
    order = rows.time.argsort(kind="stable")
    order = order if rows.weight is None else order[rows.weight[order] > 0]
    subject, rows = rows.units.take(order).subject, rows.take(order)
    if not (rows.outcome == FAILED).any():
        raise InputError("y has no event, so there is nothing to fit.")
    weight = rows.weight
    weight = None if weight is None or np.ptp(weight) == 0 else (weight / weight.max()).clip(_LIGHTEST)
    return rows._replace(weight=weight, subject=subject), order


def read_matrix(
    frame: pd.DataFrame, kinds: Sequence[int | None] | None, order: Ints
) -> tuple[tuple[Feature, ...], Floats]:
    """The covariates of the rows in `order`. Other rows have no say in a covariate's kind or levels."""
    if len(order) < len(frame):
        frame, order = frame.iloc[np.sort(order)], np.sort(order).searchsorted(order)
    covariates = read_covariates(frame, list(frame.columns), kinds, ())
    matrix = np.empty(frame.shape)
    for j, covariate in enumerate(covariates):
        matrix[:, j] = covariate.values[order]
    return tuple(covariate.feature for covariate in covariates), matrix
