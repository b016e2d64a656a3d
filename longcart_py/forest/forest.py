"""A fitted forest as flat arrays. Holding, saving and loading one needs no Numba."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from longcart_py._arrays import Floats, Ints
from longcart_py.survival.follow_up import FAILED, FollowUp
from longcart_py.survival.risk_sets import RiskSets
from longcart_py.tree.covariates import Feature

LEAF = -1
NODE = np.dtype(
    [
        ("cut", "<f8"),  # left is x < cut; NaN if the split is by levels
        ("variable", "<i4"),  # LEAF, or the position of the covariate
        ("first", "<i4"),  # the left child, counted from the root; of a leaf, where its rows start
        ("size", "<i4"),  # the rows in the node
        ("subset", "<i4"),  # of a split by levels, its row in `subsets`
        ("missing", "<i4"),  # the side that gaps join: 0 for left, 1 for right
    ],
)


class ForestSettings(NamedTuple):
    """As `tree.nodes.Settings`, in plain numbers. A `maxdepth` of -1 is none."""

    alpha: float
    minsplit: int
    minbucket: int
    maxdepth: int
    candidates: int  # how many covariates a node draws


@dataclass(frozen=True, eq=False)
class Forest:
    """Trees whose leaves point into the training rows, so that no leaf holds a curve.

    Attributes
    ----------
    features : tuple of Feature
    follow_up : FollowUp
        The training rows in order of time. Its `weight` is the sampling weight.
    leaf_weight : ndarray
        A row's weight in a leaf: its sampling weight over its chance of being drawn.
    nodes : ndarray of NODE
        Tree after tree. A right child follows its left sibling, and both come after their parent.
    roots : ndarray of shape (trees + 1,)
        Where each tree starts in `nodes`, and where the last one ends.
    subsets : ndarray of uint8
        A row of bits, lowest first, for each split by levels. A level whose bit is set goes right.
    rows : ndarray of shape (trees, rows drawn)
        Each tree's training rows, leaf by leaf.
    """

    features: tuple[Feature, ...]
    follow_up: FollowUp
    leaf_weight: Floats
    nodes: NDArray[Any]
    roots: Ints
    subsets: NDArray[np.uint8]
    rows: Ints

    def __sizeof__(self) -> int:
        # Dask sends a large argument to a worker once, and a small one with every task.
        return self.nodes.nbytes + self.rows.nbytes + self.leaf_weight.nbytes

    @cached_property
    def risk_sets(self) -> RiskSets:
        return RiskSets.of(self.follow_up)

    @cached_property
    def variables(self) -> list[int]:
        """The positions of the covariates that any tree splits on."""
        return np.flatnonzero(np.bincount(self.nodes["variable"] - LEAF)[1:]).tolist()

    @cached_property
    def place(self) -> Ints:
        return places(self.risk_sets)

    @cached_property
    def votes(self) -> Floats:
        """For each leaf: 1 over its rows' weight, and their mean events, observed and expected."""
        sets = self.risk_sets
        expected = sets.during(sets.events / sets.at_risk)
        terms = self.leaf_weight * np.array(
            [np.ones(len(expected)), self.follow_up.outcome == FAILED, expected]
        )
        terms, votes = np.ascontiguousarray(terms.T), np.zeros((len(self.nodes), 3))
        for rows, start, stop in zip(self.rows, self.roots, self.roots[1:], strict=False):
            leaves = start + np.flatnonzero(self.nodes["variable"][start:stop] == LEAF)
            leaves = leaves[self.nodes["first"][leaves].argsort()]
            sums = np.add.reduceat(terms.take(rows, axis=0), self.nodes["first"][leaves])
            votes[leaves] = sums / sums[:, :1]
            votes[leaves, 0] /= sums[:, 0]
        return votes


def subset_bytes(features: tuple[Feature, ...]) -> int:
    """The width of `Forest.subsets`."""
    return (max(len(f.levels or ()) * (not f.ordered) for f in features) + 7) // 8


def places(sets: RiskSets) -> Ints:
    """Each row's outcome in one number: twice the number of its risk set, plus 1 for an event."""
    return (2 * sets.exit + (sets.rows.outcome == FAILED)).astype(np.int32)
