"""Seeded trees with awkward names, levels and missing values, and new rows for them."""

import numpy as np
import pandas as pd

from longcart_py import SurvCART
from tests.support import quietly

LEVELS = ["O'Neil", 'a"b', "back\\slash", "</script>", "Ærø 😀", "x'); DROP TABLE patients; --", "NA"]


def odd_tree(seed):
    rng = np.random.default_rng(seed)

    def rows(n, levels):
        data = pd.DataFrame(
            {
                'size "mm" `x`': rng.normal(size=n).round(2),
                "select {x}": rng.choice(levels, n),
                "größe\\": pd.Categorical(
                    rng.choice(["low", "mid", "high"], n), ["low", "mid", "high"], ordered=True
                ),
                "c": pd.array(rng.random(n) < 0.5, dtype="boolean"),
                "if": rng.integers(2, size=n).astype(float),
            }
        )
        return data.mask(rng.random(data.shape) < 0.1)

    data = rows(500, LEVELS[:-1])
    signal = sum(rng.normal(size=300)[data[name].factorize()[0]] for name in data.columns[1:]) + data.iloc[
        :, 0
    ].fillna(2)
    cohort = data.assign(time=rng.exponential(np.exp(signal / 2)), status=1)
    with quietly():
        missing = ["stop", "route"][seed % 2]
        out = SurvCART(
            cohort, None, "time", "status", list(data), method="corrected", missing=missing, alpha=0.5
        )
    return out, pd.concat([data, rows(100, LEVELS)], ignore_index=True)
