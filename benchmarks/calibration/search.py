"""How often one design splits falsely.

Given the outcomes, each noise covariate gives a p-value of its own from one fit of the root. So a fit with
many of them stands for several trees, and reaches the far tail in which a wide tree works.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.calibration.designs import TRUE_EFFECTS, Design
from longcart_py import InputError, LongCART, LongCARTWarning, SurvCART, TreatmentTree
from longcart_py._arrays import Floats
from longcart_py.tree.tails import least_hochberg

ALPHA, FAR_TAIL = 0.05, 0.002
MOST_SPLITS, MOST_IN_TAIL, FEWEST_REJECTIONS = 0.075, 2 * FAR_TAIL, 0.025
_COLUMNS, _CELLS = 40, 4_000_000  # the noise covariates in one fit, and the values drawn for one design


class Rate(NamedTuple):
    """A share of `trials`. Its `error` allows for the trials that have a sample in common."""

    value: float
    error: float
    trials: int

    @classmethod
    def of(cls, hits: Floats, trials: Floats) -> "Rate":
        """From the hits and the trials in each sample."""
        count = max(trials.sum(), 1)
        value = hits.sum() / count
        return cls(value, float(np.sqrt(((hits - value * trials) ** 2).sum()) / count), int(count))

    def spread(self, limit: float) -> float:
        """Its standard error, or the binomial one at a limit if that is larger."""
        return max(self.error, float(limit * (1 - limit) / self.trials) ** 0.5)

    def excess(self, limit: float) -> float:
        """By how many standard errors it exceeds a limit."""
        return (self.value - limit) / self.spread(limit)


class Result(NamedTuple):
    """The trees that split falsely, and the covariates with a p-value below `ALPHA` and `FAR_TAIL`."""

    design: Design
    splits: Rate
    rejections: Rate
    tail: Rate
    least_events: float  # that a covariate's rarest level expects, in the median sample

    @property
    def limited(self) -> list[tuple[Rate, float]]:
        """The rates that have an upper limit, with it."""
        return [(self.splits, MOST_SPLITS), (self.tail, MOST_IN_TAIL)]

    @property
    def excess(self) -> float:
        """By how many standard errors it splits too often, or reaches the far tail too often."""
        return max(rate.excess(limit) for rate, limit in self.limited)


def measure(design: Design, effort: float = 1, stream: int = 0) -> Result:
    """Fit samples of a design. `effort` multiplies their number, and each `stream` gives fresh ones."""
    rng = np.random.default_rng([design.seed, stream, 19])
    is_whole = design.family == "whole tree"
    trees = 1 if is_whole else -(-_COLUMNS // design.covariates)
    columns = trees * design.covariates
    # A design takes about a second. Fitting again for each covariate with missing values is the dearest step.
    cost = (design.n + 1000) * (columns + 20) * (4 if design.missing and not design.route else 1)
    counts, least_events = [], []
    for _ in range(round(effort * np.clip(_CELLS / cost, 4, 60))):
        rows, noise = design.sample(rng, columns)
        try:
            tree = fit(design, rows, noise).tree
        except InputError:  # as when nobody has the event
            continue
        found = {test.variable: test.log_p for test in tree.nodes[0].tests}
        log_p = np.array([found.get(name, np.nan) for name in noise])
        if is_whole:
            splits = int(any(name in noise for name in tree.variables))
        else:
            splits = (least_hochberg(log_p.reshape(trees, -1)) < np.log(ALPHA)).sum()
        below = [(log_p < np.log(level)).sum() for level in (ALPHA, FAR_TAIL)]
        counts.append([splits, trees, *below, np.isfinite(log_p).sum()])
        least_events.append(_least_events(design, rows, noise.iloc[:, 0]))
    splits, trials, rejections, tail, tested = np.reshape(counts, (-1, 5)).T
    rates = Rate.of(splits, trials), Rate.of(rejections, tested), Rate.of(tail, tested)
    return Result(design, *rates, float(np.median(least_events or [0])))


def fit(design: Design, rows: pd.DataFrame, noise: pd.DataFrame) -> Any:
    """The design's tree: whole, or else no more than the tests of its root."""
    others = [name for name in (*TRUE_EFFECTS, "risk", "visit") if name in rows]
    continuous = int(design.covariate not in ("rare", "uneven levels"))
    options: dict[str, Any] = {
        "gvars": [*noise, *others],
        "tgvars": [continuous] * noise.shape[1] + [None] * len(others),
        "missing": "route" if design.route else "stop",
    }
    options |= (
        {"alpha_scope": "tree"} if design.family == "whole tree" else {"minbucket": 20, "alpha": 1e-300}
    )
    data = pd.concat([rows, noise], axis=1)
    with warnings.catch_warnings(action="ignore", category=LongCARTWarning):
        if design.kind == "longitudinal":
            return LongCART(data, "id", "y ~ time", method="corrected", **options)
        options |= {"timevar": "time", "censorvar": "status"}
        if design.entry or design.start_stop:
            options |= {"entry": "entry", "patid": "id"}
        if design.weights:
            options["weights"] = "weight"
        if design.clusters:
            options["cluster"] = "cluster"
        if design.kind == "treatment":
            adjust = [*noise.columns[: design.covariates], *others]
            if design.scale in ("rmst", "risk"):
                options |= {"effect": design.scale, "horizon": rows["time"].quantile(0.7)}
            else:
                options["strata"] = "stratum"
            return TreatmentTree(
                data, treatment="arm", adjust=adjust, competing=design.competing and 2, **options
            )
        if design.competing:
            options |= {"competing": 2, "split_on": design.competing}
        return SurvCART(
            data, time_dist=design.time_dist, cens_dist=design.cens_dist, method="corrected", **options
        )


def _least_events(design: Design, rows: pd.DataFrame, x: pd.Series) -> float:
    """The events that the rarest level expects. A continuous covariate counts as its two halves."""
    if design.kind == "longitudinal":
        return 0.0
    if design.covariate in ("continuous", "mostly zero"):
        x = (x > x.median()).where(x.notna())
    hazard = (rows["status"] == 1).sum() / (rows["time"] - rows["entry"]).rank().sum()
    expected = (hazard * (rows["time"] - rows["entry"]).rank()).groupby(x).sum()
    return float(expected.min()) if len(expected) > 1 else 0.0
