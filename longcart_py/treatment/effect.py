"""A treatment's hazard ratio in one group of subjects, as coxph estimates it."""

import math
from typing import NamedTuple

import numpy as np

from longcart_py.survival.jackknife import critical_value
from longcart_py.treatment.arms import CONTROL, TREATED, Trial, counts
from longcart_py.treatment.cox import Contrast, Hazards
from longcart_py.treatment.efron import Efron


class Effect(NamedTuple):
    """Subjects and events as (control, treated), and the log hazard ratio with its standard error.

    The model has the treatment and the strata, and no covariate. `loglik` is its gain over no effect.
    All three numbers are NaN if the likelihood has no maximum. `clusters` is the effective number behind `se`.
    """

    subjects: tuple[int, int]
    events: tuple[int, int]
    log_hr: float = math.nan
    se: float = math.nan
    loglik: float = math.nan
    clusters: float = math.inf

    def interval(self, conf_level: float = 0.95) -> tuple[float, float, float]:
        """The hazard ratio, and the two ends of Wald's interval."""
        margin = float(critical_value(conf_level, self.clusters)) * self.se
        with np.errstate(over="ignore"):
            ratio, lower, upper = np.exp(self.log_hr + np.array([0, -margin, margin])).tolist()
        return ratio, lower, upper

    def ratio_texts(self, conf_level: float = 0.95, decimals: int = 3) -> list[str]:
        """The same as text, with two significant digits where the decimals would show fewer."""
        least = 10.0 ** (1 - decimals)
        return [f"{x:.{decimals}f}" if least <= x < 1e4 else f"{x:#.2g}" for x in self.interval(conf_level)]

    @property
    def problem(self) -> str | None:
        """Why there is no estimate, if there is none."""
        if not math.isnan(self.log_hr):
            return None
        for noun, sizes in (("subjects", self.subjects), ("events", self.events)):
            if not any(sizes):
                return f"no {noun}"
            if not all(sizes):
                return f"no {noun} in the {'treated' if sizes[0] else 'control'} arm"
        return "one arm has no event while the other is at risk"


def estimate(trial: Trial) -> Effect:
    """The effect in these rows, which may be none. Under sampling weights or clusters its variance is robust."""
    subjects, events = zip(counts(trial.arm(CONTROL)), counts(trial.arm(TREATED)), strict=True)
    if not all(events):
        return Effect(subjects, events)
    sums, order = Efron.of(trial)
    treated = trial.treated[order]
    contrast = Contrast.of(sums, treated)
    log_hr = contrast.maximum()
    if math.isnan(log_hr):
        return Effect(subjects, events)
    information = contrast.information(log_hr)
    se = 1 / math.sqrt(information)
    if trial.follow_up.needs_sandwich:
        scores = sums.weight * Hazards(sums, log_hr * treated).residuals(treated.astype(float)).score
        se = math.sqrt(trial.follow_up.units.take(order).sandwich(scores)) / information
    return Effect(subjects, events, log_hr, se, contrast.loglik(log_hr), trial.effective_clusters)
