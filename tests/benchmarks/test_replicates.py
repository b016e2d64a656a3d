import numpy as np
from distributed import Client
from joblib import parallel_config

from benchmarks.paper import instability
from benchmarks.paper.replicates import replicate

CELL = (instability.two_groups, ((50, 50), (20, 40), 30, "R", "corrected"), 250)


def test_workers_change_nothing():
    alone = replicate(*CELL)
    with parallel_config("loky", n_jobs=2):
        np.testing.assert_array_equal(replicate(*CELL), alone)
    with (
        Client(n_workers=2, threads_per_worker=1, dashboard_address=None),
        parallel_config("dask", n_jobs=-1),
    ):
        np.testing.assert_array_equal(replicate(*CELL), alone)
    assert abs(100 * alone[:, 0].mean() - instability.PAPER_POWER[40, 30][2]) < 10
