"""From checked arrays to a fitted treatment tree."""

from collections.abc import Sequence

import numpy as np

from longcart_py._arrays import Bools, Ints
from longcart_py.treatment.arms import Trial
from longcart_py.treatment.efron import Efron
from longcart_py.treatment.fitted import TrialTree
from longcart_py.treatment.model import Spec, TreatmentModel, TreatmentSummary
from longcart_py.treatment.prognosis import fit_prognosis
from longcart_py.tree.covariates import Covariate
from longcart_py.tree.grower import Progress, grow
from longcart_py.tree.nodes import Settings, Tree
from longcart_py.tree.units import Units


def node_model(
    trial: Trial, adjust: Sequence[Covariate], spec: Spec, rows: Ints | None = None
) -> tuple[TreatmentModel, Ints]:
    """The node model of some rows, by default all, and those rows in the order in which it holds them."""
    sums, order = Efron.of(trial if rows is None else trial.take(rows))
    order = order if rows is None else rows[order]
    treated, subject = trial.treated[order], Units(trial.follow_up.subject).take(order).subject
    prognosis = fit_prognosis(sums, treated, adjust, order)
    return TreatmentModel(sums, trial.follow_up.time[order], treated, subject, prognosis, spec), order


def find_subgroups(
    trial: Trial,
    covariates: Sequence[Covariate],
    adjust: Sequence[Covariate],
    spec: Spec,
    settings: Settings,
    rows: Ints | None = None,
    progress: Progress | None = None,
) -> Tree[TreatmentSummary]:
    """The bare tree of some rows, by default all: none is held out, and no effect is estimated."""
    model, order = node_model(trial, adjust, spec, rows)
    units = trial.follow_up.units.take(order)
    return grow(model, order, covariates, settings, units=units, progress=progress).tree


def grow_treatment_tree(
    trial: Trial,
    covariates: Sequence[Covariate],
    adjust: Sequence[Covariate],
    spec: Spec,
    settings: Settings,
    progress: Progress | None = None,
) -> TrialTree:
    """Find the subgroups and estimate their effects, on separate subjects if `spec` says so."""
    finders = None if spec.honest is None else ~held_out(trial, spec.honest, spec.seed)
    rows = None if finders is None else finders.nonzero()[0]
    tree = find_subgroups(trial, covariates, adjust, spec, settings, rows, progress)
    reached = tree.route({c.feature.name: c.values for c in covariates}, len(trial.treated))
    if finders is not None:
        reached[finders] = 0  # they count for the whole trial, and for no subgroup
    return TrialTree.of(tree, spec, trial, reached)


def held_out(trial: Trial, share: float, seed: int) -> Bools:
    """The rows of a random share of each arm's subjects, or clusters. Outcomes play no part in the draw."""
    rows = trial.follow_up
    unit = next(
        (each for each in (rows.cluster, rows.subject) if each is not None), np.arange(len(rows.time))
    )
    sizes = np.bincount(unit)
    is_treated = 2 * np.bincount(unit, trial.treated) > sizes  # a cluster goes with most of its rows
    held, rng = np.zeros(len(sizes), dtype=bool), np.random.default_rng(seed)
    for arm in (False, True):
        members = ((is_treated == arm) & (sizes > 0)).nonzero()[0]
        held[rng.permutation(members)[: min(round(share * len(members)), len(members) - 1)]] = True
    return held[unit]
