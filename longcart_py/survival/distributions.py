"""Maximum likelihood fits to right-censored times, with their scores.

Written by hand: a tree needs thousands of these one-sample fits, and a general optimiser is
slower by two orders of magnitude and too loose to match R's survreg.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr

from longcart_py._arrays import Bools, Floats

_MAX_STEPS = 100
_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Fit:
    """A fitted distribution. `scores`, `information` and `basis` are as in `tree.model.Scores`.

    `gradient` gives the derivatives of the log hazard at each time, in the parameters of `scores`.
    """

    parameters: tuple[float, ...]
    loglik: float
    scores: Floats
    information: Floats
    gradient: Callable[[], Floats]
    basis: Floats | None = None


class NoFit(Exception):
    """The likelihood has no maximum, or it was not found. The message is the cause."""


def fit_exponential(time: Floats, event: Bools) -> Fit:
    """Fit S(t) = exp(-lambda t). There must be an event."""
    d, total = np.count_nonzero(event), float(time.sum())
    if total == 0:
        raise NoFit("every time is 0")
    rate = d / total
    scores, information = (event - rate * time)[None], np.array([[d / len(time)]])
    return Fit((rate,), d * (math.log(rate) - 1), scores, information, lambda: np.ones((1, len(time))))


def fit_weibull(time: Floats, event: Bools) -> Fit:
    """Fit S(t) = exp(-lambda t^alpha). There must be an event."""
    _require_spread(time, event)
    y = np.log(time)
    top = float(y.max())
    y -= top  # so that exp(alpha y) cannot overflow
    n, d = len(y), np.count_nonzero(event)
    event_mean = float(y @ event) / d
    alpha, powers = _weibull_shape(y, event_mean)

    log_ratio = math.log(d / powers.sum())
    hazard = powers * math.exp(log_ratio)
    log_hazard = alpha * y + log_ratio
    scores = np.empty((2, n))
    np.subtract(event, hazard, out=scores[0])
    np.multiply(scores[0], log_hazard, out=scores[1])
    scores[1] += event
    cross = float(hazard @ log_hazard)
    information = np.array([[d, cross], [cross, d + (hazard * log_hazard) @ log_hazard]]) / n

    log_rate = log_ratio - alpha * top
    # Beyond e^300 the basis has long reached its limiting direction.
    basis = np.array([[math.exp(-min(max(log_rate, -300), 300)), 0], [-log_rate / alpha, 1 / alpha]])
    loglik = d * (math.log(alpha) + log_ratio + (alpha - 1) * event_mean - top - 1)
    rate = math.exp(log_rate) if log_rate < 700 else math.inf

    def gradient() -> Floats:
        return np.array([np.ones(n), 1 + alpha * np.log(time) + (log_ratio - alpha * top)])

    return Fit((rate, alpha), loglik, scores, information, gradient, basis)


def _weibull_shape(y: Floats, event_mean: float) -> tuple[float, Floats]:
    """The root of the profile score, which falls with alpha, and exp(alpha y) there."""
    low, high = -1 / event_mean, math.inf
    alpha = max(low, 1.0)
    squares, powers = y * y, np.empty_like(y)
    for _ in range(_MAX_STEPS):
        np.exp(np.multiply(y, alpha, out=powers), out=powers)
        total = float(powers.sum())
        mean = float(powers @ y) / total
        score = 1 / alpha + event_mean - mean
        step = score / (alpha**-2 + float(powers @ squares) / total - mean**2)
        if abs(step) <= _TOLERANCE * alpha:
            return alpha, powers
        low, high = (alpha, high) if score > 0 else (low, alpha)
        alpha = alpha + step if low < alpha + step < high else math.sqrt(low * high)
    raise NoFit("the fit did not converge")


def fit_gaussian(time: Floats, event: Bools) -> Fit:
    """Fit a normal distribution with parameters (mu, log sigma). There must be an event."""
    _require_spread(time, event)
    centre, span = float(time.mean()), float(time[-1] - time[0])
    scale = span * float((time / span).std())  # squares of the times themselves could overflow or vanish
    y = (time - centre) / scale
    seen, censored = y.compress(event), y.compress(~event)
    shift, precision, loglik = _censored_normal(seen, censored)

    z = precision * y - shift
    slope, curvature = z.copy(), np.ones_like(z)  # the first two derivatives of -loglik in z
    at = (~event).nonzero()[0]
    slope[at] = hazard = _normal_hazard(z[at])
    curvature[at] = hazard * (hazard - z[at])
    mixed = slope + z * curvature
    information = np.array([[curvature.sum(), mixed.sum()], [mixed.sum(), z @ mixed]]) / len(z)

    def gradient() -> Floats:
        excess = z - _normal_hazard(z)
        return np.array([excess, z * excess - 1])

    sigma = scale / precision
    return Fit(
        (centre + shift * sigma, math.log(sigma)),
        loglik - len(seen) * math.log(scale * math.sqrt(2 * math.pi)),
        np.array([slope, z * slope - event]),
        information,
        gradient,
        np.diag([1 / sigma, 1.0]),
    )


def _censored_normal(seen: Floats, censored: Floats) -> tuple[float, float, float]:
    """Newton's method in (mu / sigma, 1 / sigma), in which the log-likelihood is concave."""
    d, mean = len(seen), float(seen.mean())
    spread = float(((seen - mean) ** 2).sum())

    def loglik(shift: float, precision: float) -> float:
        if precision <= 0:
            return -math.inf
        squares = precision**2 * spread + d * (precision * mean - shift) ** 2
        return d * math.log(precision) - squares / 2 + float(log_ndtr(shift - precision * censored).sum())

    shift, precision = 0.0, 1.0
    current = loglik(shift, precision)
    for _ in range(_MAX_STEPS):
        z = precision * censored - shift
        hazard = _normal_hazard(z)
        curvature = hazard * (hazard - z)
        residual = d * (precision * mean - shift)
        g1 = residual + hazard.sum()
        g2 = d / precision - precision * spread - residual * mean - hazard @ censored
        h11, h12 = d + curvature.sum(), -d * mean - curvature @ censored
        h22 = d / precision**2 + spread + d * mean**2 + curvature @ censored**2
        determinant = h11 * h22 - h12**2
        if not determinant > 0:
            break
        step1, step2 = float((h22 * g1 - h12 * g2) / determinant), float((h11 * g2 - h12 * g1) / determinant)
        if g1 * step1 + g2 * step2 < 1e-14 * d:  # the next step is the last that matters
            return shift + step1, precision + step2, loglik(shift + step1, precision + step2)
        while (trial := loglik(shift + step1, precision + step2)) < current - 1e-12 * (d + abs(current)):
            step1, step2 = step1 / 2, step2 / 2
        shift, precision, current = shift + step1, precision + step2, trial
    raise NoFit("the fit did not converge")


