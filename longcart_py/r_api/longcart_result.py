"""The result of LongCART: exact, and as R reports it."""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import chdtrc, stdtr

from longcart_py.data.columns import with_columns
from longcart_py.data.longitudinal import Design
from longcart_py.errors import count
from longcart_py.longitudinal.model import LongitudinalSummary
from longcart_py.r_api import tables
from longcart_py.r_api.rounding import AsR, round_columns, with_rounded_cuts
from longcart_py.r_api.spelling import r_round, r_text
from longcart_py.r_api.tree_result import RTree, TreeResult
from longcart_py.tree import rules
from longcart_py.tree.nodes import Node, Tree

_COLUMNS = ["ID", "n", "yval", "var", "index", "p (Instability)", "loglik", "improve", "Terminal"]


class _LongCARTFields(RTree[LongitudinalSummary]):
    fields = (
        "Treeout", "frame", "splits", "cptable", "p", "AIC.tree", "AIC.root", "improve.AIC", "logLik.tree",
        "logLik.root", "Deviance", "LRT.df", "LRT.pval", "data", "patid", "fixed", "nodelab", "varnam",
    )  # fmt: skip

    def __init__(
        self,
        tree: Tree[LongitudinalSummary],
        design: Design,
        patid: Hashable,
        coef_digits: int,
        data: pd.DataFrame | None,
    ) -> None:
        self.tree, self.design, self.patid, self.coef_digits, self.data = (
            tree,
            design,
            patid,
            coef_digits,
            data,
        )
        self.fixed = design.formula.text

    @property
    def p(self) -> int:
        """The number of coefficients in a node."""
        return len(self.tree[1].summary.coefficients)

    @property
    def AIC_root(self) -> float:
        """2 loglik - 2 parameters of the root. As in R's longitudinal trees, larger is better."""
        return 2 * self.logLik_root - 2 * (self.p + 2)

    @property
    def AIC_tree(self) -> float:
        """The same for the leaves together."""
        return 2 * self.logLik_tree - 2 * (self.p + 2) * len(self.tree.leaves)

    @property
    def improve_AIC(self) -> float:
        """`AIC_tree` less `AIC_root`."""
        return self.AIC_tree - self.AIC_root

    @property
    def Deviance(self) -> float:
        """Twice the log-likelihood that the leaves gain over the root."""
        return 2 * (self.logLik_tree - self.logLik_root)

    @property
    def LRT_df(self) -> int:
        """The coefficients that the leaves add."""
        return self.p * (len(self.tree.leaves) - 1)

    @property
    def LRT_pval(self) -> float:
        """The chi-squared tail of `Deviance`. It ignores the search for splits, so it is too small."""
        return float(chdtrc(self.LRT_df, max(self.Deviance, 0))) if self.LRT_df else 1.0

    def predict(self, newdata: pd.DataFrame) -> pd.DataFrame:
        """Put each row in its leaf, and evaluate the leaf's mean profile there.

        Parameters
        ----------
        newdata : DataFrame
            Must have the covariates that the tree splits on, and the right-hand side of the formula.

        Returns
        -------
        DataFrame
            Every row of `newdata` with ``node``, ``profile`` and ``predval`` added. They are missing
            where a row cannot be routed to a leaf.
        """
        reached = self._route(newdata)
        is_leaf = self.Treeout["Terminal"].to_numpy()
        fitted = [list(node.summary.coefficients.values()) for node in self.tree.nodes]
        coefficients = np.where(is_leaf[:, None], fitted, np.nan)[reached]
        added = {
            "node": self._leaf_ids(reached),
            "profile": np.where(is_leaf, self.Treeout["yval"].to_numpy(dtype=object), None)[reached],
            "predval": (self.design.matrix(newdata) * coefficients).sum(axis=1),
        }
        return with_columns(newdata, added)


