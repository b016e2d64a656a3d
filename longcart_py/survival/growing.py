"""From checked arrays to a fitted survival tree."""

from collections.abc import Sequence

import numpy as np

from longcart_py._arrays import Floats, Ints
from longcart_py.survival.fitted import SurvivalTree
from longcart_py.survival.follow_up import FollowUp
from longcart_py.survival.model import Spec, SurvivalModel
from longcart_py.survival.risk_sets import RiskSets
from longcart_py.tree.covariates import Covariate
from longcart_py.tree.grower import Progress, grow
from longcart_py.tree.method import METHODS
from longcart_py.tree.nodes import Settings
from longcart_py.tree.sorting import sort_order


def node_model(follow_up: FollowUp, spec: Spec, method: str) -> tuple[SurvivalModel, Ints]:
    """The node model of these rows, and the order in which it holds them."""
    order, _ = sort_order(follow_up.time)
    rows = follow_up._replace(
        entry=_late_entries(follow_up), weight=_relative_weights(follow_up), cluster=None
    )
    chosen = METHODS[method]
    return SurvivalModel(RiskSets.of(rows.take(order), chosen.merges_times_absolutely), spec, chosen), order


def grow_survival_tree(
    follow_up: FollowUp,
    covariates: Sequence[Covariate],
    spec: Spec,
    settings: Settings,
    progress: Progress | None = None,
) -> tuple[SurvivalTree, tuple[str, ...]]:
    """Grow a tree from checked arrays. Also returns how R's method misled it, if it did."""
    model, order = node_model(follow_up, spec, settings.method)
    growth = grow(model, order, covariates, settings, units=follow_up.units.take(order), progress=progress)
    exits = tuple(follow_up.take(rows) for rows in growth.exits)
    return SurvivalTree(growth.tree, spec, exits), growth.weaknesses


def _late_entries(rows: FollowUp) -> Floats | None:
    """The entries at which the likelihood is truncated.

    A cohort that is followed from time 0 is not truncated there. It matters to the normal distribution,
    which has mass below 0.
    """
    if rows.entry is None or rows.entry.min() < 0:
        return rows.entry
    from_zero = rows.entry == 0
    if from_zero.all():
        return None
    if rows.subject is not None and np.isin(rows.subject, rows.subject[from_zero]).all():
        return np.where(from_zero, -np.inf, rows.entry)
    return rows.entry


def _relative_weights(rows: FollowUp) -> Floats | None:
    """Sampling weights with a mean of 1 over the subjects, or None if they are equal."""
    if rows.weight is None or rows.weight.min() == (largest := rows.weight.max()):
        return None
    weight: Floats = rows.weight / largest  # so that no sum can overflow
    if rows.subject is None:
        return weight / weight.mean()
    return weight / np.average(weight, weights=1 / np.bincount(rows.subject)[rows.subject])
