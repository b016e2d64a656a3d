"""Unordered levels in a survival tree: their test on paper, and their split where censoring differs."""

import numpy as np
import pandas as pd
import pytest

from longcart_py import StabCat
from tests.support import fit_quietly, groups


def test_the_corrected_categorical_statistic_on_paper():
    data = pd.DataFrame({"time": [1, 2, 3, 6], "status": [1, 1, 0, 1], "x": list("aabb")})
    # The events at 1 and 2 have the hazards 1/4 and 1/3. The last has nobody beside it, and adds nothing.
    # Level a has the sum (9 + 5) / 12. At a hazard h, a row expects h (1 - h) and observes (event - h)^2.
    expected = np.array([2 * 3 / 16 + 2 / 9, 2 * 3 / 16 + 2 * 2 / 9])
    observed = np.array([9 / 16 + 1 / 16 + 4 / 9, 2 / 16 + 2 / 9])
    out = StabCat.surv(data, "time", "status", "x", method="corrected")
    assert out.statistic == pytest.approx([((14 / 12) ** 2 * 3 / (2 * expected + observed)).sum()], rel=1e-12)


@pytest.mark.parametrize("options", [{"method": "R"}, {"method": "corrected"}, {"entry": "entry"}], ids=str)
def test_levels_that_differ_most_in_censoring_are_parted_by_it(options):
    rng, data = np.random.default_rng(0), groups(list("abcd"), [1, 1, 2, 2], 100)
    censoring = rng.exponential(np.where(data["x"].isin(["a", "c"]), 0.5, 10))
    data = data.assign(time=data["time"].clip(0, censoring), status=data["time"] < censoring)
    data["entry"] = data["time"].clip(0, 0.01) * rng.uniform(size=400)
    events, both = (
        fit_quietly(data, cens_dist=dist, maxdepth=1, **options).rules()["rule"].iloc[0]
        for dist in (None, "exponential")
    )
    assert (events, both) == ("x in {a, b}", "x in {a, c}")
