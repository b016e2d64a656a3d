"""The parity report, as JSON, Markdown, one HTML page and JUnit XML."""

import base64
import json
import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import jinja2
import matplotlib.pyplot as plt
import numpy as np

import longcart_py
from longcart_py.plots.style import FAINT, house_style, line_style, png
from r_reference.cases.manual import APPENDIX_D
from r_reference.compare import LONGITUDINAL_P, P_VALUE
from r_reference.judge import Verdict
from r_reference.runner import Outcome
from r_reference.summary import Summary

_FUNCTION_COLUMNS = {
    "function": "Function", "calls": "Calls", "match": "Match", "deliberate": "Deliberate",
    "r_error": "R error", "unexplained": "Unexplained", "values": "Values compared",
    "worst_p": "Worst p-value error", "worst": "Worst of any kind",
}  # fmt: skip
_SHOWN_ROWS = 12


class _Section(NamedTuple):
    """Text under a title, with a table if there is a `head`."""

    title: str
    text: str
    head: Sequence[str]
    rows: Sequence[Sequence[object]]
    has_plot: bool = False


def write(summary: Summary, outcomes: list[Outcome], folder: Path) -> None:
    """Write report.json, report.md with its plot, report.html and junit.xml."""
    plot = png(lambda: _agreement(outcomes), dpi=90)
    (folder / "agreement.png").write_bytes(plot)
    (folder / "report.json").write_text(
        json.dumps(summary, indent=1, allow_nan=False) + "\n", encoding="utf-8"
    )
    _junit(summary, outcomes).write(folder / "junit.xml", encoding="utf-8", xml_declaration=True)
    style = (Path(longcart_py.__file__).parent / "report" / "report.css").read_text(encoding="utf-8")
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    how = (
        "R was called live, through rpy2"
        if summary["mode"] == "live"
        else "R's recorded answers were replayed"
    )
    run = f"{how}, on {summary['date']}, for {summary['scope']}."
    for kind in ("md", "html"):
        environment = jinja2.Environment(
            loader=loader,
            autoescape=kind == "html",
            trim_blocks=True,
            lstrip_blocks=True,
            undefined=jinja2.StrictUndefined,
            finalize=_markdown_text if kind == "md" else None,
        )
        page = environment.get_template(f"page.{kind}").render(
            summary,
            run=run,
            sections=list(_sections(summary)),
            style=style,
            plot=base64.b64encode(plot).decode(),
        )
        (folder / f"report.{kind}").write_text(page + "\n", encoding="utf-8")


def _junit(summary: Summary, outcomes: list[Outcome]) -> ElementTree.ElementTree:
    """A test case for each call. One that R could not answer, or that differs on purpose, is skipped."""

    def child(parent: ElementTree.Element, tag: str, **attributes: str) -> ElementTree.Element:
        legal = {key: re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "?", text) for key, text in attributes.items()}
        return ElementTree.SubElement(parent, tag, legal)

    suite = ElementTree.Element("testsuite", name="Parity of longcart-py with LongCART")
    properties = child(suite, "properties")
    for name, value in (summary["provenance"] | summary["versions"]).items():
        child(properties, "property", name=name, value=value)
    for outcome in outcomes:
        for i, check in enumerate(outcome.checks, start=1):
            case = child(suite, "testcase", classname=check.case, name=f"{i}: {check.function}")
            if check.verdict == Verdict.UNEXPLAINED:
                child(case, "failure", message="; ".join(check.notes))
            elif check.verdict != Verdict.MATCH:
                child(case, "skipped", message=f"{check.verdict} {check.code}")
    if not summary["compared"]:
        case = child(suite, "testcase", classname="run", name="something was compared")
        child(case, "failure", message=summary["verdict"])
    for name, path in {"tests": "testcase", "failures": "*/failure", "skipped": "*/skipped"}.items():
        suite.set(name, str(len(suite.findall(path))))
    return ElementTree.ElementTree(suite)


def _migration(found: dict[str, Any]) -> Iterator[_Section]:
    """What a user will get from their own file in longcart-py."""
    moves = [
        (m["R"], m["ours"], m["why"], len(m["rows"]), ", ".join(m["rows"][:_SHOWN_ROWS]))
        for m in found["moves"]
    ]
    head = (
        "Leaf by R's predict",
        "Leaf by ours",
        "Why",
        "Rows",
        f"The first {_SHOWN_ROWS}; report.json has all",
    )
    yield _Section("After migrating", found["finding"], head if moves else (), moves)
    if found["key"]:
        yield _Section("Recoding", found["recoding"], ("Column", "Code", "Value"), found["key"])
    if found["own_rules"]:
        yield _Section("The tree of the file as it is", "", ("Leaf", "Rule", "Subjects"), found["own_rules"])


def _sections(summary: Summary) -> Iterator[_Section]:
    def listed(checks: list[dict[str, Any]]) -> list[Sequence[object]]:
        return [(check["case"], check["function"], "; ".join(check["notes"])) for check in checks]

    def values(rows: list[dict[str, Any]], *keys: str) -> list[Sequence[object]]:
        return [[row[key] for key in keys] for row in rows]

    differed = ("Case", "Function", "What differs")
    if summary["unexplained"]:
        yield _Section("Unexplained differences", "", differed, listed(summary["unexplained"]))
    if summary["migration"]:
        yield from _migration(summary["migration"])
    call = {"Call": summary["tree"]["call"]} if summary["migration"] else {}
    yield _Section("The run", "", ("Item", "Value"), list((call | summary["provenance"]).items()))
    yield _Section("Versions", "", ("Program", "Version"), list(summary["versions"].items()))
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
        f"{len(called)} of the package's {len(summary['functions'])} exports were called. "
        "An R error is never a match.",
        list(_FUNCTION_COLUMNS.values()),
        values(called, *_FUNCTION_COLUMNS),
    )
    if corrected := [row for row in summary["corrected"] if row["calls"]]:
        yield _Section(
            'Results under method="corrected"',
            "The package has no such method. The reference is written in R from the manual's formulas.",
            list(_FUNCTION_COLUMNS.values()),
            values(corrected, *_FUNCTION_COLUMNS),
        )
    yield _Section(
        "Agreement",
        "Every instability test, alone or in a tree. Equal values are drawn at 1e-17.",
        (),
        [],
        True,
    )
    if tree := summary["tree"]:
        name = "The paper's GBSG2 tree" if tree["case"] == APPENDIX_D else "The tree"
        yield _Section(
            name, tree["call"], ("R", "longcart-py"), list(zip_longest(tree["R"], tree["ours"], fillvalue=""))
        )
        yield _Section(
            f"{name}, value by value",
            "",
            ("Where", "Quantity", "R", "longcart-py", "Difference"),
            values(tree["values"], "where", "quantity", "R", "ours", "difference"),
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
        "Seconds in the calls themselves, summed over cases. R's include tracing, and ours first imports.",
        ("Function", "R", "longcart-py"),
        values(
            [row for row in called if row["seconds_r"] is not None], "function", "seconds_r", "seconds_ours"
        ),
    )


def _markdown_text(value: object) -> str:
    return re.sub(r"([\\`*\[\]<>|$&~]|\b_|_\b)", r"\\\1", " ".join(str(value).splitlines()))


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
