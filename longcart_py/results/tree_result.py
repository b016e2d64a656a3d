"""What every kind of fitted tree offers."""

import html
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from types import MappingProxyType
from typing import Any, ClassVar, Self

import pandas as pd

from longcart_py._checks import number_in, whole_number
from longcart_py.data.frames import as_frame
from longcart_py.errors import InputError, listing
from longcart_py.results import export, pickling, tables
from longcart_py.results.r_fields import RTree
from longcart_py.results.reporting import Reporting
from longcart_py.results.validating import Validating
from longcart_py.storage import files
from longcart_py.storage.codec import Codec
from longcart_py.storage.trees import Json
from longcart_py.storage.values import plain, typed
from longcart_py.survival.fitted import splits_on_censoring
from longcart_py.tree import pruning, rules
from longcart_py.tree.nodes import Node, S, Tree
from longcart_py.validation.sample import Pruning

KINDS: dict[str, type["TreeResult[Any]"]] = {}


class TreeResult(Validating, Reporting, RTree[S]):
    """A fitted tree at full precision. A subclass is built from its `_parts` and then its rows, or None."""

    codec: ClassVar[Codec]
    # How the command line made the tree's columns from a file, so that it can do so again.
    source: Mapping[str, Any] = MappingProxyType({})

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "codec" in vars(cls):
            KINDS[cls.codec.kind] = cls
            pickling.builds(cls.codec.kind)(cls._rebuild)

    @classmethod
    def _rebuild(cls, content: Json, version: int, rows: pd.DataFrame | None) -> Self:
        result = cls(*cls.codec.decode(content, version), rows)  # type: ignore[call-arg]
        result.source = typed(content.get("source", {}), dict)
        result.prunings = tuple(map(_pruning, typed(content.get("prunings", []), list)))
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.reduced(plain(self._content()), self._rows)

    @property
    def _rows(self) -> pd.DataFrame | None:
        """The rows that were used, under either of R's names for them."""
        return vars(self).get("ds", vars(self).get("data"))

    @abstractmethod
    def _parts(self) -> tuple[Any, ...]:
        """What the codec writes and reads."""

    @abstractmethod
    def heading(self) -> str:
        """What was fitted, in a line or two."""

    @abstractmethod
    def describe(self, node: Node[S]) -> str:
        """A node's subjects and outcome, in a few words."""

    @abstractmethod
    def rules(self) -> pd.DataFrame:
        """A row for each leaf."""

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
        """One node, with its summary, tests and split.

        Parameters
        ----------
        node_id : int
            Its ``ID`` in `Treeout`.

        Returns
        -------
        Node

        Examples
        --------
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> out = SurvCART(data := load_gbsg2(), None, "time", "cens", ["pnodes"])
        >>> out.node(1).n, out.node(1).split.variable, out.node(1).split.cut
        (686, 'pnodes', 10.0)
        """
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

        Examples
        --------
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> out = SurvCART(data := load_gbsg2(), None, "time", "cens", ["pnodes"])
        >>> out.prune(depth=1).apply(data).value_counts().to_dict()
        {2: 583, 3: 103}
        """
        newdata = as_frame(newdata, "newdata")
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
            It remembers the pruning, so that `validate` repeats it.

        Examples
        --------
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> out = SurvCART(data := load_gbsg2(), None, "time", "cens", ["pnodes"])
        >>> out.prune(depth=1).rules()["rule"].tolist()
        ['pnodes < 10', 'pnodes >= 10']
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
        pruned = self._with_tree(pruning.prune(self.tree, alpha, penalty, depth))
        pruned.source = self.source
        pruned.prunings = (*self.prunings, Pruning(self.tree.settings.alpha, alpha, penalty, depth))
        return pruned

    def save(self, path: str | PathLike[str]) -> None:
        """Write the tree as versioned JSON, for `longcart_py.load`.

        The file holds no ids and no covariate rows. It replaces `path` only once it is complete.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> import pathlib, tempfile
        >>> from longcart_py import SurvCART, load, load_gbsg2
        >>> out = SurvCART(load_gbsg2(), None, "time", "cens", ["pnodes"])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     out.save(path := pathlib.Path(folder, "tree.json"))
        ...     load(path).Treeout.equals(out.Treeout)
        True
        """
        files.save(self._content(), path)

    def to_sql(self) -> str:
        """Write the tree as one expression of standard SQL, which gives the node as `apply` does.

        Returns
        -------
        str
            For ``SELECT ... FROM`` a table with the tree's covariates, and NULL for missing values. MySQL
            needs the modes ANSI_QUOTES and NO_BACKSLASH_ESCAPES, and levels must be compared with their case.

        Examples
        --------
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> print(SurvCART(load_gbsg2(), None, "time", "cens", ["pnodes"], maxdepth=1).to_sql())
        CASE
          WHEN "pnodes" < 10 THEN 2
          WHEN "pnodes" >= 10 THEN 3
          ELSE 1
        END
        """
        return export.to_sql(self.tree, {node.id: node.id for node in self.tree.nodes})

    def to_r(self) -> str:
        """Write the tree as one expression of base R, which gives the node as `apply` does.

        Returns
        -------
        str
            For ``with(data, ...)``. A tree with no split gives a single 1.

        Examples
        --------
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> SurvCART(load_gbsg2(), None, "time", "cens", ["pnodes"], maxdepth=1).to_r().splitlines()[:2]
        ['c(2, 3, 1)[max.col(cbind(', '  (!is.na(`pnodes`) & `pnodes` < 10),']
        """
        return export.to_r(self.tree, {node.id: node.id for node in self.tree.nodes})

    def _content(self) -> Json:
        content = self.codec.encode(self._parts()) | {"source": dict(self.source)}
        return content | ({"prunings": [step._asdict() for step in self.prunings]} if self.prunings else {})

    def __str__(self) -> str:
        lines = [self.heading(), ""]
        for node in self.tree.nodes:
            rule = rules.branch_rule(self.tree, node.id) if node.id > 1 else "root"
            verb = "splits on censoring" if splits_on_censoring(node) else "splits"
            ending = f"; {verb}, {rules.p_text(node.choice.pvalue)}" if node.split and node.choice else " *"
            lines.append(f"{'|  ' * node.depth}[{node.id}] {rule}: {self.describe(node)}{ending}")
        lines += ["", "* leaf"]
        if any(map(splits_on_censoring, self.tree.nodes)):
            lines.append(
                "A split on censoring parts subjects by their follow-up. Their survival need not differ."
            )
        return "\n".join(lines)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def _pruning(saved: Json) -> Pruning:
    """One step of a saved tree's pruning, checked."""
    step = Pruning(**saved)
    return Pruning(
        number_in("alpha", step.before, 0, 1, "[]"),
        None if step.alpha is None else number_in("alpha", step.alpha, 0, 1, "[]"),
        None if step.penalty is None else number_in("penalty", step.penalty, 0, ends="[)"),
        None if step.depth is None else whole_number("depth", step.depth),
    )
