"""The parity report, as JSON, Markdown and one HTML page."""

import base64
import json
import platform
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import date
from importlib.metadata import version
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib.pyplot as plt
import numpy as np

import longcart_py
from longcart_py.plots.style import FAINT, house_style, line_style, png
from longcart_py.tree.rules import number
from r_reference.case import Sections
from r_reference.cases.manual import APPENDIX_D
from r_reference.compare import LONGITUDINAL_P, P_VALUE, TOLERANCES
from r_reference.defects import DEFECTS
from r_reference.judge import Check, Verdict
from r_reference.runner import Outcome

Summary = dict[str, Any]
_SHOWN_NOTES = 3


class _Section(NamedTuple):
    """A table under a title; with no `head`, the plot."""

    title: str
    text: str
    head: Sequence[str]
    rows: Sequence[Sequence[object]]


def summarise(
    outcomes: list[Outcome], scope: str, live: bool, versions: dict[str, str], exports: list[str]
) -> Summary:
    """Everything that the report says, as plain values."""
    checks = [check for outcome in outcomes for check in outcome.checks]
    unexplained = [check for check in checks if check.verdict == Verdict.UNEXPLAINED]
    tally = Counter(check.verdict for check in checks)
    ending = "FAIL" if unexplained else "PASS" if any(check.cells for check in checks) else "NOTHING COMPARED"
    libraries = {name: version(name) for name in ("numpy", "scipy", "pandas", *["rpy2"] * live)}
    shown = next(
        (o for o in outcomes if o.case.name == APPENDIX_D), outcomes[0] if len(outcomes) == 1 else None
    )
    return {
        "verdict": f"{ending}: {len(unexplained)} unexplained differences.",
        "tally": f"Of {len(checks):,} calls in {len(outcomes):,} cases, {tally[Verdict.MATCH]:,} match R, "
        f"{tally[Verdict.DELIBERATE]:,} differ on purpose and {tally[Verdict.R_ERROR]:,} stop R on a known defect.",
        "mode": "live" if live else "recorded",
        "scope": scope,
        "date": date.today().isoformat(),
        "versions": {"longcart-py": longcart_py.__version__, "Python": platform.python_version()}
        | libraries
        | versions,
        "tolerances": [
            {"quantity": t.quantity, "limit": str(t), "worst": _worst(checks, t.quantity)} for t in TOLERANCES
        ],
        "functions": [_function_row(name, checks, outcomes) for name in exports],
        "tree": shown
        and {
            "case": shown.case.name,
            "R": _nodes(shown.theirs.sections),
            "ours": _nodes(shown.ours.sections),
        },
        "defects": [
            {"code": code, "R": in_r, "ours": ours, "calls": n}
            for code, (in_r, ours) in DEFECTS.items()
            if (n := sum(check.code == code and check.verdict != Verdict.UNEXPLAINED for check in checks))
        ],
        "early_stops": [_brief(check) for check in checks if check.code == "A13"],
        "unexplained": [_brief(check) for check in unexplained],
        "explained": [
            _brief(check) for check in checks if check.code and check.verdict != Verdict.UNEXPLAINED
        ],
    }


def write(summary: Summary, outcomes: list[Outcome], folder: Path) -> None:
    """Write report.json, report.md with its plot, and report.html."""
    plot = png(lambda: _agreement(outcomes), dpi=90)
    (folder / "agreement.png").write_bytes(plot)
    (folder / "report.json").write_text(
        json.dumps(summary, indent=1, allow_nan=False) + "\n", encoding="utf-8"
    )
    style = (Path(longcart_py.__file__).parent / "cli" / "report.css").read_text(encoding="utf-8")
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    how = (
        "R was called live, through rpy2"
        if summary["mode"] == "live"
        else "R's recorded answers were replayed"
    )
    run = f"{how}, on {summary['date']}, for {summary['scope']}."
    for kind in ("md", "html"):
        environment = jinja2.Environment(
            loader=loader, autoescape=kind == "html", trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined,
            finalize=_markdown_text if kind == "md" else None,
        )  # fmt: skip
        page = environment.get_template(f"page.{kind}").render(
            summary,
            run=run,
            sections=list(_sections(summary)),
            style=style,
            plot=base64.b64encode(plot).decode(),
        )
        (folder / f"report.{kind}").write_text(page + "\n", encoding="utf-8")


