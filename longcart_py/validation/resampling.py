"""Repeating a whole fit on subsamples of its subjects.

A bootstrap would hold copies of a subject, which the tests take for independent evidence, so that
its trees split on noise. A subsample is an ordinary sample, only smaller.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from joblib import delayed

from longcart_py._arrays import Floats, Ints
from longcart_py._workers import in_parallel
from longcart_py.tree.grower import Progress
from longcart_py.tree.nodes import Split
from longcart_py.validation.sample import F, Plan, Sample, in_use

FOLDS = 5
SHARE = 1 - 1 / FOLDS


class Replicate(NamedTuple):
    """The tree of one subsample, as seen from the whole sample.

    Attributes
    ----------
    splits : tuple of Split
        In preorder.
    optimism : ndarray
        For each criterion, its value in the subjects who grew this tree less that in the others.
    together : ndarray
        For each leaf of the original, the share of the pairs of its rows that end in one node here.
    overlap : ndarray
        For each leaf of the original, the Jaccard index of the leaf here that is most like it.
    errors : ndarray of shape (the original's leaves, measures)
        The optimism of that leaf's measures, in their standard errors.
    """

    splits: tuple[Split, ...]
    optimism: Floats
    together: Floats
    overlap: Floats
    errors: Floats


def resample(
    sample: Sample[F],
    fitted: F,
    plan: Plan,
    replicates: int,
    seed: int,
    n_jobs: int | None = 1,
    progress: Progress | None = None,
) -> list[Replicate]:
    """The replicates that could be fitted. Each round has its own seed, so workers change nothing."""
    tasks = (
        delayed(_round)(sample, fitted, plan, (seed, first // FOLDS), min(FOLDS, replicates - first))
        for first in range(0, replicates, FOLDS)
    )
    found: list[Replicate] = []
    for some in in_parallel(tasks, n_jobs):
        found += filter(None, some)
        if progress:
            progress(len(some))
    return found


def subsamples(
    sample: Sample[Any], folds: int, rng: np.random.Generator
) -> Iterator[tuple[Ints, Floats | None]]:
    """Deal the clusters, or else the subjects, into folds. For each, the other rows and their counts."""
    units = sample.units
    subject = next(
        (each for each in (units.cluster, units.subject) if each is not None), np.arange(sample.size)
    )
    subjects, copies = int(subject.max()) + 1, units.copies
    if copies is None or units.cluster is not None:
        fold = (rng.permutation(subjects) % folds)[subject]
        for rows in ((fold != k).nonzero()[0] for k in range(folds)):
            yield rows, None if copies is None else copies[rows]
        return
    # The copies of a row are so many different subjects, and are dealt one by one.
    undealt = np.zeros(subjects, dtype=np.int64)
    undealt[subject] = copies
    for k in range(folds):
        dealt = rng.binomial(undealt, 1 / (folds - k))
        undealt -= dealt
        kept = copies - dealt[subject]
        yield kept.nonzero()[0], kept[kept > 0]


def _round(
    sample: Sample[F], fitted: F, plan: Plan, seed: tuple[int, int], size: int
) -> list[Replicate | None]:
    """Within a round every subject is left out once, so what does not depend on the search cancels."""
    rng = np.random.default_rng(seed)
    home, parts = sample.reach(fitted), list(subsamples(sample, FOLDS, rng))[:size]
    found: list[Replicate | None] = []
    for rows, copies in parts:
        part = sample.take(rows, copies) if len(rows) else None
        again = part and part.regrow(fitted, plan, int(rng.integers(2**32)))
        found.append(_compare(sample, part, rows, again, fitted, home) if part and again else None)
    return found


def _compare(sample: Sample[F], part: Sample[F], rows: Ints, again: F, original: F, home: Ints) -> Replicate:
    tree = sample.tree_of(again)
    reached, leaves, size = sample.reach(again), sample.parts(again), len(tree.nodes)
    prediction = sample.predict(again, in_use(tree, reached))
    # The whole sample is a mixture of the part and the rest, so part - rest = FOLDS (part - whole).
    # That needs no curve or ratio from the handful of a leaf's subjects who were left out.
    gap = part.score(prediction.outcomes, reached[rows]) - sample.score(prediction.outcomes, reached)
    whole = sample.estimate(reached, size).take(leaves)
    errors = (prediction.values[leaves] - whole.value) / (whole.unit / np.sqrt(SHARE))
    shared = np.bincount(
        home * size + reached, sample.units.copies, len(sample.tree_of(original).nodes) * size
    )
    together, overlap, nearest = agreement(shared.reshape(-1, size), sample.parts(original), leaves)
    splits = tuple(node.split for node in tree.nodes if node.split)
    return Replicate(splits, FOLDS * gap, together, overlap, FOLDS * errors[nearest])


def agreement(shared: Floats, own: Ints, other: Ints) -> tuple[Floats, Floats, Ints]:
    """For each of one tree's leaves: `together`, `overlap`, and which of the `other` leaves is nearest.

    `shared` counts the rows that stop at each pair of nodes of the two trees.
    """
    cells = shared[own].astype(float)
    sizes = cells.sum(axis=1)
    pairs = sizes * (sizes - 1)
    together = np.divide((cells * (cells - 1)).sum(axis=1), pairs, out=np.ones(len(own)), where=pairs > 0)
    both = cells[:, other]
    jaccard = both / (sizes[:, None] + shared.sum(axis=0)[other] - both)
    return together, jaccard.max(axis=1), jaccard.argmax(axis=1)
