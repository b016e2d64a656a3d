"""The one grower: test every covariate, split on the most unstable, repeat."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple

import numpy as np

from longcart_py._arrays import Ints
from longcart_py.tree.assessing import assess, standardise
from longcart_py.tree.audit import Audit
from longcart_py.tree.covariates import Covariate
from longcart_py.tree.instability import Choice, Instability, Tests
from longcart_py.tree.method import METHODS
from longcart_py.tree.model import NodeModel
from longcart_py.tree.nodes import Node, S, Settings, Split, Stop, Tree
from longcart_py.tree.ranking import RankTable, locate, rank_tables
from longcart_py.tree.splits import Search
from longcart_py.tree.units import ONE_EACH, Units

Candidates = Callable[[int], Sequence[int] | Ints]
Progress = Callable[[int], object]


@dataclass(frozen=True)
class Growth(Generic[S]):
    """A tree with the by-products of growing it.

    Attributes
    ----------
    tree : Tree
    exits : list of ndarray
        For each node, the rows that go no deeper: all of a leaf's, and at a split those that
        it cannot route. They keep the order in which the model holds them.
    weaknesses : tuple of str
        How R's method misled this tree, if it did.
    """

    tree: Tree[S]
    exits: list[Ints]
    weaknesses: tuple[str, ...]


@dataclass
class _Bud(Generic[S]):
    """A node that is yet to be grown. It has no tables if it is not to be tested."""

    id: int
    rows: Ints
    model: NodeModel[S]
    units: Units
    tables: list[RankTable] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.n = self.units.count(len(self.rows))

    def take(self, node_id: int, rows: Ints) -> "_Bud[S]":
        return _Bud(node_id, self.rows[rows], self.model.take(rows), self.units.take(rows))


class _Fork(NamedTuple, Generic[S]):
    """A split, with the model of the subjects whom it can route."""

    split: Split
    routed: NodeModel[S]


def grow(
    model: NodeModel[S],
    rows: Ints,
    covariates: Sequence[Covariate],
    settings: Settings,
    *,
    units: Units | None = None,
    cut_digits: int | None = None,
    candidates: Candidates | None = None,
    progress: Progress | None = None,
) -> Growth[S]:
    """Grow a tree.

    Parameters
    ----------
    model : NodeModel
        The outcomes of all subjects.
    rows : ndarray of int
        Where each of the model's rows stands in the covariates.
    covariates : sequence of Covariate
    settings : Settings
    units : Units, optional
        Whose rows they are, unless each is one subject.
    cut_digits : int, optional
        Round candidate cuts to this many significant digits.
    candidates : callable, optional
        From a node's id to the positions of the only covariates that it may choose, as in a forest.
        Those with no usable cut are then passed over.
    progress : callable, optional
        Called after each node with the number of rows that it settled.

    Returns
    -------
    Growth
    """
    grower: _Grower[S] = _Grower(covariates, settings, cut_digits, candidates)
    nodes, exits = [], []
    pending = [grower.root(_Bud(1, rows, model, units or ONE_EACH))]
    while pending:
        node, settled, children = grower.expand(pending.pop())
        nodes.append(node)
        exits.append(settled)
        pending.extend(reversed(children))
        if progress:
            progress(len(settled))
    features = {covariate.feature.name: covariate.feature for covariate in covariates}
    return Growth(Tree(tuple(nodes), features, settings), exits, grower.audit.findings())


class _Grower(Generic[S]):
    def __init__(
        self,
        covariates: Sequence[Covariate],
        settings: Settings,
        cut_digits: int | None,
        candidates: Candidates | None,
    ) -> None:
        self.covariates, self.settings = covariates, settings
        self.cut_digits, self.candidates = cut_digits, candidates
        self.names = [covariate.feature.name for covariate in covariates]
        self.method = METHODS[settings.method]
        self.routes = settings.missing == "route"
        self.audit = Audit()

    def root(self, bud: _Bud[S]) -> _Bud[S]:
        self.n_root = bud.n
        if self.exemption(bud) is None:
            bud.tables.extend(rank_tables(self.covariates, bud.rows))
        return bud

    def exemption(self, bud: _Bud[S]) -> Stop | None:
        """Why a node is not even tested."""
        if bud.n < self.settings.minsplit and not (bud.id == 1 and self.method.root_ignores_minsplit):
            return Stop.TOO_SMALL
        return Stop.TOO_DEEP if bud.id.bit_length() - 1 == self.settings.maxdepth else None

    def expand(self, bud: _Bud[S]) -> tuple[Node[S], Ints, list[_Bud[S]]]:
        """A finished node, the rows that stop there, and its children."""
        settings, method = self.settings, self.method
        parts = standardise(bud.model, method, bud.units) if bud.tables or method.has_weaknesses else []
        tests, choice, fork = None, None, None
        if (stop := self.exemption(bud)) is None:
            min_missing = settings.minbucket if self.routes else None
            batches = list(assess(bud.tables, bud.model, parts, method, bud.units, min_missing))
            tests = Tests(self.names, batches, method)
            choice = tests.choose() if self.candidates is None else self.first_usable(bud, tests)
            if choice is None:
                stop = Stop.UNTESTABLE
            elif choice.pvalue >= (level := settings.level(bud.n, self.n_root)):
                stop = Stop.NOT_SIGNIFICANT
            else:
                stop, fork = Stop.NO_CUT, self.fork(bud, choice.test)
                if method.has_weaknesses:
                    self.audit.check_choice(
                        bud.id, tests, choice, bool(fork), level, lambda t: bool(self.fork(bud, t))
                    )
        start = (bud.id, bud.n, bud.model.summary(), () if tests is None else tests, choice)
        if fork is None:
            if method.has_weaknesses:
                self.audit.add_leaf(parts)
            return Node(*start, stop=stop), bud.rows, []

        split = fork.split
        left, right = split.sides(self.covariates[self.names.index(split.variable)].values[bud.rows])
        children = self.children(bud, left.nonzero()[0], right.nonzero()[0])
        if self.routes and split.missing is None:
            split = replace(split, missing=int(children[1].n > children[0].n))
        gain = fork.routed.gain(children[0].model, children[1].model)
        return Node(*start, split=split, gain=gain), bud.rows[~(left | right)], children

    def first_usable(self, bud: _Bud[S], tests: Tests) -> Choice | None:
        """The most unstable of the node's candidates that has a usable cut."""
        assert self.candidates is not None
        among = np.sort(self.candidates(bud.id))
        while (choice := tests.choose(among)) and self.fork(bud, choice.test) is None:
            among = among[among != self.names.index(choice.test.variable)]
        return choice

    def fork(self, bud: _Bud[S], test: Instability) -> _Fork[S] | None:
        column = self.names.index(test.variable)
        table, row = locate(bud.tables, column)
        ranks = table.ranks(row)
        if ranks.has_missing and not self.routes:
            known = ranks.known()
            bud, ranks = bud.take(bud.id, known), ranks.take(known)
        search = Search(bud.model, bud.units, test.part, self.settings.minbucket, self.cut_digits)
        covariate = self.covariates[column]
        split = search.best(covariate.feature, covariate.values[bud.rows], ranks)
        return None if split is None else _Fork(split, bud.model)

    def children(self, bud: _Bud[S], *sides: Ints) -> list[_Bud[S]]:
        children = [bud.take(2 * bud.id + i, side) for i, side in enumerate(sides)]
        tested = [pair for pair in zip(children, sides, strict=True) if self.exemption(pair[0]) is None]
        while bud.tables:
            table = bud.tables.pop()  # one at a time, so that memory does not double
            for child, side in tested:
                child.tables.append(table.take(side))
        return children
