"""From two answers to a verdict on each call of a case."""

from dataclasses import dataclass, field, replace
from enum import StrEnum

import pandas as pd

from r_reference import defects, ours
from r_reference.case import Answer, Case, Sections
from r_reference.compare import compare_section, first_different_node

_LONGITUDINAL = ("LongCART", "StabCat", "StabCont")


class Verdict(StrEnum):
    """How a call came out. Only the last fails the run, and only the first is agreement."""

    MATCH = "match"
    DELIBERATE = "deliberate difference"
    R_ERROR = "known R error"
    UNEXPLAINED = "unexplained"


@dataclass(frozen=True)
class Check:
    """The verdict on one call. `notes` say what differed, and `code` names the defect behind it."""

    case: str
    function: str
    verdict: Verdict
    code: str = ""
    notes: tuple[str, ...] = ()
    cells: int = 0
    worst: dict[str, float] = field(default_factory=dict)


def judge(case: Case, data: pd.DataFrame | None, mine: Answer, theirs: Answer) -> list[Check]:
    """A check for the case's own call, and one for each call on the fitted tree."""
    checks = _calls(case, data, mine.sections, theirs.sections)
    if theirs.converged is not None:
        second = _calls(case, data, mine.sections, theirs.converged)
        if checks[0].verdict == Verdict.UNEXPLAINED and second[0].verdict in (
            Verdict.MATCH,
            Verdict.DELIBERATE,
        ):
            checks = [replace(checks[0], verdict=Verdict.DELIBERATE, code="A13"), *second[1:]]
    return checks if case.difference is None else _declared(case, data, theirs.sections, checks)


def _calls(case: Case, data: pd.DataFrame | None, mine: Sections, theirs: Sections) -> list[Check]:
    failed = Check(case.name, case.function, Verdict.UNEXPLAINED)
    if "call" in mine or "call" in theirs:
        errors = {
            who: answer["call"]["error"][0]
            for who, answer in (("R", theirs), ("longcart-py", mine))
            if "call" in answer
        }
        failed = replace(failed, notes=tuple(f"{who} stopped: {message}" for who, message in errors.items()))
        code = "call" not in mine and defects.behind_failed_fit(theirs, case, data, mine)
        return [replace(failed, verdict=Verdict.R_ERROR, code=code) if code else failed]
    node = first_different_node(mine, theirs) if "Treeout" in theirs else None
    own = [section for section in dict.fromkeys([*theirs, *mine]) if section not in case.named_views]
    checks = [replace(failed, notes=(node,)) if node else _compared(case, case.function, own, mine, theirs)]
    if checks[0].notes and (parts := defects.sound_parts(mine, theirs)):
        rest = _compared(case, case.function, list(parts[0]), *parts)
        if not rest.notes:
            checks = [replace(rest, verdict=Verdict.DELIBERATE, code="A11", notes=checks[0].notes)]
    if node:
        return checks  # different trees predict and draw differently, which would say nothing new
    for section, (function, _) in case.named_views.items():
        error = theirs[section].get("error")
        check = _compared(case, function, [section], mine, theirs)
        if error:
            check = replace(failed, function=function, notes=(f"R stopped: {error[0]}",))
        if check.notes and (code := defects.behind_view(function, bool(error), mine)):
            check = Check(
                case.name, function, Verdict.R_ERROR if error else Verdict.DELIBERATE, code, check.notes
            )
        checks.append(check)
    return checks


def _compared(case: Case, function: str, sections: list[str], mine: Sections, theirs: Sections) -> Check:
    parts = [compare_section(section, mine, theirs, case.function in _LONGITUDINAL) for section in sections]
    notes = tuple(problem for part in parts for problem in part.problems)
    worst: dict[str, float] = {}
    for part in parts:
        worst |= {name: max(error, worst.get(name, 0)) for name, error in part.worst.items()}
    verdict = Verdict.UNEXPLAINED if notes else Verdict.MATCH
    return Check(case.name, function, verdict, "", notes, sum(part.cells for part in parts), worst)


def _declared(case: Case, data: pd.DataFrame | None, theirs: Sections, checks: list[Check]) -> list[Check]:
    """Hold both sides to what the case says of them, and excuse only what it names."""
    assert case.difference is not None
    code, in_r, in_port, excused = case.difference
    broken = []
    for who, claim in (
        ("R", lambda: in_r(theirs)),
        ("longcart-py", lambda: in_port(ours.run(case, data), case, data)),
    ):
        try:
            with ours.quietly():
                holds = claim()  # type: ignore[no-untyped-call]
        except (LookupError, TypeError, ValueError):  # an answer of another shape breaks the claim too
            holds = False
        if not holds:
            broken.append(f"{who} does not behave as {code} says")
    if broken:
        return [
            replace(checks[0], verdict=Verdict.UNEXPLAINED, code=code, notes=(*broken, *checks[0].notes)),
            *checks[1:],
        ]

    def settled(check: Check) -> Check:
        if check.function not in (excused or (case.function,)) or (
            check.verdict == Verdict.UNEXPLAINED and not excused
        ):
            return check
        stopped = any(note.startswith("R stopped") for note in check.notes)
        return Check(
            case.name, check.function, Verdict.R_ERROR if stopped else Verdict.DELIBERATE, code, check.notes
        )

    return [settled(check) for check in checks]
