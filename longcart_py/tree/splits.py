"""Where to split on a covariate once it has been chosen."""

from typing import Any

import numpy as np

from longcart_py._arrays import Bools, Floats, Ints
from longcart_py.tree.covariates import Feature, Ranks
from longcart_py.tree.method import CORRECTED, level_sums
from longcart_py.tree.model import NodeModel, first_maximum
from longcart_py.tree.nodes import Split

# Up to this many unordered levels, all 2^(k-1) - 1 ways to part them are tried.
EXHAUSTIVE_LEVELS = 12


def best_split(
    feature: Feature,
    values: Floats,
    ranks: Ranks,
    model: NodeModel[Any],
    part: int,
    minbucket: int,
    cut_digits: int | None,
) -> Split | None:
    """The split with the largest statistic, among subjects who all have a value."""
    distinct = np.empty(ranks.size)
    distinct[ranks.codes] = values
    if not feature.ordered:
        left = _best_subset(ranks, model, part, minbucket)
        if left is None:
            return None
        levels = distinct.astype(int)
        return Split(feature.name, None, tuple(levels[left].tolist()), tuple(levels[~left].tolist()))

    allowed = _allowed_cuts(ranks.codes, ranks.size, minbucket)
    if cut_digits is not None:
        distinct, allowed = _rounded_cuts(distinct, allowed, cut_digits)
    best = _best_cut(ranks.codes, allowed, model, part)
    return None if best is None else Split(feature.name, float(distinct[best]))


def _allowed_cuts(codes: Ints, size: int, minbucket: int) -> Bools:
    below = np.zeros(size + 1, dtype=np.intp)
    np.bincount(codes, minlength=size).cumsum(out=below[1:])
    return (below >= minbucket) & (below <= len(codes) - minbucket)


def _best_cut(codes: Ints, allowed: Bools, model: NodeModel[Any], part: int) -> int | None:
    return first_maximum(model.scan_cuts(codes, allowed, part)) if allowed.any() else None


def _rounded_cuts(distinct: Floats, allowed: Bools, digits: int) -> tuple[Floats, Bools]:
    """The cuts of R's longitudinal tree, which pass through text and can land above their own value."""
    rounded = np.array([float(f"{value:.{digits}g}") for value in distinct[allowed[:-1]]])
    lands = np.searchsorted(distinct, rounded)
    cuts, allowed = np.full(len(allowed), np.inf), np.zeros_like(allowed)
    np.minimum.at(cuts, lands, rounded)
    allowed[lands] = True
    allowed[[0, -1]] = False
    return cuts, allowed


def _best_subset(ranks: Ranks, model: NodeModel[Any], part: int, minbucket: int) -> Bools | None:
    """Which levels go left. The first level always does."""
    if ranks.size > EXHAUSTIVE_LEVELS:
        place = _order_levels(ranks, model, part)
        codes = place[ranks.codes]
        cut = _best_cut(codes, _allowed_cuts(codes, ranks.size, minbucket), model, part)
        return None if cut is None else (place < cut) == (place[0] < cut)
    patterns = np.arange(1, 2**ranks.size - 1, 2)
    subsets = (patterns[:, None] >> np.arange(ranks.size) & 1).astype(bool)
    n_left = subsets @ np.bincount(ranks.codes)
    subsets = subsets[(n_left >= minbucket) & (n_left <= len(ranks.codes) - minbucket)]
    best = first_maximum(model.scan_subsets(ranks.codes, subsets, part)) if len(subsets) else None
    return None if best is None else subsets[best]


def _order_levels(ranks: Ranks, model: NodeModel[Any], part: int) -> Ints:
    """Each level's place when sorted by the mean of the score that differs most between levels."""
    scores = next(scores for scores in model.scores() if scores.part == part)
    sums = level_sums(CORRECTED.standardise(scores), ranks.codes, ranks.size)
    if not len(sums):
        return np.arange(ranks.size)
    means = sums / np.bincount(ranks.codes)
    return np.argsort(np.argsort(means[(means * sums).sum(axis=1).argmax()], kind="stable"))
