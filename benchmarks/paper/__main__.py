"""Repeat the paper's studies and ours, and write all but the top of the validation page."""

from contextlib import ExitStack
from typing import Any

from distributed import Client
from joblib import parallel_config
from tqdm import tqdm

from benchmarks import pages, sections
from benchmarks.paper import instability, robustness, subgroups
from benchmarks.paper.replicates import replicate
from longcart_py import SurvCART, compare_distributions, load_gbsg2
from longcart_py._arrays import Floats
from r_reference.ours import quietly

_STUDIES = (subgroups, robustness, instability)


def main() -> None:
    parser = sections.parser_for("validation", __doc__)
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes (default: all cores)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    parser.add_argument(
        "--share", type=float, default=1, help="this share of the replicates, for a trial run"
    )
    options = parser.parse_args()
    if options.share != 1 and options.out == pages.DOCS:
        parser.error("a trial run needs its own --out, since the page states the full counts")
    with ExitStack() as stack:
        if options.scheduler:
            stack.enter_context(Client(options.scheduler))
        stack.enter_context(parallel_config("dask" if options.scheduler else "loky", n_jobs=options.jobs))
        sections.renew("validation", options, lambda: _paper(options.share), options.share)


def _paper(share: float) -> dict[str, str]:
    blocks = {"machine": pages.machine(["numpy"], ["partykit", "rpart"]), **_application()}
    cells = 1 + 3 * len(robustness.SHAPES) + 3
    cells += sum(map(len, [*instability.PAPER_SIZE.values(), *instability.PAPER_POWER.values()]))
    with tqdm(total=cells, unit=" cells") as bar:

        def run(experiment: Any, design: tuple[Any, ...], count: int) -> Floats:
            results = replicate(experiment, design, max(round(count * share), 2))
            bar.update()
            return results

        for study in _STUDIES:
            blocks |= study.study(run)
    return blocks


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
