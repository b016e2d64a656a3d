"""From checked arrays to a fitted treatment tree."""

from collections.abc import Sequence

import numpy as np

from longcart_py._arrays import Bools, Floats, Ints
from longcart_py.treatment.absolute_model import AbsoluteModel
from longcart_py.treatment.arms import Trial
from longcart_py.treatment.efron import Efron
from longcart_py.treatment.fitted import TrialTree
from longcart_py.treatment.model import Spec, TreatmentModel, TreatmentSummary
from longcart_py.treatment.prognosis import fit_prognosis
from longcart_py.tree.covariates import Covariate
from longcart_py.tree.grower import Progress, grow
from longcart_py.tree.nodes import Settings, Tree

_MOST_DEALT = 10**6  # more subjects than this are drawn by coin, and not dealt one by one


def node_model(
    trial: Trial, adjust: Sequence[Covariate], spec: Spec, rows: Ints | None = None
) -> tuple[TreatmentModel, Ints]:
    """The node model of some rows, by default all, and those rows in the order in which it holds them."""
    sums, order = Efron.of(trial if rows is None else trial.take(rows))
    order = order if rows is None else rows[order]
    prognosis = fit_prognosis(sums, trial.treated[order], adjust, order)
    kind = TreatmentModel if spec.effect == "hr" else AbsoluteModel
    return kind(sums, trial.take(order), prognosis, spec), order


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
    adjusted: bool = True,
) -> TrialTree:
    """Find the subgroups and estimate their effects, on separate subjects if `spec` says so.

    Validation has no use for the `adjusted` hazard ratios.
    """
    finders = None
    if spec.honest is not None:
        trial, source, finders = _parted(trial, held_out(trial, spec.honest, spec.seed))
        covariates, adjust = ([c.take(source) for c in some] for some in (covariates, adjust))
    rows = None if finders is None else finders.nonzero()[0]
    tree = find_subgroups(trial, covariates, adjust, spec, settings, rows, progress)
    reached = tree.route({c.feature.name: c.values for c in covariates}, len(trial.treated))
    if finders is not None:
        reached[finders] = 0  # they count for the whole trial, and for no subgroup
    return TrialTree.of(tree, spec, trial, reached, adjust if adjusted else None)


def held_out(trial: Trial, share: float, seed: int) -> Floats:
    """How many of each row's subjects are in a random share of each arm, or of its clusters.

    Outcomes play no part in the draw.
    """
    rows, rng = trial.follow_up, np.random.default_rng(seed)
    unit = next(
        (each for each in (rows.cluster, rows.subject) if each is not None), np.arange(len(rows.time))
    )
    frequency = rows.units.times_frequency(np.ones(len(unit)))
    total = np.bincount(unit, frequency)
    is_treated = (
        2 * np.bincount(unit, frequency * trial.treated) > total
    )  # a cluster goes with most of its rows
    sizes, held = np.zeros((2, len(total)), dtype=np.int64)
    sizes[unit] = frequency if rows.cluster is None else 1
    for arm in (False, True):
        own = sizes * (is_treated == arm)
        if own.sum() > _MOST_DEALT:
            held += rng.binomial(own, share)
            continue
        members = np.arange(len(own)).repeat(own)
        drawn = rng.permutation(members)[: min(round(share * len(members)), len(members) - 1)]
        held += np.bincount(drawn, minlength=len(own))
    return held[unit] * (1.0 if rows.cluster is None else frequency)


def _parted(trial: Trial, held: Floats) -> tuple[Trial, Ints, Bools]:
    """The trial with no row on both sides, the row that each one comes from, and which ones find the tree."""
    rows = trial.follow_up
    if rows.copies is None:
        return trial, np.arange(len(held)), held == 0
    copies = np.append(rows.copies - held, held)
    is_held, source = np.divmod(copies.nonzero()[0], len(held))
    trial = trial.take(source)
    subject = None if rows.subject is None else 2 * rows.subject[source] + is_held
    parts = trial.follow_up._replace(copies=copies[copies > 0], subject=subject)
    return trial._replace(follow_up=parts), source, is_held == 0
