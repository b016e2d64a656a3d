"""The sections of the measured pages. As a command, this measures one and prints it.

A study is a module of `benchmarks.studies` with a template of the same name. Its ``measure(scale)``
returns the tables and figures that the template names; a `scale` below 1 gives a rough run.
"""

import argparse
import os
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path

from benchmarks import pages

# A page's first section has its name. The others are studies, but for the paper's.
PAGES = {
    "validation": ("paper", "fairness", "cohorts", "treatment", "absolute", "trust"),
    "performance": (
        "release", "reading", "cohort_speed", "treatment_speed", "trust_speed", "command_speed",
        "forest_speed", "forest_memory",
    ),
    "accuracy": ("forest_accuracy", "forest_cohorts", "risk_groups"),
}  # fmt: skip
R_PEERS = {
    "cohorts": "LTRCtrees",
    "treatment": "model4you",
    "treatment_speed": "model4you",
    "forest_speed": "ranger",
    "forest_accuracy": "ranger",
}


def section(name: str, scale: float = 1) -> str:
    """A study's part of its page."""
    return pages.fill(name, import_module(f"benchmarks.studies.{name}").measure(scale))


def parser_for(page: str, description: str | None) -> argparse.ArgumentParser:
    """The arguments that the command of every page takes."""
    # The top of the validation page has a command of its own.
    parser, names = (
        argparse.ArgumentParser(description=description),
        (page, *PAGES[page])[page == "validation" :],
    )
    parser.add_argument("--out", type=Path, default=pages.DOCS, help="the folder for the page")
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="renew only these sections")
    return parser


def renew(
    page: str, options: argparse.Namespace, first: Callable[[], Mapping[str, object]], scale: float = 1
) -> None:
    """Measure the chosen sections, and write each as soon as it is done."""
    for name in options.only:
        if name in R_PEERS and not _has(R_PEERS[name]):
            print(f"NOT RUN: the section {name}, which needs the R package {R_PEERS[name]}.")
            continue
        text = pages.fill(name, first()) if name in (page, "paper") else section(name, scale)
        pages.replace_section(options.out / f"{page}.md", (page, *PAGES[page]), name, text)


def _has(package: str) -> bool:
    from r_reference import bridge

    return f"{package.upper()}_SOURCE" in os.environ or bridge.version_of(package) is not None


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name")
    parser.add_argument("--scale", type=float, default=1)
    print(section(**vars(parser.parse_args())), end="")
