"""What users see of a tree, read from its public tables, in the shape of shown.R's answer."""

from typing import Any

import pandas as pd

import longcart_py as lc

_QUARTILES = ["Q1.T", "median.T", "Q3.T", "Q1.C", "median.C", "Q3.C"]


def sections(out: Any) -> dict[str, Any]:
    """The exact result's own tables and fields. None of this goes through ``as_r()``."""
    seen = _survival(out) if isinstance(out, lc.SurvCARTResult) else _longitudinal(out)
    seen["fields"] = {name: out[name] for name in ("logLik.root", "logLik.tree", *seen["fields"])}
    seen |= {"frame": out.frame[["wt", "dev"]], "splits": out.splits[["count", "improve", "index"]]}
    return {f"shown {name}": columns for name, columns in seen.items()}


def rows(table: pd.DataFrame) -> list[str]:
    """The rows of a table in words. Those from a file have its line numbers."""
    return [f"{table.index.name or 'row'} {label}" for label in table.index]


def _survival(out: lc.SurvCARTResult) -> dict[str, Any]:
    predicted = out.predict(out.ds)
    firsts = predicted.drop_duplicates("node")
    return {
        "Treeout": out.Treeout[[*_QUARTILES[:3], "yval", *_QUARTILES[3:]]],
        "fields": ("AIC.root", "AIC.tree"),
        "rules": out.rules()[["node", "n", "events", "median", "lower", "upper"]],
        "predict": {"node": predicted["node"], "at node": rows(predicted), **firsts[_QUARTILES]}
        | {f"at {name}": [f"node {node}" for node in firsts["node"]] for name in _QUARTILES},
    }


def _longitudinal(out: lc.LongCARTResult) -> dict[str, Any]:
    predicted, parameters = out.predict(out.data), out.parameters
    tables = pd.concat(map(out.coefficient_table, parameters.index))
    return {
        "coefficients": tables.reset_index(names="name"),
        # As variances, since lme only comes near a standard deviation of 0.
        "parameters": {"between": parameters["sd.subject"] ** 2, "within": parameters["sd.residual"] ** 2},
        "fields": ("p", "AIC.root", "AIC.tree", "improve.AIC", "Deviance", "LRT.df", "LRT.pval"),
        "rules": out.rules()[["node", "n", "observations"]],
        "predict": {"node": predicted["node"], "predval": predicted["predval"].iloc[::10]}
        | {"at node": rows(predicted), "at predval": rows(predicted)[::10]},
    }
