"""Maximum likelihood fits to weighted rows that enter late.

With hazard h and cumulative hazard H, a row adds weight (event log h(time) - H(time) + H(entry)). So an
entry is a censored time with a negative weight.

If everyone enters late, the likelihood can rise for ever towards a hazard that the family only
approaches: c / t for the Weibull and lognormal, and a constant for the normal.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from longcart_py._arrays import Bools, Floats
from longcart_py.survival.distributions import (
    MAX_STEPS,
    NoFit,
    normal_gradient,
    normal_hazard,
    require_spread,
    weibull_shape,
)
from longcart_py.survival.follow_up import FollowUp

# This many sigmas above its mean, a normal's hazard is all but a straight line.
_FAR = 12
# A fit to more rows than this starts from a fit to this many, which saves most of its rounds.
_TRIAL_ROWS = 2000


class Sample(NamedTuple):
    """Rows in ascending order of time, with an event. An entry of -inf is a row seen from the start."""

    time: Floats
    event: Bools
    entry: Floats
    weight: Floats

    @classmethod
    def of(cls, rows: FollowUp, event: Bools) -> "Sample":
        entry = np.full(len(event), -np.inf) if rows.entry is None else rows.entry
        return cls(rows.time, event, entry, rows.counts_for)

    def logged(self) -> "Sample":
        with np.errstate(divide="ignore"):
            return self._replace(time=np.log(self.time), entry=np.log(np.maximum(self.entry, 0.0)))

    @property
    def events(self) -> float:
        return float(self.weight @ self.event)

    @property
    def event_mean(self) -> float:
        return float((self.weight * self.event) @ self.time) / self.events

    @property
    def has_joins(self) -> bool:
        """Whether many rows begin where another ends, to judge by a few of them."""
        few = self.entry[:: len(self.entry) // 64 + 1]
        return bool((self.time.take(self.time.searchsorted(few), mode="clip") == few).mean() > 1 / 4)

    def signed(self, exits: Bools | slice) -> tuple[Floats, Floats]:
        """Some of the times and all late entries, with their signed weights."""
        late = self.entry > -np.inf
        return np.append(self.time[exits], self.entry[late]), np.append(
            self.weight[exits], -self.weight[late]
        )


def _constant(time: Floats) -> Floats:
    return np.ones((1, len(time)))


class Estimate(NamedTuple):
    """A fit, with the derivatives of its log hazard at any times.

    Where the likelihood has only a limit, `loglik` is that, there are no parameters, and the one
    derivative is constant.
    """

    parameters: tuple[float, ...]
    loglik: float
    gradient: Callable[[Floats], Floats] = _constant


def fit_exponential(sample: Sample) -> Estimate:
    """Fit S(t) = exp(-lambda t)."""
    return _flat_hazard(sample._replace(entry=np.maximum(sample.entry, 0.0)))


def _flat_hazard(sample: Sample) -> Estimate:
    exposure = float(sample.weight @ (sample.time - sample.entry))
    if exposure == 0:
        raise NoFit("every time is 0")
    rate = sample.events / exposure
    return Estimate((rate,), sample.events * (math.log(rate) - 1))


def _limit(sample: Sample) -> Estimate:
    """The flat hazard that a family approaches. Nobody seen from -inf could survive under it."""
    is_reached = sample.entry.min() > -np.inf and (sample.time > sample.entry).any()
    return Estimate((), _flat_hazard(sample).loglik if is_reached else -math.inf)


def fit_weibull(sample: Sample) -> Estimate:
    """Fit S(t) = exp(-lambda t^alpha), by the profile score of `distributions.fit_weibull`."""
    require_spread(sample.time, sample.event)
    logs = sample.logged()
    top = float(logs.time[-1])
    logs = logs._replace(time=logs.time - top, entry=logs.entry - top)
    d, event_mean = logs.events, logs.event_mean
    jacobian = -d * (event_mean + top)
    if (limit := _limit(logs)).loglik > -math.inf and not _hazard_rises(logs):
        return Estimate((), limit.loglik + jacobian)
    y, signed = logs.signed(slice(None))
    alpha, _, (total, _, _) = weibull_shape(y, event_mean, signed)
    log_ratio = math.log(d / total)
    log_rate = log_ratio - alpha * top
    return Estimate(
        (math.exp(log_rate) if log_rate < 700 else math.inf, alpha),
        d * (math.log(alpha) + log_ratio + alpha * event_mean - 1) + jacobian,
        lambda time: np.array([np.ones(len(time)), alpha * (np.log(time) - top) + (1 + log_ratio)]),
    )


def _hazard_rises(sample: Sample) -> bool:
    """Whether events come later than the time at risk, by more than rounding could hide.

    On the scale of log time, their difference is the Weibull profile score at alpha = 0.
    """
    length, middle = sample.time - sample.entry, (sample.time + sample.entry) / 2
    mean = np.average(middle, weights=sample.weight * length)
    variance = np.average((middle - mean) ** 2 + length**2 / 12, weights=sample.weight * length)
    return bool(sample.event_mean - mean > 1e-4 * math.sqrt(variance))


def fit_gaussian(sample: Sample) -> Estimate:
    """Fit a normal distribution with parameters (mu, log sigma)."""
    require_spread(sample.time, sample.event)
    centre, span = float(sample.time.mean()), float(sample.time[-1] - sample.time[0])
    scaled = sample._replace(time=(sample.time - centre) / span, entry=(sample.entry - centre) / span)
    found, limit, jacobian = _normal(scaled), _limit(scaled), -sample.events * math.log(span)
    if found is None or found.loglik < limit.loglik:
        return Estimate((), limit.loglik + jacobian)
    mu, sigma = centre + span * found.mu, span * found.sigma
    return Estimate(
        (mu, math.log(sigma)), found.loglik + jacobian, lambda t: normal_gradient((t - mu) / sigma)
    )


def fit_lognormal(sample: Sample) -> Estimate:
    """Fit a lognormal distribution with parameters (mu, log sigma)."""
    require_spread(sample.time, sample.event)
    logs = sample.logged()
    fit = fit_gaussian(logs)
    return Estimate(
        fit.parameters, fit.loglik - logs.events * logs.event_mean, lambda t: fit.gradient(np.log(t))
    )


class _Normal(NamedTuple):
    """A normal distribution, with u, z and the normal hazard at the censored times and the entries."""

    mu: float
    sigma: float
    loglik: float
    u: Floats
    z: Floats
    hazard: Floats


def _normal(sample: Sample) -> _Normal | None:
    """Newton's method for a truncated normal. None if it heads for the limit.

    Each step multiplies the density by exp(a u + b u^2), where u = (time - the events' mean) / sigma. In
    these natural parameters the way to the limit is straight; in mu and sigma it is a curved ridge. With
    T = (u, u^2), and signed weights s at the censored times and the entries,

        score       = sum_events T + sum s E(T | beyond that time)
        information = -sum s Cov(T | beyond that time)
    """
    d, mean = sample.events, sample.event_mean
    spread = float((sample.weight * sample.event) @ (sample.time - mean) ** 2)
    points, signed = sample.signed(~sample.event)
    if sample.has_joins:
        points, signed = _netted(points, signed)
    from_start = float(sample.weight @ (sample.entry == -np.inf))
    points, signed = np.append(points - mean, -np.inf), np.append(signed, -from_start)
    first_entry = float(sample.entry.min())

    def at(mu: float, sigma: float) -> _Normal:
        offset = (mean - mu) / sigma
        u = np.maximum(points / sigma, -10 - offset)  # below z = -10, survival is 1 to the last digit
        hazard = normal_hazard(z := u + offset)
        # Survival is density over hazard. All the weights sum to 0, so the densities' constants cancel.
        exponent = spread / sigma**2 / 2 + float(signed @ (u * (u / 2 + offset) + np.log(hazard)))
        return _Normal(mu, sigma, -exponent - d * math.log(sigma), u, z, hazard)

    now = at(*_first_guess(sample))
    for _ in range(MAX_STEPS):
        mu, sigma, loglik, u, z, hazard = now
        m1, m2, m3, m4 = _excess_moments(z, hazard)
        signed_u, variance, skew = signed * u, m2 - m1 * m1, m3 - m1 * m2
        score_a = float(signed @ (u + m1))
        score_b = spread / sigma**2 + float(signed_u @ (u + 2 * m1) + signed @ m2)
        aa, ab = -float(signed @ variance), -float(2 * signed_u @ variance + signed @ skew)
        bb = -float(4 * signed_u @ (u * variance + skew) + signed @ (m4 - m2 * m2))
        if not aa > 0:
            break
        profile_score, profile_information = score_b - ab * score_a / aa, abs(bb - ab**2 / aa)
        if profile_score > 0 and first_entry - mu > _FAR * sigma and not _hazard_rises(sample):
            return None
        # At b = 1/2 sigma is infinite. These bounds let it grow or shrink about threefold.
        b = min(max(profile_score / max(profile_information, 1e-300), -4.5), 0.45)
        a = (score_a - ab * b) / aa
        decrement = a * score_a + b * score_b
        while True:
            now = at(mean + (mu - mean + sigma * a) / (1 - 2 * b), sigma / math.sqrt(1 - 2 * b))
            if now.loglik >= loglik or a * score_a + b * score_b < 1e-10 * d:  # rounding hides a smaller gain
                break
            a, b = a / 2, b / 2
        if decrement < 1e-14 * d:
            return now
    raise NoFit("the fit did not converge")


def _netted(points: Floats, signed: Floats) -> tuple[Floats, Floats]:
    """Each distinct point once. The end of a start-stop row cancels the beginning of the next."""
    points, place = np.unique(points, return_inverse=True)
    signed = np.bincount(place, signed)
    return points[signed != 0], signed[signed != 0]


def _excess_moments(z: Floats, hazard: Floats) -> list[Floats]:
    """E((Z - z)^k | Z > z) for k from 1 to 4, by m[k + 1] = k m[k - 1] - z m[k].

    Far out that recursion cancels, and is run backwards as a continued fraction for m[k] / m[k - 1].
    """
    m1 = hazard - z
    m2 = 1 - z * m1
    m3 = 2 * m1 - z * m2
    moments = [m1, m2, m3, 3 * m2 - z * m3]
    if len(far := (z > _FAR).nonzero()[0]):
        ratios = [np.zeros(len(far))]
        for k in range(16, 0, -1):
            ratios.append(k / (z[far] + ratios[-1]))
        for moment, exact in zip(moments, np.cumprod(ratios[:-5:-1], axis=0), strict=True):
            moment[far] = exact
    return moments


def _first_guess(sample: Sample) -> tuple[float, float]:
    if (stride := len(sample.time) // _TRIAL_ROWS) > 2:
        few = Sample._make(column[::stride] for column in sample)
        if np.unique(few.time[few.event]).size >= 50 and (found := _normal(few)):
            return found.mu, found.sigma
    return float(sample.time.mean()), float(sample.time.std())


FITS: dict[str, Callable[[Sample], Estimate]] = {
    "exponential": fit_exponential,
    "weibull": fit_weibull,
    "lognormal": fit_lognormal,
    "gaussian": fit_gaussian,
}
