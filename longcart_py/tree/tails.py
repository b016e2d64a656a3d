"""Tail probabilities as logarithms, so that strong effects stay comparable.

Written by hand because SciPy's tails underflow, and R's must be matched rounding for rounding.
"""

import math
from collections.abc import Sequence

from scipy.special import chdtrc

_R_TERMS = 20


def _log(p: float) -> float:
    return math.log(min(p, 1.0)) if p > 0 else -math.inf


def bridge_log_tail(x: float) -> float:
    """Log P(sup |B| > x) for a Brownian bridge B."""
    if x < 0.1:
        return 0.0
    if x < 1:
        # The alternating series converges slowly here; its Jacobi transform does not.
        terms = sum(math.exp(-((k * math.pi / x) ** 2) / 8) for k in (1, 3, 5, 7))
        return math.log1p(-math.sqrt(2 * math.pi) / x * terms)
    q = math.exp(-2 * x * x)
    return math.log(2) - 2 * x * x + math.log1p(-(q**3) + q**8 - q**15)


def chi2_log_tail(x: float, df: int) -> float:
    """Log P(X > x) for a chi-squared X."""
    p = float(chdtrc(df, x))
    if p > 1e-290:
        return math.log(p)
    # So far out, the asymptotic series of the incomplete gamma function is exact in double precision.
    a, half = df / 2, x / 2
    term = total = k = 1.0
    while abs(term) > 1e-17:
        term *= (a - k) / half
        total += term
        k += 1
    return (a - 1) * math.log(half) - half - math.lgamma(a) + math.log(total)


def r_bridge_log_tail(x: float) -> float:
    """The bridge's tail as R gets it: one minus a series that is cut off."""
    series = 0.0
    for k in range(1, _R_TERMS + 1):
        term = math.exp(-2 * (k * x) ** 2)
        series += -term if k % 2 else term
        if term < 1e-30:
            break
    return _log(1 - (1 + 2 * series))


def r_chi2_log_tail(x: float, df: int) -> float:
    """The chi-squared tail as R gets it: one minus a distribution function that rounds to 1."""
    return _log(1 - (1 - float(chdtrc(df, x))))


def hochberg(log_ps: Sequence[float]) -> list[float]:
    """The logarithms of all the Hochberg-adjusted p-values, in the given order."""
    adjusted, running = [0.0] * len(log_ps), 0.0
    for k, i in enumerate(sorted(range(len(log_ps)), key=lambda i: -log_ps[i]), start=1):
        adjusted[i] = running = min(running, log_ps[i] + math.log(k))
    return adjusted
