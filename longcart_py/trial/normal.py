"""Success probabilities when the estimate of the effect is normal. Hazard ratios come as logarithms."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from longcart_py._arrays import Floats


class Normal(NamedTuple):
    """A normal distribution."""

    mean: float
    sd: float

    def curve(self) -> tuple[Floats, Floats]:
        """100 points within four standard deviations, and the density at each."""
        z = np.linspace(-4, 4, 100)
        return self.mean + self.sd * z, np.exp(-z * z / 2) / (self.sd * math.sqrt(2 * math.pi))


class Goal(NamedTuple):
    """Success is an estimate beyond `boundary`: above it if `sign` is 1, below it if -1."""

    boundary: float
    sign: int

    def chance(self, estimate: Normal) -> float:
        return float(ndtr(self.sign * (estimate.mean - self.boundary) / estimate.sd))


def final_estimate(prior: Normal, final_se: float) -> Normal:
    """The predictive distribution of a trial's estimate, before it starts."""
    return Normal(prior.mean, math.hypot(prior.sd, final_se))


@dataclass(frozen=True)
class Interim:
    """An estimate from a `fraction` of the information. Its methods describe the estimate from the rest."""

    estimate: float
    se: float
    fraction: float

    @property
    def final_se(self) -> float:
        return self.se * math.sqrt(self.fraction)

    def remaining(self, goal: Goal) -> Goal:
        """What the rest of the data must show for the whole trial to reach the goal."""
        return Goal((goal.boundary - self.fraction * self.estimate) / (1 - self.fraction), goal.sign)

    def given(self, effect: float) -> Normal:
        """Its distribution if the true effect is known."""
        return Normal(effect, self.final_se / math.sqrt(1 - self.fraction))

    def weight(self, prior: Normal) -> float:
        """The interim data's share in the posterior mean, psi."""
        return prior.sd**2 / (prior.sd**2 + self.se**2)

    def predictive(self, prior: Normal | None) -> Normal:
        """Its distribution averaged over the posterior. No prior is a flat one."""
        psi = 1.0 if prior is None else self.weight(prior)
        mean = self.estimate if prior is None else psi * self.estimate + (1 - psi) * prior.mean
        return Normal(mean, math.hypot(self.given(mean).sd, self.se * math.sqrt(psi)))