class LongCARTResult(_LongCARTFields, TreeResult[LongitudinalSummary]):
    """A fitted longitudinal tree. R's fields are attributes (``AIC_tree``) and keys (``["AIC.tree"]``).

    Attributes
    ----------
    Treeout : DataFrame
        A row for each node, with R's columns. ``loglik`` is by REML, and ``improve`` is the
        likelihood-ratio statistic of the split, by maximum likelihood.
    tests : DataFrame
        Every covariate's test at every tested node.
    parameters : DataFrame
        Each node's coefficients and standard deviations.
    data : DataFrame or None
        The rows that were used; None in a loaded tree.
    """

    @cached_property
    def Treeout(self) -> pd.DataFrame:
        """A row for each node, in preorder. Only the text in ``yval`` is rounded."""
        nodes = self.tree.nodes
        columns = {
            "ID": tables.id_column([node.id for node in nodes]),
            "n": np.array([node.n for node in nodes]),
            "yval": [self.profile(node) for node in nodes],
            "loglik": np.array([node.summary.loglik for node in nodes]),
        }
        return pd.DataFrame(columns | tables.split_columns(self.tree, lambda node: True))[_COLUMNS]

    def as_r(self) -> "LongCARTAsR":
        """Give the result as R reports it, for comparisons with old analyses.

        Returns
        -------
        LongCARTAsR
            The same fields with R's rounding and R's count of coefficients.
        """
        return LongCARTAsR(self)

    def rules(self) -> pd.DataFrame:
        """List the leaves as rules, with redundant bounds merged.

        Returns
        -------
        DataFrame
            ``node``, ``rule``, ``n`` (subjects), ``observations`` and ``profile``.
        """
        leaves = self.tree.leaves
        return pd.DataFrame(
            {
                "node": tables.id_column([leaf.id for leaf in leaves]),
                "rule": [rules.rule(self.tree, leaf.id) for leaf in leaves],
                "n": [leaf.n for leaf in leaves],
                "observations": [leaf.summary.observations for leaf in leaves],
                "profile": [self.profile(leaf) for leaf in leaves],
            }
        )

    def coefficient_table(self, node: int) -> pd.DataFrame:
        """Give one node's fixed effects in the layout of nlme's t-table.

        Parameters
        ----------
        node : int
            The node's ID.

        Returns
        -------
        DataFrame
        """
        summary = self.node(node).summary
        table = pd.DataFrame({"Value": summary.coefficients})
        table["Std.Error"], table["DF"] = summary.standard_errors, summary.degrees_of_freedom
        table["t-value"] = table["Value"] / table["Std.Error"]
        table["p-value"] = 2 * stdtr(table["DF"], -table["t-value"].abs())
        return table

    def profile(self, node: Node[LongitudinalSummary]) -> str:
        """A node's mean profile as text, as in "350.2+1.5*time"."""
        terms = [
            r_text(r_round(value, self.coef_digits)) + ("" if name == "(Intercept)" else f"*{name}")
            for name, value in node.summary.coefficients.items()
        ]
        return terms[0] + "".join(term if term.startswith("-") else f"+{term}" for term in terms[1:])

    def heading(self) -> str:
        root = self.tree[1]
        return (
            f"LongCART tree: {count(root.n, 'subject')}, {count(root.summary.observations, 'observation')}, "
            f"{count(len(self.tree.leaves), 'leaf')}\n"
            f"{self.fixed} with a random intercept, method {self.method}; "
            f"log-likelihood {self.logLik_root:.1f} at the root, {self.logLik_tree:.1f} in the leaves"
        )

    def describe(self, node: Node[LongitudinalSummary]) -> str:
        return f"n = {node.n}, {self.design.formula.response.text} = {self.profile(node)}"

    def _with_tree(self, tree: Tree[LongitudinalSummary]) -> Self:
        return type(self)(tree, self.design, self.patid, self.coef_digits, self.data)


class LongCARTAsR(AsR[LongitudinalSummary], _LongCARTFields):
    """A longitudinal tree as R reports it. It predicts by the rounded cuts and coefficients."""

    def __init__(self, exact: LongCARTResult) -> None:
        data = None if exact.data is None else exact.data.assign(patid=exact.data[exact.patid])

        def rounded(node: Node[LongitudinalSummary]) -> Node[LongitudinalSummary]:
            shown = {name: r_round(b, exact.coef_digits) for name, b in node.summary.coefficients.items()}
            return replace(node, summary=replace(node.summary, coefficients=shown))

        tree = with_rounded_cuts(replace(exact.tree, nodes=tuple(map(rounded, exact.tree.nodes))), 2)
        super().__init__(tree, exact.design, exact.patid, exact.coef_digits, data)
        self._exact = exact

    @cached_property
    def Treeout(self) -> pd.DataFrame:
        """A row for each node, as R prints it."""
        digits = {"index": 2, "p (Instability)": 3, "loglik": 0, "improve": 0}
        table = round_columns(self._exact.Treeout, digits, as_text=True)
        return table.assign(yval=table["yval"] + "*") if self.design.formula.terms == ((),) else table

    @property
    def p(self) -> int:
        """R's count of coefficients: the terms between plus signs, and one more."""
        return self.fixed.partition("~")[2].count("+") + 2

    @property
    def LRT_pval(self) -> float:
        """The chi-squared tail of `Deviance`, as one minus the distribution function."""
        return 1 - (1 - super().LRT_pval) if math.isfinite(self.Deviance) else math.nan
