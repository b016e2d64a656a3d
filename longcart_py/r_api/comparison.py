"""Choosing a distribution as Kundu and Ghosh advise: grow a tree under each and compare."""

import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from longcart_py.data.covariates import as_list
from longcart_py.errors import InputError, LongCARTWarning, warn
from longcart_py.r_api.spelling import dotted_arguments
from longcart_py.r_api.survcart import SurvCART
from longcart_py.survival.distributions import DISTRIBUTIONS


@dotted_arguments
def compare_distributions(
    data: pd.DataFrame,
    *args: Any,
    time_dists: Sequence[str] = tuple(DISTRIBUTIONS),
    cens_dists: Sequence[str | None] | None = None,
    **kwargs: Any,
) -> pd.DataFrame:
    """Grow a survival tree under each of several distributions, and rank them by AIC.

    Parameters
    ----------
    data : DataFrame
    *args, **kwargs
        The other arguments of `SurvCART`, except `time_dist`.
    time_dists : sequence of str
        The event distributions to try; all four by default.
    cens_dists : sequence of str, optional
        Censoring distributions to cross them with, in place of one `cens_dist`.

    Returns
    -------
    DataFrame
        A row for each tree, smallest AIC first: ``time_dist``, ``cens_dist``, ``leaves``, ``n`` (the
        subjects in leaves), ``loglik`` and ``AIC``. AICs compare only between rows with the same ``n``.
    """
    if "time_dist" in kwargs or len(args) > 5:
        raise InputError("compare_distributions tries several event distributions: list them in time_dists.")
    if cens_dists is not None and "cens_dist" in kwargs:
        raise InputError("Give cens_dist or cens_dists, not both.")
    censoring = as_list(kwargs.pop("cens_dist", "NA") if cens_dists is None else cens_dists)
    if len({name in (None, "NA") for name in censoring}) != 1 or not as_list(time_dists):
        raise InputError(
            "time_dists and cens_dists must not be empty, and cens_dists must not mix 'NA' with "
            "distributions: an AIC that models censoring cannot be compared with one that does not."
        )
    rows = []
    notes: dict[tuple[str, type[Warning]], dict[str, None]] = {}
    for time_dist in as_list(time_dists):
        for cens_dist in censoring:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", LongCARTWarning)
                out = SurvCART(data, *args, **kwargs | {"time_dist": time_dist, "cens_dist": cens_dist})
            leaves = out.tree.leaves
            subjects = sum(leaf.n for leaf in leaves)
            rows.append((time_dist, cens_dist or "NA", len(leaves), subjects, out.logLik_tree, out.AIC_tree))
            for note in caught:
                notes.setdefault((str(note.message), note.category), {})[time_dist] = None
    for (message, category), names in notes.items():
        warn(f"With {', '.join(names)} event times: {message}", category)

    table = pd.DataFrame(rows, columns=["time_dist", "cens_dist", "leaves", "n", "loglik", "AIC"])
    if table["n"].nunique() > 1:
        warn(
            "The trees drop different numbers of subjects at splits (column n), so their AICs do not compare."
        )
    return table.sort_values("AIC", kind="stable", ignore_index=True)