def _sections(summary: Summary) -> Iterator[_Section]:
    def listed(checks: list[dict[str, Any]]) -> list[Sequence[object]]:
        return [(check["case"], check["function"], "; ".join(check["notes"])) for check in checks]

    def values(rows: list[dict[str, Any]], *keys: str) -> list[Sequence[object]]:
        return [[row[key] for key in keys] for row in rows]

    differed = ("Case", "Function", "What differs")
    if summary["unexplained"]:
        yield _Section("Unexplained differences", "", differed, listed(summary["unexplained"]))
    yield _Section("Versions", "", list(summary["versions"]), [list(summary["versions"].values())])
    yield _Section(
        "Tolerances",
        "The worst errors are those of the calls that match. Small values are judged against a floor: "
        "1e-6 for survival statistics, and 1 for the other relative tolerances.",
        ("Quantity", "Tolerance", "Worst error"),
        values(summary["tolerances"], "quantity", "limit", "worst"),
    )
    called = [row for row in summary["functions"] if row["calls"]]
    yield _Section(
        "Results by function",
        f"{len(called)} of the package's {len(summary['functions'])} exports were called. An R error is never a match.",
        ("Function", "Calls", "Match", "Deliberate", "R error", "Unexplained", "Values compared", "Worst p error", "Worst of any kind"),
        values(called, "function", "calls", "match", "deliberate", "r_error", "unexplained", "values", "worst_p", "worst"),
    )  # fmt: skip
    yield _Section(
        "Agreement", "Every instability test, alone or in a tree. Equal values are drawn at 1e-17.", (), []
    )
    if tree := summary["tree"]:
        name = "The paper's GBSG2 tree" if tree["case"] == APPENDIX_D else "The tree"
        yield _Section(
            name, "", ("R", "longcart-py"), list(zip_longest(tree["R"], tree["ours"], fillvalue=""))
        )
    if summary["defects"]:
        yield _Section(
            "Deliberate differences",
            "report.json lists the calls.",
            ("Code", "R", "longcart-py", "Calls"),
            values(summary["defects"], "code", "R", "ours", "calls"),
        )
    if summary["early_stops"]:
        yield _Section(
            "Where R's optimiser stopped early (A13)",
            "These calls miss a tolerance with R's default controls, and meet all of them once R's optimiser "
            "is told to converge further. They do not count as matches.",
            differed,
            listed(summary["early_stops"]),
        )
    yield _Section(
        "Timings",
        "Seconds in the calls themselves, summed over cases. R's include the tracing, and ours any first imports.",
        ("Function", "R", "longcart-py"),
        values(
            [row for row in called if row["seconds_r"] is not None], "function", "seconds_r", "seconds_ours"
        ),
    )


def _markdown_text(value: object) -> str:
    return re.sub(r"([\\`*\[\]<>|$&~]|\b_|_\b)", r"\\\1", " ".join(str(value).splitlines()))


def _brief(check: Check) -> dict[str, Any]:
    kept = {
        key: value for key, value in asdict(check).items() if key in ("case", "function", "verdict", "code")
    }
    return kept | {"notes": check.notes[:_SHOWN_NOTES]}


def _worst(checks: list[Check], *quantities: str) -> str:
    """The largest error among the calls that match."""
    errors = [c.worst[q] for c in checks for q in quantities if c.verdict == Verdict.MATCH and q in c.worst]
    return f"{max(errors):.1e}" if errors and max(errors) else "0" if errors else ""


def _function_row(name: str, checks: list[Check], outcomes: list[Outcome]) -> dict[str, Any]:
    own = [check for check in checks if check.function == name]
    timed = [o for o in outcomes if o.case.function == name and "call" not in o.theirs.sections]
    inexact = [t.quantity for t in TOLERANCES]
    return {
        "function": name,
        "calls": len(own),
        **{verdict.name.lower(): sum(check.verdict == verdict for check in own) for verdict in Verdict},
        "values": sum(check.cells for check in own),
        "worst_p": _worst(own, P_VALUE.quantity, LONGITUDINAL_P.quantity),
        "worst": _worst(own, *inexact),
        "seconds_r": round(sum(o.theirs.seconds for o in timed), 2) if timed else None,
        "seconds_ours": round(sum(o.ours.seconds for o in timed), 2) if timed else None,
    }


def _nodes(sections: Sections) -> list[str]:
    """A tree as a line for each node."""
    if "Treeout" not in sections:
        return []
    table, lines = sections["Treeout"], []
    for i, node_id in enumerate(table["ID"]):
        p, cut = table["p (Instability)"][i], sections["exact"]["index"][i]
        counts = f"n = {table['n'][i]:.0f}" + (f", D = {table['D'][i]:.0f}" if "D" in table else "")
        split = "leaf" if cut is None else f"{table['var'][i]} < {number(cut)}"
        lines.append(f"{node_id:.0f}: {counts}, {split}" + ("" if p is None else f", p = {p:.3f}"))
    return lines


def _agreement(outcomes: list[Outcome]) -> Any:
    """Every p-value against R's, lone or inside a tree, and how far apart they are."""
    pairs: dict[str, list[tuple[float, float]]] = {"survival": [], "longitudinal": []}
    for case, _, mine, theirs, checks in outcomes:
        if checks[0].verdict in (Verdict.MATCH, Verdict.UNEXPLAINED) or checks[0].code == "A13":
            ps = [answer.sections.get("tests", {}).get("pval", []) for answer in (theirs, mine)]
            if len(ps[0]) == len(ps[1]):
                pairs["longitudinal" if "fixed" in case.arguments else "survival"] += zip(*ps, strict=True)
    with house_style():
        _, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
        for index, (kind, limit) in enumerate(
            (("survival", P_VALUE.limit), ("longitudinal", LONGITUDINAL_P.limit))
        ):
            if not pairs[kind]:
                continue
            r, ours = np.array(pairs[kind], dtype=float).T
            colour = line_style(index)["color"]
            left.plot(r, ours, ".", color=colour, markersize=5 - 3 * index, label=f"{len(r):,} {kind} tests")
            right.plot(r, np.maximum(np.abs(ours - r), 1e-17), ".", color=colour, markersize=2)
            right.axhline(limit, color=colour, linestyle="--", linewidth=1)
        left.axline((0, 0), slope=1, color=FAINT, linewidth=0.5, zorder=0, label="equality")
        left.set(xlabel="p-value in R", ylabel="p-value in longcart-py")
        left.legend(frameon=False)
        right.set(xlabel="p-value in R", ylabel="Absolute difference (dashed: tolerance)", yscale="log")
        right.yaxis.set_major_formatter("{x:.0e}")
    return left
