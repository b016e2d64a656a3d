"""Harrell's concordance of a tree's risk scores, which take few distinct values."""

import numpy as np

from longcart_py._arrays import Bools, Floats
from longcart_py.errors import InputError


def concordance(time: Floats, event: Bools, risk: Floats) -> float:
    """The share of comparable pairs whose earlier event has the higher risk. Ties in risk count half."""
    # A subject censored at an event's time outlived it; two events at one time do not compare.
    place = 2 * np.unique(time, return_inverse=True)[1] + ~event
    event_place, event_risk = place[event], risk[event]
    agreeing = pairs = 0.0
    for level in np.unique(risk):
        group = np.sort(place[risk == level])
        outliving = len(group) - group.searchsorted(event_place, side="right")
        pairs += outliving.sum()
        agreeing += outliving @ (1 + np.sign(event_risk - level)) / 2
    if not pairs:
        raise InputError("y has no event that another subject outlives, so concordance is undefined.")
    return float(agreeing / pairs)
