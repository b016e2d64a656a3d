"""What a run found, as plain values."""

import hashlib
import json
import platform
import subprocess
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any

import longcart_py
from longcart_py.errors import count
from longcart_py.tree.rules import number
from r_reference.case import Sections
from r_reference.cases.manual import APPENDIX_D
from r_reference.compare import LONGITUDINAL_P, P_VALUE, TOLERANCES, place
from r_reference.defects import DEFECTS
from r_reference.judge import Check, Verdict
from r_reference.runner import Outcome

Summary = dict[str, Any]
_SHOWN_NOTES = 3


def summarise(
    outcomes: list[Outcome],
    scope: str,
    live: bool,
    versions: dict[str, str],
    exports: list[str],
    migration: dict[str, Any] | None = None,
) -> Summary:
    """Everything that the report says, as plain values."""
    if migration and migration["rounded"]:  # as_r() predicts as R does, and plain predict does not
        (outcome,) = outcomes
        note = f"{migration['rounded']:,} rows lie between an exact cut and R's rounded one"
        moved = Check(
            outcome.case.name, f"predict.{outcome.case.function}", Verdict.DELIBERATE, "A1", (note,)
        )
        outcomes = [outcome._replace(checks=[*outcome.checks, moved])]
    checks = [check for outcome in outcomes for check in outcome.checks]
    unexplained = [check for check in checks if check.verdict == Verdict.UNEXPLAINED]
    by_package = [outcome for outcome in outcomes if not outcome.case.by_oracle]
    by_oracle = [outcome for outcome in outcomes if outcome.case.by_oracle]
    verdict = f"{'FAIL' if unexplained else 'PASS'}: {count(len(unexplained), 'unexplained difference')}."
    if not unexplained and not any(check.cells for check in checks):
        why = "; ".join(dict.fromkeys(note for check in checks for note in check.notes[:1]))
        verdict = f"FAIL: nothing was compared ({why}). Correct or leave out the rows on which R stops."
    names = ("numpy", "scipy", "pandas", "matplotlib", "formulaic", *["rpy2"] * live)
    libraries = {name: version(name) for name in names}
    shown = next(
        (o for o in outcomes if o.case.name == APPENDIX_D), outcomes[0] if len(outcomes) == 1 else None
    )
    return {
        "verdict": verdict,
        "compared": sum(check.cells for check in checks),
        "migration": migration,
        "tally": " ".join(_tallies(by_package, by_oracle)),
        "mode": "live" if live else "recorded",
        "scope": scope,
        "date": date.today().isoformat(),
        "versions": {"longcart-py": longcart_py.__version__, "Python": platform.python_version()}
        | libraries
        | versions,
        "tolerances": [
            {"quantity": t.quantity, "limit": str(t), "worst": _worst(checks, t.quantity)} for t in TOLERANCES
        ],
        "functions": [_function_row(name, by_package) for name in exports],
        "corrected": [_function_row(name, by_oracle) for name in ("SurvCART", "LongCART")],
        "tree": shown
        and {
            "case": shown.case.name,
            "R": _nodes(shown.theirs.sections),
            "ours": _nodes(shown.ours.sections),
            "call": _call(shown.case.function, shown.case.arguments),
            "values": list(_values(shown.ours.sections, shown.theirs.sections)),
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


def provenance(command: str, outcomes: list[Outcome], file: Path | None) -> dict[str, str]:
    """What it takes to repeat a run, and to tell that its inputs and code were the same."""
    inputs = hashlib.sha256(" ".join(outcome.fingerprint for outcome in outcomes).encode()).hexdigest()
    found = {"Command": command}
    if file:
        found[f"SHA-256 of {file.name}"] = hashlib.sha256(file.read_bytes()).hexdigest()
    system = f"{platform.system()} {platform.release().partition('-')[0]}, {platform.machine()}"
    return found | {"SHA-256 of the data and calls put to R": inputs, "Commit": _commit(), "System": system}


def _commit() -> str:
    def git(*words: str) -> str:
        folder = Path(__file__).parents[1]
        return subprocess.run(["git", *words], cwd=folder, capture_output=True, text=True, check=True).stdout

    try:
        changed = git("status", "--porcelain", "--", "longcart_py", "r_reference", ":!*.xz")
        return git("rev-parse", "HEAD").strip() + ", with uncommitted changes" * bool(changed)
    except (OSError, subprocess.CalledProcessError):
        return "unknown, since this is no git checkout"


def _call(function: str, arguments: dict[str, Any]) -> str:
    """A call as R spells it."""

    def spelled(value: Any) -> str:
        if isinstance(value, list):
            return f"c({', '.join(map(spelled, value))})"
        return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else number(value)

    given = (f"{name} = {value if name == 'fixed' else spelled(value)}" for name, value in arguments.items())
    return f"{function}(data, {', '.join(given)})"


def _values(ours: Sections, theirs: Sections) -> Iterator[dict[str, Any]]:
    """A tree's unrounded numbers on both sides, as far as the two have the same nodes and tests."""
    for section in ("exact", "tests") if "exact" in ours and "exact" in theirs else ():
        for name, cells in theirs[section].items():
            if len(ours[section].get(name, ())) != len(cells) or name == "type":
                continue
            for i, (mine, r) in enumerate(zip(ours[section][name], cells, strict=True)):
                if mine is not None and r is not None:
                    numbers = {"R": f"{r:.10g}", "ours": f"{mine:.10g}", "difference": f"{mine - r:.1e}"}
                    yield {"where": place(section, name, i, ours), "quantity": name} | numbers


def _tallies(by_package: list[Outcome], by_oracle: list[Outcome]) -> Iterator[str]:
    if by_package:
        tally = Counter(check.verdict for outcome in by_package for check in outcome.checks)
        yield (
            f"Of {count(tally.total(), 'call')} in {count(len(by_package), 'case')}, "
            f"{tally[Verdict.MATCH]:,} match R, {tally[Verdict.DELIBERATE]:,} differ on purpose and "
            f"{tally[Verdict.R_ERROR]:,} stop R on a known defect."
        )
    if by_oracle:
        matches = sum(outcome.checks[0].verdict == Verdict.MATCH for outcome in by_oracle)
        yield f'Of {count(len(by_oracle), "tree")} under "corrected", {matches:,} match the oracle.'


def _brief(check: Check) -> dict[str, Any]:
    kept = {
        key: value for key, value in asdict(check).items() if key in ("case", "function", "verdict", "code")
    }
    return kept | {"notes": check.notes[:_SHOWN_NOTES]}


def _worst(checks: list[Check], *quantities: str) -> str:
    """The largest error among the calls that match."""
    matches = [check for check in checks if check.verdict == Verdict.MATCH]
    errors = [check.worst[name] for check in matches for name in quantities if name in check.worst]
    return f"{max(errors):.2g}" if errors else ""


def _function_row(name: str, outcomes: list[Outcome]) -> dict[str, Any]:
    own = [check for outcome in outcomes for check in outcome.checks if check.function == name]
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
    if "p (Instability)" not in sections.get("Treeout", ()):  # as in the oracle's cases
        return []
    table, lines = sections["Treeout"], []
    for i, node_id in enumerate(table["ID"]):
        p, cut = table["p (Instability)"][i], sections["exact"]["index"][i]
        counts = f"n = {table['n'][i]:.0f}" + (f", D = {table['D'][i]:.0f}" if "D" in table else "")
        split = "leaf" if cut is None else f"{table['var'][i]} < {number(cut)}"
        lines.append(f"{node_id:.0f}: {counts}, {split}" + ("" if p is None else f", p = {p:.3f}"))
    return lines
