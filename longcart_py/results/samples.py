"""Each kind of tree's rows, read for validation or evaluation. Importing this module registers them."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from longcart_py._checks import number_in
from longcart_py.data.covariates import encode
from longcart_py.data.longitudinal import read_visits
from longcart_py.data.subjects import MIN_CLUSTERS
from longcart_py.data.survival import SurvivalCall
from longcart_py.data.times import read_time
from longcart_py.errors import InputError, count, named, warn
from longcart_py.fitting import survival, treatment
from longcart_py.results.groups import RiskGroups
from longcart_py.results.longitudinal import LongCARTResult
from longcart_py.results.survival import SurvCARTResult
from longcart_py.results.treatment import TreatmentTreeResult
from longcart_py.results.validating import Reading, sample_of
from longcart_py.survival.distributions import DISTRIBUTIONS
from longcart_py.survival.follow_up import FAILED, FollowUp
from longcart_py.treatment.arms import CONTROL, TREATED
from longcart_py.tree.covariates import Covariate
from longcart_py.tree.nodes import S, Tree
from longcart_py.validation.longitudinal_sample import LongitudinalSample
from longcart_py.validation.risks import usual_horizon
from longcart_py.validation.survival_sample import GroupSample, SurvivalSample
from longcart_py.validation.treatment_sample import TreatmentSample


@sample_of.register
def survival_sample(out: SurvCARTResult, reading: Reading) -> tuple[SurvivalSample, Any]:
    """The rows of a survival tree, and its fit."""
    fitted, call = out.fitted, _call_for(out.call, reading)
    like = replace(fitted, tree=_needed(fitted.tree, reading))
    if reading.outside and not DISTRIBUTIONS[fitted.spec.time_dist].allows_negative:
        # No distribution is fitted to new rows, so a time of 0 does no harm.
        like = replace(like, spec=replace(fitted.spec, time_dist="exponential", cens_dist=None))
    rows, covariates, _, _ = survival.arrays_again(like, call, reading.rows)
    start = out._start(reading.start)
    horizon = _horizon(reading, call, start, fitted.follow_up(1), rows)
    return SurvivalSample(covariates, rows, start, horizon, fitted.spec.split_on), fitted


@sample_of.register
def group_sample(groups: RiskGroups, reading: Reading) -> tuple[GroupSample, Any]:
    """The rows of risk groups, and their fit."""
    rows, _ = survival_sample(groups.result, reading)
    return GroupSample(
        rows.covariates, rows.rows, rows.start, rows.horizon, rows.split_on, groups.asked
    ), groups.grouped


@sample_of.register
def treatment_sample(out: TreatmentTreeResult, reading: Reading) -> tuple[TreatmentSample, Any]:
    """The rows of a treatment tree, and its fit."""
    _refuse("start", reading.start, "survival trees")
    fitted, call = out.fitted, replace(out.call, survival=_call_for(out.call.survival, reading))
    like = replace(fitted, tree=_needed(fitted.tree, reading))
    trial, covariates, adjust, _, _ = treatment.arrays_again(like, call, reading.rows, not reading.outside)
    own = FollowUp.joined([fitted.follow_up(1, arm) for arm in (CONTROL, TREATED)])
    horizon = _horizon(reading, call.survival, None, own, trial.follow_up)
    sample = TreatmentSample(
        covariates, trial.follow_up, None, horizon, trial.treated, trial.stratum, adjust, fitted.spec
    )
    return sample, fitted


@sample_of.register
def longitudinal_sample(out: LongCARTResult, reading: Reading) -> tuple[LongitudinalSample, Any]:
    """The subjects of a longitudinal tree, and its fit."""
    _refuse("start", reading.start, "survival trees")
    _refuse("horizon", reading.horizon, "survival and treatment trees")
    design, rows = out.design, reading.rows
    x, y = design.matrix(rows, reading.argument), design.outcome(rows, reading.argument)
    if (unusable := np.isnan(x).any(axis=1) | np.isnan(y)).all():
        raise InputError(f"{reading.argument} has no row with all the values that {out.fixed} needs.")
    if unusable.any():
        warn(f"Left out {count(int(unusable.sum()), 'row')} without a value that {out.fixed} needs.")
    # Predicting needs no design of full rank, so the visits are linked to subjects without it.
    visits = read_visits(rows[~unusable], out.patid, replace(design, columns=()))
    features = _needed(out.tree, reading).features.values()
    covariates = [visits.by_subject(Covariate(f, encode(visits.data, f)), reading.argument) for f in features]
    x, y = design.matrix(visits.data), design.outcome(visits.data)
    return LongitudinalSample(covariates, visits.subject, x, y, design.names()), out.tree


def _needed(tree: Tree[S], reading: Reading) -> Tree[S]:
    """New rows are only routed, so they need only the covariates that the tree splits on."""
    features = {name: tree.features[name] for name in tree.variables}
    return replace(tree, features=features) if reading.outside else tree


def _call_for(call: SurvivalCall, reading: Reading) -> SurvivalCall:
    """The fit's columns, less an id or clusters that new rows lack and can do without."""
    remedies: dict[Hashable, str] = {
        call.timevar: "the times",
        call.censorvar: "the statuses",
        call.entry: "the entry times. If everyone was followed from the origin, add a column of zeros",
        call.weights: "the weights. If these rows have none, add a column of ones",
    }
    for name, remedy in remedies.items():
        if name is not None and _lacks(reading.rows, name):
            raise InputError(f"{reading.argument} needs the column {name!r}, where the fit found {remedy}.")
    if reading.outside and call.cluster is not None:
        named_alike = [name for name in reading.rows.columns if str(name) == str(call.cluster)]
        if not named_alike or reading.rows[named_alike[0]].nunique() < MIN_CLUSTERS:
            warn(
                f"{reading.argument} has no column {call.cluster!r} with {MIN_CLUSTERS} clusters, so the "
                "intervals take its subjects for independent, and speak only of clusters like its own."
            )
            call = replace(call, cluster=None)
    if reading.outside and call.entry is None and _lacks(reading.rows, call.patid):
        return replace(call, patid=None)
    return call


def _lacks(rows: pd.DataFrame, name: Hashable) -> bool:
    return str(name) not in map(str, rows.columns)


def _horizon(
    reading: Reading, call: SurvivalCall, start: float | None, own: FollowUp, rows: FollowUp
) -> float:
    """The time at which risks are judged. Both the tree's `own` rows and these must reach it."""
    argument, last = reading.argument, float(min(own.time.max(), rows.time.max()))
    if not (rows.outcome == FAILED).any():
        raise InputError(
            f"{argument} has no event ({call.event_text}), so there is nothing to predict. "
            f"Code {call.censorvar!r} as it was when the tree was fitted."
        )
    if start is not None and start >= last:
        raise InputError(
            f"{named('start')} is {start:g}, and follow-up ends at {last:g}. Give an earlier time."
        )
    if reading.horizon is None:
        usual = usual_horizon(own, start)
        return usual if usual <= last else usual_horizon(rows, start)
    time = read_time(reading.horizon, call.in_days, "horizon")
    horizon = number_in("horizon", time, min(0.0, own.time.min()) if start is None else start)
    if horizon > last:
        raise InputError(
            f"{named('horizon')} is {horizon:g}, after the longest follow-up of {last:g}. "
            "Give an earlier time, in the unit of the fit."
        )
    return horizon


def _refuse(argument: str, value: Any, kinds: str) -> None:
    if value is not None:
        raise InputError(f"{named(argument)} is for {kinds}. Leave it out.")
