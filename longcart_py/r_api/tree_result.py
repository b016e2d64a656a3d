"""What the results of SurvCART and LongCART have in common."""

import html
from abc import ABC, abstractmethod
from functools import cached_property
from os import PathLike
from typing import Any, Generic, Self

import numpy as np
import pandas as pd

from longcart_py._arrays import Floats, Ints
from longcart_py.data.arguments import number_in, whole_number
from longcart_py.data.columns import require_frame
from longcart_py.data.covariates import encode
from longcart_py.errors import InputError, count, listing, warn
from longcart_py.r_api import tables
from longcart_py.r_api.spelling import RList
from longcart_py.tree import pruning, rules
from longcart_py.tree.nodes import Node, S, Split, Tree

DISPLAY_DIGITS = 6


class RTree(RList, ABC, Generic[S]):
    """R's fields that follow from a tree and its ``Treeout``, exact or rounded."""

    tree: Tree[S]

    @property
    @abstractmethod
    def Treeout(self) -> pd.DataFrame:
        """A row for each node, in preorder."""

    @abstractmethod
    def predict(self, newdata: pd.DataFrame) -> pd.DataFrame:
        """`newdata` with each row's leaf and its predictions."""

    @property
    def logLik_root(self) -> float:
        """The log-likelihood of the root's model."""
        return float(self.Treeout["loglik"].iloc[0])

    @property
    def logLik_tree(self) -> float:
        """The sum of the leaves' log-likelihoods."""
        return self._leaf_sum("loglik")

    @property
    def varnam(self) -> list[str]:
        """The covariates that the tree splits on."""
        return list(self.tree.variables)

    @property
    def cptable(self) -> Ints:
        """0 to the number of splits, as R keeps for rpart's plots."""
        return np.arange(len(self.tree.leaves))

    @property
    def nodelab(self) -> pd.DataFrame:
        """Each leaf with the path that leads to it."""
        ids = [leaf.id for leaf in self.tree.leaves]
        return pd.DataFrame({"node": tables.id_column(ids), "label": [self._path_label(i) for i in ids]})

    @property
    def frame(self) -> pd.DataFrame:
        """The nodes in the layout of an rpart frame."""
        table = self.Treeout
        columns = {
            "var": table["var"].where(~table["Terminal"], "<leaf>"),
            "n": table["n"],
            "wt": table["n"],
            "dev": -table["loglik"],
            "yval": table["yval"],
        }
        return pd.DataFrame(columns).assign(ncompete=0, nsurrogate=0).set_index(table["ID"].rename(None))

    @property
    def splits(self) -> pd.DataFrame:
        """The splits in the layout of rpart's."""
        inner = self.Treeout[~self.Treeout["Terminal"]]
        columns = {"count": inner["n"], "ncat": -1, "improve": inner["improve"], "index": inner["index"]}
        return pd.DataFrame(columns).set_index(inner["ID"].rename(None))

    def _leaf_sum(self, name: str) -> float:
        return float(self.Treeout[name].to_numpy()[self.Treeout["Terminal"].to_numpy()].sum())

    def _cut_text(self, cut: float) -> str:
        return rules.number(cut)

    def _path_label(self, node_id: int) -> str:
        def step(split: Split, left: bool) -> str:
            if split.cut is None or self.tree.features[split.variable].levels is not None:
                return rules.step_rule(self.tree, split, left)
            return f"{split.variable}{'<' if left else '>='}{self._cut_text(split.cut)}"

        return " & ".join(step(*branch) for branch in self.tree.path(node_id)) or "all"

    def _route(self, newdata: pd.DataFrame) -> Ints:
        """For each row, the position of the deepest node that it reaches."""
        require_frame(newdata, "newdata")
        columns = {name: encode(newdata, self.tree.features[name]) for name in self.tree.variables}
        reached = self.tree.route(columns, len(newdata))
        self._warn_of_absent_levels(columns, reached)
        return reached

    def _warn_of_absent_levels(self, columns: dict[str, Floats], reached: Ints) -> None:
        for position, node in enumerate(self.tree.nodes):
            if node.split is None or node.split.cut is not None:
                continue
            codes = columns[node.split.variable][reached == position]
            if len(codes := codes[~np.isnan(codes)]):
                levels = self.tree.features[node.split.variable].levels or ()
                warn(
                    f"Column {node.split.variable!r} has levels unseen in training at node {node.id}, "
                    f"{listing(levels[int(code)] for code in np.unique(codes))}, which stops "
                    f"{count(len(codes), 'row')} there."
                )

    def _leaf_ids(self, reached: Ints) -> Any:
        ids = [None if node.split else node.id for node in self.tree.nodes]
        return tables.id_column(ids, nullable=True).take(reached)


