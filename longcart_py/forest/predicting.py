"""What a forest says of new rows, and of the training rows that its trees did not draw.

A subject's neighbours are the training rows that share its leaves. Each tree gives them one vote between
them, and the subject's risk and curves are those of its neighbours, weighted by their votes.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from joblib import delayed, effective_n_jobs

from longcart_py._arrays import Floats, Ints
from longcart_py._workers import in_parallel
from longcart_py.forest.forest import Forest
from longcart_py.forest.jit import frozen
from longcart_py.forest.walk import add_out_of_bag, fill_curves, find_leaves
from longcart_py.survival.concordance import concordant_pairs
from longcart_py.survival.follow_up import COMPETING, FAILED
from longcart_py.tree.grower import Progress

_CELLS = 2**22  # the most numbers that one task holds
_BLOCKS = 8  # of trees; fixed, so that sums are taken in one order on any number of workers


def leaves(forest: Forest, X: Floats, n_jobs: int | None) -> Ints:
    """Each row's leaf in each tree, as a position among that tree's nodes."""
    found = np.empty((len(X), len(forest.rows)), np.int32)
    return _by_chunks(found, _leaves_within, forest, X, n_jobs)


def risks(forest: Forest, X: Floats, n_jobs: int | None) -> Floats:
    """Observed over expected events among each row's neighbours."""
    return _by_chunks(np.empty(len(X)), _risks, forest, X, n_jobs)


def curves(
    forest: Forest,
    X: Floats,
    times: Floats,
    kind: int,
    starts: Floats,
    n_jobs: int | None,
    own: Ints | None = None,
) -> Floats:
    """A curve of each row's neighbours, at any `times` and from its own start. See `fill_curves` for `kind`.

    Training rows, whose positions are `own`, get the neighbours in the trees that did not draw them.
    """
    # Two more columns carry these through the chunks. No tree splits on them.
    skipped = forest.risk_sets.time.searchsorted(starts)
    X = np.column_stack([X, skipped, np.full(len(X), -1) if own is None else own])
    return _by_chunks(np.empty((len(X), len(times))), _curves, forest, X, n_jobs, times, kind)


