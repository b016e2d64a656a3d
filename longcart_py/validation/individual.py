"""The accuracy of predictions that differ from subject to subject, as a forest's do."""

import numpy as np

from longcart_py._arrays import Floats, Ints
from longcart_py.survival.concordance import concordant_pairs
from longcart_py.survival.follow_up import COMPETING, FAILED, FollowUp, is_event
from longcart_py.survival.risk_sets import RiskSets, just_before, product_limit


def brier_score(rows: FollowUp, risk: Floats, horizon: float) -> float:
    """The mean squared error of each row's predicted `risk` by the horizon. The rows are in order of time.

    One who has an event at t counts for S(t-) / Y(t) of the cohort, and those at risk after the horizon share
    S(horizon). Without late entry these are the inverse probabilities of remaining uncensored.
    """
    sets, ends = RiskSets.of(rows), is_event(rows.outcome) & (rows.time <= horizon)
    free = product_limit(sets.ending(ends) / sets.at_risk)
    mass = ends * rows.counts_for * (just_before(free, 1.0) / sets.at_risk)[sets.exit]
    remaining = rows.counts_for * (~ends & (rows.time >= horizon))
    if rows.entry is not None:
        remaining *= rows.entry < horizon
    mass += free[-1] * remaining / max(remaining.sum(), 1e-300)
    return float(mass @ ((ends & (rows.outcome == FAILED)) - risk) ** 2 / mass.sum())


def concordance(rows: FollowUp, rank: Floats) -> float:
    """Harrell's, in which a competing event means never to have the event. NaN if no pair compares."""
    time = np.where(rows.outcome >= COMPETING, np.inf, rows.time)
    # Equal risks must stay tied, in whatever order their sums were taken.
    agreeing, pairs = concordant_pairs(
        time, rows.outcome == FAILED, rank.astype(np.float32), entry=rows.entry, weight=rows.weight
    )
    return agreeing / pairs if pairs else np.nan


def risk_bins(risk: Floats, most: int) -> Ints:
    """Groups of about equal size, numbered from 0 by rising risk. Equal risks stay together."""
    edges = np.quantile(risk.round(9), np.arange(1, most) / most)
    return np.unique(edges.searchsorted(risk.round(9)), return_inverse=True)[1]
