"""A wrong guess or a loose bound only slows the log-rank scan, so these count its work."""

import numpy as np
import pytest

from longcart_py.survival import logrank
from tests.survival.cohorts import terms_of


@pytest.mark.parametrize(
    ("promising", "expected"),
    [
        ([100], (100, 1)),
        ([50, 60], (60, 0)),
        ([160], (150, 1)),  # no side keeps over 15/16
        ([0], (10, 0)),
        ([30, 140], (80, 1)),  # too spread to set apart
        ([20, 130], (80, 0)),
        ([40, 140], (40, 1)),
    ],
)
def test_a_range_is_parted_beside_its_promising_cuts(promising, expected):
    guess = np.full(161, 7.9)
    guess[promising] = np.linspace(10, 8.1, len(promising))
    assert logrank._where_to_part(guess) == expected


@pytest.mark.parametrize("place", [0.1, 0.5, 0.8])
def test_a_clear_cut_is_found_with_few_partings(place, monkeypatch):
    n, rng, parted, part = 6000, np.random.default_rng(0), [], logrank._part
    codes = (rng.exponential(size=n) * np.where(np.arange(n) < place * n, 1, 3)).argsort()
    monkeypatch.setattr(
        logrank, "_part", lambda span, middle: parted.append(len(span.codes)) or part(span, middle)
    )
    found = logrank.scan_cuts(
        terms_of(np.arange(1.0, n + 1), rng.random(n) < 0.7), codes, np.arange(n + 1) % n > 0
    )
    assert np.nanargmax(found) / n == pytest.approx(place, abs=0.01)
    assert sum(parted) < 2 * n
    assert np.isfinite(found).mean() < 0.15
