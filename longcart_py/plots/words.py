"""Rules as figures word them."""

from collections.abc import Mapping
from typing import Any

from longcart_py.plots.lettering import wrap_conditions
from longcart_py.survival.fitted import censoring_splits
from longcart_py.tree import rules
from longcart_py.tree.nodes import Tree

Labels = Mapping[str, str]
_DIGITS = 5


def branch_text(tree: Tree[Any], node_id: int, labels: Labels) -> str:
    """The condition on the edge into a node."""
    return rules.branch_rule(tree, node_id, _DIGITS, _wording(tree, labels))


def leaf_title(tree: Tree[Any], node_id: int, labels: Labels, width: int) -> str:
    """A node and its rule, folded to a width in characters; the node alone for a width of 0."""
    if not width:
        return f"Node {node_id}"
    conditions = rules.conditions(tree, node_id, _DIGITS, _wording(tree, labels))
    marks = [
        " (censoring)" if all(splits) else " (partly censoring)" if any(splits) else ""
        for splits in censoring_splits(tree, node_id).values()
    ]
    marked = [condition + mark for condition, mark in zip(conditions, marks, strict=True)]
    return f"Node {node_id}: {wrap_conditions(marked, width)}"


def _wording(tree: Tree[Any], labels: Labels) -> rules.Wording:
    # A file's labels are already in `labels`, unless the user turned them off.
    return rules.Wording(pretty=True, labels={name: labels.get(name, name) for name in tree.variables})