class TreeResult(RTree[S]):
    """A fitted tree at full precision."""

    @abstractmethod
    def heading(self) -> str:
        """What was fitted, in a line or two."""

    @abstractmethod
    def describe(self, node: Node[S]) -> str:
        """A node's subjects and outcome, in a few words."""

    @abstractmethod
    def _with_tree(self, tree: Tree[S]) -> Self: ...

    @cached_property
    def tests(self) -> pd.DataFrame:
        """Every covariate's test at every tested node.

        ``pval`` is the covariate's own p-value and ``adjusted`` its Hochberg value within the node.
        ``statistic`` and ``df`` belong to the part named by ``type``; ``statistics`` has them all.
        """
        return tables.tests_table(self.tree)

    @property
    def parameters(self) -> pd.DataFrame:
        """The fitted parameters of each node, indexed by its ID."""
        nodes: tuple[Node[Any], ...] = self.tree.nodes
        index = pd.Index(tables.id_column([node.id for node in nodes]), name="ID")
        return pd.DataFrame([node.summary.parameters for node in nodes], index=index)

    @property
    def method(self) -> str:
        """``"R"`` or ``"corrected"``."""
        return self.tree.settings.method

    def node(self, node_id: int) -> Node[S]:
        """One node, with its summary, tests and split."""
        if node_id not in self.tree.position:
            raise InputError(f"There is no node {node_id!r}. The IDs are {listing(self.tree.position, 20)}.")
        return self.tree[node_id]

    def apply(self, newdata: pd.DataFrame) -> pd.Series:
        """Find the deepest node that each row reaches.

        Parameters
        ----------
        newdata : DataFrame
            Must have the covariates that the tree splits on.

        Returns
        -------
        Series
            A leaf's ID or, where a missing or unseen value stops the row, an inner node's.
        """
        ids = tables.id_column([node.id for node in self.tree.nodes]).take(self._route(newdata))
        return pd.Series(ids, index=newdata.index, name="node")

    def prune(
        self, alpha: float | None = None, *, penalty: float | None = None, depth: int | None = None
    ) -> Self:
        """Cut the tree back, and return the smaller tree. This one does not change.

        Parameters
        ----------
        alpha : float, optional
            Keep the splits significant at this level: the tree that this `alpha` would have grown.
        penalty : float, optional
            Keep the subtree that minimises -2 loglik + penalty * parameters. 2 is AIC, log(n) is BIC.
        depth : int, optional
            Keep this many levels of splits.

        Returns
        -------
        A result of the same class.
        """
        if alpha is None and penalty is None and depth is None:
            raise InputError("prune needs alpha, penalty or depth, as in prune(alpha=0.01).")
        if alpha is not None and number_in("alpha", alpha, 0, 1, "[]") > self.tree.settings.alpha:
            raise InputError(
                f"alpha={alpha} is above the {self.tree.settings.alpha} that grew this tree, and pruning "
                "cannot add splits. Fit again with that alpha."
            )
        penalty = None if penalty is None else number_in("penalty", penalty, 0, ends="[)")
        depth = None if depth is None else whole_number("depth", depth)
        return self._with_tree(pruning.prune(self.tree, alpha, penalty, depth))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the tree as versioned JSON, for `longcart_py.load`.

        The file holds no ids and no covariate rows. It replaces `path` only once it is complete.

        Parameters
        ----------
        path : str or path
        """
        from longcart_py.storage.files import save

        save(self, path)

    def __str__(self) -> str:
        lines = [self.heading(), ""]
        for node in self.tree.nodes:
            rule = rules.branch_rule(self.tree, node.id, DISPLAY_DIGITS) if node.id > 1 else "root"
            ending = f"; splits, {rules.p_text(node.choice.pvalue)}" if node.split and node.choice else " *"
            lines.append(f"{'|  ' * node.depth}[{node.id}] {rule}: {self.describe(node)}{ending}")
        return "\n".join([*lines, "", "* leaf"])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"
