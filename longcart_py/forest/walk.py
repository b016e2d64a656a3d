"""Compiled loops that send rows down the trees. X has a row for each subject, and NaN for a gap."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from longcart_py._arrays import Floats, Ints
from longcart_py.forest.forest import LEAF
from longcart_py.forest.jit import LOW, RADIX, compiled, inner, scramble, sort_high


@inner
def _leaf(nodes: NDArray[Any], subsets: Any, root: int, X: Floats, row: int, swap: int, donor: int) -> int:
    """The leaf of a row that takes its covariate `swap` from the row `donor`."""
    at = root
    while nodes[at].variable != LEAF:
        node = nodes[at]
        x = X[donor if node.variable == swap else row, node.variable]
        if np.isnan(x):
            side = node.missing
        elif np.isnan(node.cut):
            side = subsets[node.subset, int(x) >> 3] >> (int(x) & 7) & 1
        else:
            side = x >= node.cut
        at = root + node.first + side
    return at


@compiled
def find_leaves(nodes: NDArray[Any], subsets: Any, roots: Ints, X: Floats, leaves: Ints) -> None:
    """Fill `leaves`, of shape (trees, rows), with positions in `nodes`."""
    for tree in range(len(leaves)):
        for row in range(len(X)):
            leaves[tree, row] = _leaf(nodes, subsets, roots[tree], X, row, -1, row)


@compiled
def add_out_of_bag(
    nodes: NDArray[Any], subsets: Any, root: int, drawn: Ints, votes: Floats,
    X: Floats, swap: int, key: int, totals: Floats,
) -> None:  # fmt: skip
    """Add the `votes` of its leaf to the `totals` of each training row that one tree did not draw.

    The covariate `swap`, unless it is -1, is first shuffled among those rows.
    """
    others, donors, n = np.zeros(len(X), np.int64), np.zeros(len(X), np.int64), 0
    for row in drawn:
        donors[row] = 1
    for row in range(len(X)):
        others[n] = row
        n += 1 - donors[row]
    for i in range(n):
        j = i if swap < 0 else scramble(key, i) % (i + 1)
        donors[i] = donors[j]
        donors[j] = others[i]
    for i in range(n):
        leaf = _leaf(nodes, subsets, root, X, others[i], swap, donors[i])
        for k in range(totals.shape[1]):
            totals[others[i], k] += votes[leaf, k]


@compiled
def fill_curves(
    nodes: NDArray[Any], rows: Ints, votes: Floats, weight: Floats, place: Ints,
    leaves: Ints, passed: Ints, is_hazard: bool, curves: Floats,
) -> None:  # fmt: skip
    """Each subject's Kaplan-Meier or Nelson-Aalen curve of the training rows that share its `leaves`.

    Such a row counts for its `weight` times the leaf's first `votes`, in each tree. `place` is as in
    `Forest`. Column k of `curves` is after the first `passed[k]` times.
    """
    n = len(place)
    held, at_risk = np.zeros(n), np.zeros(n)
    keys, spare, counts = np.zeros(n + 1, np.int64), np.zeros(n, np.int64), np.zeros(RADIX, np.int64)
    for subject in range(len(curves)):
        m = 0
        for tree in range(len(leaves)):
            leaf = leaves[tree, subject]
            for i in range(nodes[leaf].first, nodes[leaf].first + nodes[leaf].size):
                row = np.int64(rows[tree, i])
                keys[m] = row << 32 | row
                m += held[row] == 0
                held[row] += votes[leaf, 0]
        sort_high(keys, spare, m, 0, n, counts)
        total = 0.0
        for i in range(m - 1, -1, -1):
            total += held[keys[i] & LOW] * weight[keys[i] & LOW]
            at_risk[i] = total
        value, i = 0.0 if is_hazard else 1.0, 0
        for k in range(len(passed)):
            while i < m and place[keys[i] & LOW] >> 1 < passed[k]:
                first, moment, events = i, place[keys[i] & LOW] >> 1, 0.0
                while i < m and place[keys[i] & LOW] >> 1 == moment:
                    row = keys[i] & LOW
                    events += (place[row] & 1) * held[row] * weight[row]
                    i += 1
                step = min(events / at_risk[first], 1.0)
                value = value + step if is_hazard else value * (1 - step)
            curves[subject, k] = value
        for i in range(m):
            held[keys[i] & LOW] = 0
