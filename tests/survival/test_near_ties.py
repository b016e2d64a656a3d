"""Times a rounding error apart are tied, and times further apart are not, in any unit."""

import numpy as np
import pytest

from longcart_py.survival.follow_up import FAILED, FollowUp
from longcart_py.survival.risk_sets import TOLERANCE, RiskSets, tie_starts

UNITS = [1e-6, 1.0, 1e6]


@pytest.mark.parametrize("absolutely", [False, True])
@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(("gap", "starts"), [(0.95, [0, 3]), (1.05, [0, 2, 3])])
def test_a_tie_is_a_gap_that_is_small_beside_the_mean_distinct_time(unit, absolutely, gap, starts):
    scale = max(3 * unit, 1) if absolutely else 3 * unit
    time = unit * np.array([1.0, 1, 1, 7]) + [0, 0, gap * TOLERANCE * scale, 0]
    assert tie_starts(time, absolutely).tolist() == starts


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(("before", "at_risk"), [(1, 3), (1e-7, 3), (1e-9, 2), (0, 2), (-1e-9, 2)])
def test_an_entry_that_ties_with_the_first_exit_is_not_at_risk_of_it(unit, before, at_risk):
    rows = FollowUp(unit * np.array([2.0, 3, 4]), np.full(3, FAILED), unit * np.array([0, 0, 2.0 - before]))
    assert RiskSets.of(rows).count.tolist() == [at_risk, 2, 1]
