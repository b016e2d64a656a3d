"""Repeat the paper's studies and ours, and write the validation page."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client
from joblib import parallel_config
from tqdm import tqdm

from benchmarks import pages
from benchmarks.paper import instability, robustness, subgroups
from benchmarks.paper.replicates import replicate
from longcart_py import SurvCART, compare_distributions, load_gbsg2
from longcart_py._arrays import Floats
from r_reference.ours import quietly

_STUDIES = (subgroups, robustness, instability)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=pages.DOCS, help="the folder for the page")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes (default: all cores)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    parser.add_argument(
        "--share", type=float, default=1, help="this share of the replicates, for a trial run"
    )
    options = parser.parse_args()
    if options.share != 1 and options.out == pages.DOCS:
        parser.error("a trial run needs its own --out, since the page states the full counts")
    blocks = {"backends": _compare_backends(), **_application()}
    cells = 1 + 3 * len(robustness.SHAPES) + 3
    cells += sum(map(len, [*instability.PAPER_SIZE.values(), *instability.PAPER_POWER.values()]))
    with ExitStack() as stack:
        if options.scheduler:
            stack.enter_context(Client(options.scheduler))
        stack.enter_context(parallel_config("dask" if options.scheduler else "loky", n_jobs=options.jobs))
        bar = stack.enter_context(tqdm(total=cells, unit=" cells"))

        def run(experiment: Any, design: tuple[Any, ...], count: int) -> Floats:
            results = replicate(experiment, design, max(round(count * options.share), 2))
            bar.update()
            return results

        for study in _STUDIES:
            blocks |= study.study(run)
    pages.write(
        options.out, "validation.md", machine=pages.machine(["numpy"], ["partykit", "rpart"]), **blocks
    )


def _compare_backends() -> str:
    """Run one cell three ways, and stop unless every replicate is the same."""
    cell = (robustness.power, ("Exponential",), 1000)
    alone = replicate(*cell)
    with parallel_config("loky", n_jobs=2):
        processes = replicate(*cell)
    with (
        Client(n_workers=3, threads_per_worker=1, dashboard_address=None),
        parallel_config("dask", n_jobs=-1),
    ):
        cluster = replicate(*cell)
    if not (np.array_equal(alone, processes) and np.array_equal(alone, cluster)):
        raise SystemExit("The results depend on the workers.")
    return f"{cell[2]:,} replicates gave the same {alone.size:,} decisions"


def _application() -> dict[str, str]:
    data = load_gbsg2()
    call: dict[str, Any] = {
        "timevar": "time",
        "censorvar": "cens",
        "gvars": list(data.columns[:-2]),
        "cens_dist": "exponential",
    }
    tree = SurvCART(data, **call, time_dist="weibull", minsplit=80, minbucket=40)
    trees = (tree.prune(depth=0), tree.prune(alpha=0.03), tree)
    rows = [
        [len(t.tree.leaves), f"{t.cox_aic():.2f}", paper]
        for t, paper in zip(trees, (-3576.2, -2629.2, -2488.0), strict=True)
    ]
    with quietly():
        compared = compare_distributions(data, **call, alpha=0.1, minsplit=50, minbucket=25)
    return {
        "cox": pages.table(["Leaves", "`cox_aic()`", "Paper"], rows),
        "distributions": pages.table(
            ["Event times", "Leaves", "Log-likelihood", "AIC"],
            compared[["time_dist", "leaves", "loglik", "AIC"]].round(1).to_numpy().tolist(),
        ),
    }


if __name__ == "__main__":
    main()
