"""Rounding a tree and its table as R does."""

from dataclasses import replace

import pandas as pd

from longcart_py.r_api.spelling import r_round, r_text
from longcart_py.r_api.tree_result import RTree
from longcart_py.tree.nodes import Node, S, Tree


class AsR(RTree[S]):
    """A tree that prints and labels itself as in R."""

    def _cut_text(self, cut: float) -> str:
        return r_text(cut)

    def _path_label(self, node_id: int) -> str:
        return super()._path_label(node_id) if node_id > 1 else "1"

    def __repr__(self) -> str:
        return self.Treeout.to_string(na_rep="NA")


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
