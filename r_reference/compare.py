"""Comparing two answers, cell by cell."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from r_reference.case import Sections


class Tolerance(NamedTuple):
    """How far a quantity may be from R's: absolutely, or relative to the larger of R's value and `floor`."""

    quantity: str
    limit: float
    floor: float | None = None

    def error(self, ours: float, theirs: float) -> float:
        if ours == theirs:
            return 0.0
        return abs(ours - theirs) / (1 if self.floor is None else max(abs(theirs), self.floor))

    def __str__(self) -> str:
        return f"{self.limit:g} {'absolute' if self.floor is None else 'relative'}" if self.limit else "equal"


EQUAL = Tolerance("structure, exact cuts, type, counts and text", 0)
# A rounded cell must be the same decimal. This allows for the last bit of a sum of such cells.
ROUNDED = Tolerance("rounded cells and predictions", 1e-13, 1)
STATISTIC = Tolerance("survival statistics", 1e-6, 1e-6)
P_VALUE = Tolerance("survival p-values", 1e-7)
LONGITUDINAL_STATISTIC = Tolerance("longitudinal statistics", 1e-4, 1)
LONGITUDINAL_P = Tolerance("longitudinal p-values", 1e-5)
LOGLIK = Tolerance("unrounded loglik, AIC and improve", 1e-6, 1)
CURVE = Tolerance("drawn curves, bands and profiles", 1e-9, 1)
QUANTILE = Tolerance("unrounded quantiles and their limits", 1e-12, 1)
ESTIMATE = Tolerance("mixed models' estimates and t-tests", 1e-4, 1)
PROBABILITY = Tolerance("probabilities of success", 1e-10)
TOLERANCES = (
    EQUAL, ROUNDED, STATISTIC, P_VALUE, LONGITUDINAL_STATISTIC, LONGITUDINAL_P, LOGLIK, QUANTILE,
    ESTIMATE, CURVE, PROBABILITY,
)  # fmt: skip
_STRUCTURE = (("Treeout", "ID"), ("Treeout", "n"), ("Treeout", "D"), ("Treeout", "var"), ("exact", "index"))


@dataclass
class Comparison:
    """The differences of one section, with how much was compared and the worst errors."""

    problems: list[str] = field(default_factory=list)
    cells: int = 0
    worst: dict[str, float] = field(default_factory=dict)


def tolerance(section: str, column: str, longitudinal: bool) -> Tolerance:
    """The tolerance of one column."""
    kind = section.split()[0]
    if (kind, column) in _STRUCTURE or column in ("type", "row_number", "rows", "node"):
        return EQUAL
    if kind == "shown":
        return _shown_tolerance(section.split()[1], column, longitudinal)
    if kind == "tests" and column == "log_pval":  # it tells apart the p-values that are all but 0
        return LONGITUDINAL_STATISTIC if longitudinal else LOGLIK
    if kind == "parameters" or (kind, column) == ("tests", "statistic"):
        return LONGITUDINAL_STATISTIC if longitudinal else STATISTIC
    if kind == "tests" or (kind, column) == ("exact", "p (Instability)"):
        return LONGITUDINAL_P if longitudinal else P_VALUE
    if kind in ("KMPlot", "ProfilePlot", "predictive") or column in ("predval", "x", "LRT.pval"):
        return CURVE
    return {"exact": LOGLIK, "probabilities": PROBABILITY}.get(kind, ROUNDED)


def _shown_tolerance(table: str, column: str, longitudinal: bool) -> Tolerance:
    if column in ("n", "wt", "count", "events", "observations", "index", "name", "DF", "p", "LRT.df"):
        return EQUAL
    if column == "LRT.pval":
        return LONGITUDINAL_P
    if table in ("fields", "frame", "splits"):
        return LOGLIK
    return ESTIMATE if longitudinal else QUANTILE


def first_different_node(ours: Sections, theirs: Sections) -> str | None:
    """Where two trees part, in words."""

    def nodes(sections: Sections) -> list[dict[str, Any]]:
        columns = {name: sections[part][name] for part, name in _STRUCTURE if name in sections[part]}
        return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=False)]

    mine, reference = nodes(ours), nodes(theirs)
    for here, there in zip(mine, reference, strict=False):
        if here["ID"] != there["ID"]:
            return f"node {there['ID']:.0f} of R is missing: node {here['ID']} stands in its place"
        if wrong := [
            f"{name} is {here[name]!r}, and {there[name]!r} in R"
            for name in there
            if here[name] != there[name]
        ]:
            covariate = f", covariate {there['var']!r}" if there["var"] else ""
            return f"node {here['ID']}{covariate}: {'; '.join(wrong)}"
    if len(mine) != len(reference):
        extra = max(mine, reference, key=len)[min(len(mine), len(reference))]
        return f"node {extra['ID']:.0f} is {'missing' if len(mine) < len(reference) else 'not in R'}"
    return None


def compare_section(section: str, ours: Sections, theirs: Sections, longitudinal: bool) -> Comparison:
    """Compare one section. Columns named "r ..." describe R alone, and "at ..." say where our cells stand."""
    result = Comparison()
    mine = {name: cells for name, cells in ours.get(section, {}).items() if not name.startswith("at ")}
    reference = {name: cells for name, cells in theirs.get(section, {}).items() if not name.startswith("r ")}
    if list(mine) != list(reference):
        result.problems.append(f"{section}: the columns are {list(mine)}, and {list(reference)} in R")
        return result
    for name, expected in reference.items():
        if len(mine[name]) != len(expected):
            result.problems.append(f"{section}, {name}: {len(mine[name])} values, and {len(expected)} in R")
            continue
        allowed = tolerance(section, name, longitudinal)
        errors = [_error(a, b, allowed) for a, b in zip(mine[name], expected, strict=True)]
        result.cells += len(errors)
        result.worst[allowed.quantity] = max([result.worst.get(allowed.quantity, 0.0), *errors])
        if wrong := [i for i, error in enumerate(errors) if error > allowed.limit]:
            i, more = wrong[0], f" (and {len(wrong) - 1:,} more)" * (len(wrong) > 1)
            where = place(section, name, i, ours)
            result.problems.append(
                f"{section}, {name}, {where}: {mine[name][i]!r}, and {expected[i]!r} in R{more}"
            )
    return result


def place(section: str, column: str, i: int, ours: Sections) -> str:
    """Where a cell stands, in words: its node and covariate, or its row of the data."""
    if places := ours[section].get(f"at {column}"):
        return str(places[i])
    if section in ("Treeout", "exact", "frame", "shown Treeout", "shown frame"):
        node, name = (ours["Treeout"][key][i] for key in ("ID", "var"))
        return f"node {node}{f', covariate {name!r}' * bool(name)}"
    return f"value {i + 1}"


def _error(ours: Any, theirs: Any, allowed: Tolerance) -> float:
    if isinstance(ours, int | float) and isinstance(theirs, int | float):
        error = allowed.error(ours, theirs)
        return math.inf if math.isnan(error) else error
    return 0.0 if ours == theirs else math.inf
