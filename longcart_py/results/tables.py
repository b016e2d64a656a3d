"""The tables that both kinds of tree report."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from longcart_py.survival.model import PART_NAMES
from longcart_py.tree.instability import Instability
from longcart_py.tree.nodes import Node, Split, Tree
from longcart_py.tree.tails import hochberg

_TEST_COLUMNS = [
    "node", "var", "kind", "n", "statistic", "df", "pval", "log_pval", "adjusted", "type", "chosen",
    "statistics", "note",
]  # fmt: skip


def id_column(ids: Sequence[int | None], nullable: bool = False) -> Any:
    """Node ids as 64-bit integers, or as Python's own where a deep tree outgrows those."""
    if any(node_id is not None and node_id >= 2**63 for node_id in ids):
        return pd.Index(np.array(ids, dtype=object), dtype=object)
    return pd.array(ids, dtype="Int64") if nullable else np.array(ids, dtype=np.int64)


def cut_index(tree: Tree[Any], split: Split | None) -> float:
    """Treeout's ``index``: the cut, or the first right-hand level of an ordered category, from 1."""
    if split is None or split.cut is None or split.cut == -math.inf:
        return math.nan
    return split.cut + (tree.features[split.variable].levels is not None)


def split_columns(tree: Tree[Any], shows_choice: Callable[[Node[Any]], bool]) -> dict[str, Any]:
    """The columns of Treeout that describe each node's split."""
    choices = [node.choice if shows_choice(node) else None for node in tree.nodes]
    return {
        "var": [choice and choice.test.variable for choice in choices],
        "index": np.array([cut_index(tree, node.split) for node in tree.nodes]),
        "p (Instability)": np.array([choice.pvalue if choice else math.nan for choice in choices]),
        "improve": np.array([node.gain.improve if node.gain else math.nan for node in tree.nodes]),
        "Terminal": np.array([node.split is None for node in tree.nodes]),
    }


def tests_table(tree: Tree[Any]) -> pd.DataFrame:
    """A row for each covariate at each node that was tested."""
    rows, ids = [], []
    for node in tree.nodes:
        if node.choice is None:
            continue
        adjusted = hochberg(np.array([test.log_p for test in node.tests])).tolist()
        results = {test.variable: (test, log_p) for test, log_p in zip(node.tests, adjusted, strict=True)}
        for name, feature in tree.features.items():
            row = {"var": name, "kind": "continuous" if feature.continuous else "categorical"}
            if name in results:
                row |= _test_row(*results[name])
            elif math.isnan(node.choice.test.components[0].statistic):
                row["note"] = "not recorded in R's fit"
            else:
                row["note"] = "not tested: a single value, or no model fits its rows"
            rows.append(row | {"chosen": name == node.choice.test.variable})
            ids.append(node.id)
    table = pd.DataFrame(rows, columns=_TEST_COLUMNS).astype({"n": "Int64", "df": "Int64", "type": "Int64"})
    return table.assign(node=id_column(ids))


def _test_row(test: Instability, adjusted: float) -> dict[str, Any]:
    deciding = max((c for c in test.components if c.part == test.part), key=lambda c: c.statistic)
    return {
        "n": test.n,
        "statistic": deciding.statistic,
        "df": deciding.df,
        "pval": test.pvalue,
        "log_pval": test.log_p,
        "adjusted": math.exp(adjusted),
        "type": test.part,
        "statistics": tuple(component.statistic for component in test.components),
        "note": "",
    }


def components_table(test: Instability) -> pd.DataFrame:
    """A row for each statistic of one test."""
    return pd.DataFrame(
        {
            "parameters": [c.name for c in test.components],
            "part": [PART_NAMES[c.part] for c in test.components],
            "statistic": [c.statistic for c in test.components],
            "df": pd.array([c.df for c in test.components], dtype="Int64"),
            "p": [math.exp(c.log_p) for c in test.components],
            "adjusted": np.exp(hochberg(np.array([c.log_p for c in test.components]))),
        }
    )
