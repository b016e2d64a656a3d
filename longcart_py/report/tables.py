"""The tables of covariates and of tests, which every report has."""

from typing import Any

import numpy as np
import pandas as pd

from longcart_py.data.columns import column
from longcart_py.data.covariates import encode
from longcart_py.results.tree_result import TreeResult
from longcart_py.survival.fitted import splits_on_censoring
from longcart_py.tree import rules
from longcart_py.tree.covariates import Feature
from longcart_py.tree.nodes import Tree

# Thousands of genes would make a page that no browser opens.
_COVARIATES, _TESTS, _LEVELS = 60, 20, 8


def covariate_rows(tree: Tree[Any], data: pd.DataFrame | None) -> list[dict[str, Any]]:
    """A row for each covariate or, of very many, for those in the tree and the first of the others."""
    shown = set(list(dict.fromkeys([*tree.variables, *tree.features]))[:_COVARIATES])
    return [
        {"name": name, "kind": "continuous" if feature.continuous else "categorical"}
        | (_values(data, feature) if data is not None else {"summary": _first(list(feature.levels or ()))})
        for name, feature in tree.features.items()
        if name in shown
    ]


def test_tables(out: TreeResult[Any]) -> list[dict[str, Any]]:
    """For each tested node, its rule and its tests, the smallest p-value first."""
    tables = []
    for node_id, table in out.tests.dropna(subset="pval").groupby("node", sort=False):
        best = table.sort_values(["chosen", "log_pval"], ascending=[False, True], kind="stable").head(_TESTS)
        tables.append(
            {
                "node": out.tree[int(node_id)],
                "on_censoring": splits_on_censoring(out.tree[int(node_id)]),
                "rule": rules.rule(out.tree, int(node_id), 6),
                "rows": best.to_dict("records"),
                "more": len(table) - len(best),
            }
        )
    return tables


def _values(data: pd.DataFrame, feature: Feature) -> dict[str, Any]:
    values = encode(data, feature)
    known = values[~np.isnan(values)]
    distinct, counts = np.unique(known, return_counts=True)
    if feature.levels is not None:
        names = [feature.levels[int(code)] for code in distinct]
    elif len(distinct) <= 4:
        # The column's own spelling: True and False are numbers to the tree.
        own = column(data, feature.name, "gvars").dropna()
        is_flag = pd.api.types.is_bool_dtype(own)
        names = [str(bool(value)) if is_flag else rules.number(value, 5) for value in distinct]
    else:
        low, q1, median, q3, high = (rules.number(q, 4) for q in _five_numbers(known))
        summary = f"median {median} (quartiles {q1} to {q3}; range {low} to {high})"
        return {"missing": len(values) - len(known), "summary": summary}
    tally = [f"{name}: {n:,} ({n / len(known):.0%})" for name, n in zip(names, counts, strict=True)]
    return {"missing": len(values) - len(known), "summary": _first(tally)}


def _five_numbers(known: Any) -> list[float]:
    # Interpolating next to an infinite value gives NaN.
    method: Any = "linear" if np.isfinite(known).all() else "nearest"
    return list(np.quantile(known, [0, 0.25, 0.5, 0.75, 1], method=method))


def _first(items: list[str]) -> str:
    more = f"; and {len(items) - _LEVELS:,} more" if len(items) > _LEVELS else ""
    return "; ".join(items[:_LEVELS]) + more