class OutOfBag:
    """The training rows `X`, each judged by the trees that did not draw it."""

    def __init__(self, forest: Forest, X: Floats, n_jobs: int | None) -> None:
        self.forest, self.X, self.n_jobs = forest, X, n_jobs
        trees = len(forest.rows)
        blocks = np.array_split(np.arange(trees), min(_BLOCKS, -(-trees * len(X) // 2**18)))
        forest.out_of_bag_votes  # noqa: B018  # once, before the workers each find it missing
        sums = in_parallel((delayed(_totals)(forest, X, block) for block in blocks), n_jobs, "threads")
        self.totals: Floats = sum(sums, np.zeros((len(X), 3)))

    def risks(self) -> Floats:
        """NaN for a row that every tree drew."""
        return np.where(self.totals[:, 0] > 0, _ratio(self.totals), np.nan)

    def concordance(self) -> float:
        """NaN if no pair compares."""
        return _concordance(self.forest, self.totals)

    def importances(self, seed: int, progress: Progress | None) -> Floats:
        """The concordance lost by shuffling each covariate among each tree's out-of-bag rows."""
        forest, whole = self.forest, self.concordance()
        users: list[list[int]] = [[] for _ in forest.features]
        for tree, variables in enumerate(np.split(forest.nodes["variable"], forest.roots[1:-1])):
            for variable in np.unique(variables[variables >= 0]):
                users[variable].append(tree)
        shuffle = delayed(_concordance_without)
        tasks = (shuffle(forest, self.X, self.totals, j, trees, seed) for j, trees in enumerate(users))
        lost = []
        for concordance in in_parallel(tasks, self.n_jobs, "threads"):
            lost.append(whole - concordance)
            if progress:
                progress(1)
        return np.array(lost)


def _by_chunks(
    out: Any, function: Callable[..., Any], forest: Forest, X: Floats, n_jobs: int | None, *arguments: Any
) -> Any:
    width = max(len(forest.rows), out[:1].size)
    shared = -(-len(X) // effective_n_jobs(n_jobs))
    step = max(1, min(_CELLS // width, max(shared, 256)))
    starts = range(0, len(X), step)
    forest.votes, forest.place  # noqa: B018  # once, before the workers each find them missing
    pieces: Iterator[Any] = (function(forest, X, *arguments) for _ in starts)
    if len(starts) > 1:
        pieces = in_parallel(
            (delayed(function)(forest, X[i : i + step], *arguments) for i in starts), n_jobs, "threads"
        )
    for start, piece in zip(starts, pieces, strict=True):
        out[start : start + step] = piece
    return out


def _leaves(forest: Forest, X: Floats) -> Ints:
    found = np.empty((len(forest.rows), len(X)), np.int64)
    find_leaves(frozen(forest.nodes), frozen(forest.subsets), frozen(forest.roots), frozen(X), found)
    return found


def _leaves_within(forest: Forest, X: Floats) -> Ints:
    return _leaves(forest, X).T - forest.roots[:-1]


def _risks(forest: Forest, X: Floats) -> Floats:
    totals = np.zeros((len(X), 3))
    for reached in _leaves(forest, X):
        totals += forest.votes.take(reached, axis=0)
    return _ratio(totals)


def _ratio(totals: Floats) -> Floats:
    # If none is expected, all neighbours left before the first event, and nothing is known.
    _, observed, expected = totals.T
    return np.divide(observed, expected, out=np.ones(len(totals)), where=expected > 1e-12)


def _curves(forest: Forest, X: Floats, times: Floats, kind: int) -> Floats:
    order, leaves, (skipped, own) = times.argsort(), _leaves(forest, X), X[:, -2:].T.astype(np.int64)
    for reached, drawn in zip(leaves, forest.rows, strict=True) if own[0] >= 0 else ():
        reached[np.isin(own, drawn)] = -1
    passed = forest.risk_sets.time.searchsorted(times[order], side="right")
    arrays = forest.nodes, forest.rows, forest.votes, forest.leaf_weight, forest.place, forest.entry
    nodes, rows, votes, weight, place, entry = map(frozen, arrays)
    outcome, found = frozen(forest.follow_up.outcome), np.empty((len(X), len(times)))
    fill_curves(
        nodes, rows, votes, weight, place, entry, outcome, leaves, skipped.copy(), passed, kind, found
    )
    return found.take(order.argsort(), axis=1)


def _totals(forest: Forest, X: Floats, trees: Any, variable: int = -1, seed: int = 0) -> Floats:
    totals = np.zeros((len(X), 3))
    nodes, subsets, rows, votes, X = map(
        frozen, (forest.nodes, forest.subsets, forest.rows, forest.out_of_bag_votes, X)
    )
    keys = np.random.default_rng([seed, variable + 1, 1]).integers(2**63, size=len(trees))
    for tree, key in zip(trees, keys, strict=True):
        add_out_of_bag(nodes, subsets, forest.roots[tree], rows[tree], votes, X, variable, key, totals)
    return totals


def _concordance_without(
    forest: Forest, X: Floats, totals: Floats, variable: int, trees: list[int], seed: int
) -> float:
    """Only the `trees` that split on the variable change."""
    change = _totals(forest, X, trees, variable, seed) - _totals(forest, X, trees)
    return _concordance(forest, totals + change)


def _concordance(forest: Forest, totals: Floats) -> float:
    judged = np.flatnonzero(totals[:, 0] > 0)
    rows = forest.follow_up.take(judged)
    # Equal risks must stay tied, though their sums were taken over different trees.
    risk = _ratio(totals[judged]).astype(np.float32)
    time = np.where(rows.outcome >= COMPETING, np.inf, rows.time)  # they never have the event
    agreeing, pairs = concordant_pairs(
        time, rows.outcome == FAILED, risk, entry=rows.entry, weight=rows.weight
    )
    return agreeing / pairs if pairs else np.nan
