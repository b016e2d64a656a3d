import numpy as np
import pytest
from scipy import special, stats

from longcart_py.tree import grid

GRIDS = {
    "three": [1] * 3,
    "five": [1] * 5,
    "skewed": 0.7 ** np.arange(10),
    "long tail": 0.9 ** np.arange(40) + np.eye(40)[0],
    "60% zeros": [60] + [1] * 40,
    "90% zeros": [270] + [1] * 30,
    "heap": [1] * 30 + [60] + [1] * 30,
    "pinched": [100, 1, 100],
}
FINE = {"eight": [1] * 8, "fifty": [1] * 50, "12% zeros": [6] + [1] * 44, "heap": [1] * 22 + [6] + [1] * 22}


def shares(counts):
    return np.array(counts, dtype=float) / np.sum(counts)


def tail(d, counts):
    return np.exp(grid.log_tail(np.array([[d]]), shares(counts)[None]))[0, 0]


def brute(d, counts, points=500):
    """One less the chance that Brownian motion stays inside at every place, given that it ends at 0."""
    x = ((np.arange(points) + 0.5) / points * 2 - 1) * d
    width, steps = x[1] - x[0], shares(counts)
    density = stats.norm.pdf(x, scale=steps[0] ** 0.5)
    for step in steps[1:-1]:
        kernel = stats.norm.pdf(np.arange(1 - points, points) * width, scale=step**0.5)
        density = np.convolve(density, kernel * width, "valid")
    return 1 - width * density @ stats.norm.pdf(x, scale=steps[-1] ** 0.5) / stats.norm.pdf(0)


def widest(counts):
    t = shares(counts).cumsum()[:-1]
    return np.sqrt((t * (1 - t)).max())


@pytest.mark.parametrize("z", [0.3, 1, 2, 2.6, 3.3])
@pytest.mark.parametrize("name", GRIDS)
def test_the_recursion_against_brute_force(name, z):
    d = z * widest(GRIDS[name])
    few = len(GRIDS[name]) <= 10  # then no place is passed over
    assert tail(d, GRIDS[name]) == pytest.approx(brute(d, GRIDS[name]), rel=0.002 if few else 0.05)


@pytest.mark.parametrize("z", [1, 2, 2.6, 3.3])
@pytest.mark.parametrize("name", FINE)
def test_the_shift_against_brute_force(name, z):
    assert tail(z / 2, FINE[name]) == pytest.approx(brute(z / 2, FINE[name]), rel=0.15)


def test_the_shift_on_paper():
    expected = special.kolmogorov(1.2 + 0.5826 / 4)
    assert tail(1.2, [1] * 16) == pytest.approx(expected, rel=1e-12)
    assert np.exp(grid.even_log_tail(np.array([1.2]), 16)) == pytest.approx([expected], rel=1e-12)


@pytest.mark.parametrize("d", [0, 0.4, 2, 30])
def test_two_values_give_the_normal_tail_however_far_out(d):
    log_p = grid.log_tail(np.array([[d]]), shares([1, 4])[None])
    assert log_p[0, 0] == pytest.approx(np.log(2) + special.log_ndtr(-d / 0.4), abs=1e-8)


@pytest.mark.parametrize("name", GRIDS)
def test_the_tail_falls_steadily(name):
    logs = grid.log_tail(np.linspace(0.15, 4, 60)[None], shares(GRIDS[name])[None])[0]
    assert (np.diff(logs) < 0).all()


def test_covariates_together_get_what_each_gets_alone():
    grids = [*GRIDS.values(), *FINE.values()] * 9
    padded = np.array([np.pad(shares(counts), (0, 61 - len(counts))) for counts in grids])
    d = np.random.default_rng(0).uniform(0.2, 3, (len(grids), 2))
    alone = [grid.log_tail(row[None], shares(counts)[None])[0] for row, counts in zip(d, grids, strict=True)]
    assert grid.log_tail(d, padded[:, None]) == pytest.approx(np.array(alone), rel=1e-10)
