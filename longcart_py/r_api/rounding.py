"""Rounding a tree and its table as R does."""

from dataclasses import replace

import pandas as pd

from longcart_py.r_api.spelling import r_round
from longcart_py.tree.nodes import Node, S, Tree


def with_rounded_cuts(tree: Tree[S], digits: int) -> Tree[S]:
    """The tree by which R labels and predicts."""

    def rounded(node: Node[S]) -> Node[S]:
        if node.split is None or node.split.cut is None:
            return node
        return replace(node, split=replace(node.split, cut=r_round(node.split.cut, digits)))

    return replace(tree, nodes=tuple(map(rounded, tree.nodes)))


def round_columns(table: pd.DataFrame, digits: dict[str, int], as_text: bool) -> pd.DataFrame:
    """Round columns to their digits; with `as_text`, to 15 significant digits first."""
    return table.assign(
        **{
            name: [r_round(float(f"{value:.15g}") if as_text else value, places) for value in table[name]]
            for name, places in digits.items()
        }
    )
