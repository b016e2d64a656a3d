"""The report's form for one patient. It holds the splits, and each curve on an even grid: nobody's row."""

import base64
import hashlib
import json
from importlib.resources import files
from typing import Any

import numpy as np

from longcart_py.results.reporting import Request
from longcart_py.results.survival import SurvCARTResult
from longcart_py.tree import rules
from longcart_py.tree.nodes import Node, Tree

_STEPS, _MOST_NODES = 100, 400


def form_of(out: SurvCARTResult, request: Request, times: list[float]) -> dict[str, Any] | None:
    """What form.html needs. None if the tree has no split, or too many."""
    tree, groups = out.tree, request.groups
    if not 1 < len(tree.nodes) <= _MOST_NODES:
        return None
    labels = {name: request.labels.get(name, name) for name in tree.variables}
    first = request.start if request.start is not None else out.fitted.curve(1).origin
    grid = np.linspace(first, out.fitted.last_time, _STEPS + 1)
    nodes = []
    for position, node in enumerate(tree.nodes):
        group = int(groups.grouped.group[position]) if groups else 0
        entry = {"id": str(node.id), "group": group, "split": _split(tree, node), "curve": []}
        entry["rule"] = node.id > 1 and rules.branch_rule(tree, node.id, None, rules.Wording(True, labels))
        if node.split:
            entry["answer"] = f"To go on from node {node.id}, the tree needs {labels[node.split.variable]}."
        else:
            fitted = groups.grouped.pooled if groups else out.fitted
            own = fitted.tree.leaves[group - 1].id if groups else node.id
            curve = fitted.curve(own, start=request.start)
            shown = fitted.incidence(own, start=request.start) if fitted.competing else curve
            last = curve.time[-1] if len(curve.time) else -np.inf
            entry["curve"] = shown.at(grid[grid <= last]).round(3).tolist()
            known = [time for time in times if time <= last]
            values = ", ".join(
                f"{p:.0%} at {rules.number(t)}" for t, p in zip(known, shown.at(np.array(known)), strict=True)
            )
            name = f"Group {group} (node {node.id})" if groups else f"Node {node.id}"
            entry["answer"] = (
                f"{name}. {'Incidence' if fitted.competing else 'Survival'}: {values or 'not known'}."
            )
        nodes.append(entry)
    fields = [{"label": labels[name], "levels": tree.features[name].levels} for name in tree.variables]
    script = files("longcart_py.report").joinpath("form.js").read_text(encoding="utf-8")
    return {
        "model": {"fields": fields, "nodes": nodes, "steps": _STEPS},
        "ticks": [(time, round(45 + 365 * (time - first) / (grid[-1] - first or 1))) for time in times],
        "script": script,
        "digest": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    }


def _split(tree: Tree[Any], node: Node[Any]) -> dict[str, Any] | None:
    if (split := node.split) is None:
        return None
    sides = None
    if levels := tree.features[split.variable].levels:
        left, right = split.sides(np.arange(len(levels), dtype=float))
        sides = [
            0 if goes_left else 1 if goes_right else None
            for goes_left, goes_right in zip(left, right, strict=True)
        ]
    return {
        "field": tree.variables.index(split.variable),
        "cut": json.dumps(split.cut),  # as text, since JSON has no infinity
        "sides": sides,
        "missing": split.missing,
        "children": [tree.position[2 * node.id], tree.position[2 * node.id + 1]],
    }
