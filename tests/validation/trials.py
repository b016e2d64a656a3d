"""A small trial in which only those with x > 0 benefit."""

import numpy as np
import pandas as pd

from longcart_py import TreatmentTree
from tests.validation import slow


def trial(seed, n=300):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(dict(zip("xz", rng.normal(size=(2, n)).round(1), strict=True)))
    data["arm"], data["centre"] = rng.integers(0, 2, (2, n))
    event = rng.exponential(np.exp(data["arm"] * np.where(data["x"] > 0, 1.4, -0.6) - 0.3 * data["z"]))
    end = rng.uniform(1, 5, n)
    columns = {"time": np.minimum(event, end), "status": 1 * (event < end), "id": np.arange(n)}
    return data.assign(**columns, entry=-np.inf, w=1.0, copies=1.0)


def fit_trial(data, **options):
    return TreatmentTree(data, "time", "status", "arm", ["x", "z"], **options)


def trial_scores(out, data, horizon):
    """Each subject is predicted by their own arm in their leaf."""
    control, treated = (out.predict_survival(data, horizon, arm).iloc[:, 0] for arm in out.arms)
    risk, group = 1 - treated.where(data["arm"] == 1, control), 2 * out.apply(data) + data["arm"]
    return np.array([slow.concordance(data, risk), slow.brier(data, risk, group, horizon)])