def fit_lognormal(time: Floats, event: Bools) -> Fit:
    """Fit a lognormal distribution with parameters (mu, log sigma). There must be an event."""
    _require_spread(time, event)
    y = np.log(time)
    fit = fit_gaussian(y, event)
    return replace(fit, loglik=fit.loglik - float(y @ event))


def _normal_hazard(z: Floats) -> Floats:
    return math.sqrt(2 / math.pi) / erfcx(z / math.sqrt(2))


def _require_spread(time: Floats, event: Bools) -> None:
    """With every event at the last time, the likelihood grows without bound as the spread shrinks."""
    first, last = float(time[event.argmax()]), float(time[-1])
    if last - first <= 1e-9 * abs(last):
        raise NoFit("all of those times equal the longest follow-up, so it has no spread to estimate")


class Distribution(NamedTuple):
    """A family of distributions. Its `fit` takes times in ascending order."""

    fit: Callable[[Floats, Bools], Fit]
    parameters: tuple[str, ...]
    allows_zero: bool = False
    allows_negative: bool = False


DISTRIBUTIONS = {
    "exponential": Distribution(fit_exponential, ("lambda",), allows_zero=True),
    "weibull": Distribution(fit_weibull, ("lambda", "alpha")),
    "lognormal": Distribution(fit_lognormal, ("mu", "log_sigma")),
    "gaussian": Distribution(fit_gaussian, ("mu", "log_sigma"), allows_zero=True, allows_negative=True),
}
