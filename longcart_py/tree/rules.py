"""Splits and paths in words."""

import math
from collections.abc import Iterable
from typing import Any

from longcart_py.tree.covariates import Feature
from longcart_py.tree.nodes import Split, Tree


def number(value: float, digits: int | None = None) -> str:
    """A number as text: exactly, or to some significant digits, and with no idle ".0"."""
    if digits is not None:
        value = float(f"{value:.{digits}g}" if abs(value) < 10**digits else f"{value:.0f}")
    return repr(float(value)).removesuffix(".0")


def p_text(pvalue: float) -> str:
    """A p-value as journals print it."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"


def branch_rule(tree: Tree[Any], node_id: int, digits: int | None = None) -> str:
    """The condition on the edge into a node, as in "pnodes < 10"."""
    split, left = tree.branch(node_id)
    same = [step for step in tree.path(node_id) if step[0].variable == split.variable]
    feature = tree.features[split.variable]
    # Levels that an earlier split sent elsewhere are not worth listing; numbers show the new bound alone.
    return _condition(feature, same if feature.levels else [(split, left)], digits)


def conditions(tree: Tree[Any], node_id: int, digits: int | None = None) -> list[str]:
    """What puts a subject in a node: one condition a variable, with redundant bounds merged."""
    steps: dict[str, list[tuple[Split, bool]]] = {}
    for split, left in tree.path(node_id):
        steps.setdefault(split.variable, []).append((split, left))
    return [_condition(tree.features[name], taken, digits) for name, taken in steps.items()]


def rule(tree: Tree[Any], node_id: int, digits: int | None = None) -> str:
    """A node's conditions in one line."""
    return " & ".join(conditions(tree, node_id, digits)) or "all"


def step_rule(tree: Tree[Any], split: Split, left: bool) -> str:
    """One side of one split, exactly and with nothing merged."""
    return _condition(tree.features[split.variable], [(split, left)], None)


def _condition(feature: Feature, steps: Iterable[tuple[Split, bool]], digits: int | None) -> str:
    lower, upper = -math.inf, None
    codes = set(range(len(feature.levels or ())))
    for split, left in steps:
        if split.cut is None:
            codes &= set(split.left if left else split.right)
        elif left:
            upper = split.cut  # a deeper cut always lies within the earlier bounds
        else:
            lower = split.cut
    if feature.levels is not None:
        inside = [code for code in sorted(codes) if code >= lower and (upper is None or code < upper)]
        return f"{feature.name} in {{{', '.join(feature.levels[code] for code in inside)}}}"
    if upper is None:
        return f"{feature.name} >= {number(lower, digits)}"
    below = f"{feature.name} < {number(upper, digits)}"
    return below if lower == -math.inf else f"{number(lower, digits)} <= {below}"
