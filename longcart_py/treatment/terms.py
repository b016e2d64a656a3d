"""Covariates as the terms from which a prognosis is built. Only their order or their levels count."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from longcart_py._arrays import Floats, Ints
from longcart_py.tree.covariates import Covariate, Ranks

# A covariate is put in this many bins, the last of which holds its missing values.
BINS = 33
_MISSING = BINS - 1


class Basis(NamedTuple):
    """One covariate.

    Attributes
    ----------
    main : ndarray of shape (terms, rows)
        What is always in the model, centred: normal scores or the marks of levels, and a mark of missing
        values.
    bins : ndarray of int
        Each row's bin.
    shapes : ndarray of shape (BINS + 2, BINS)
        Centred functions of the bin that may be added, alone or in products. Some may be 0.
    """

    main: Floats
    bins: Ints
    shapes: Floats


def _ordered_shapes() -> Floats:
    """A step after each bin; a line, a bend and an S in the bins' normal scores; a mark of missing values."""
    z = ndtri((np.arange(_MISSING) + 0.5) / _MISSING)
    shapes = np.zeros((BINS + 2, BINS))
    shapes[: _MISSING - 1, :_MISSING] = np.tri(_MISSING - 1, _MISSING)
    # Hermite's polynomials are uncorrelated, so the line that is always in the model hides no curve.
    shapes[_MISSING - 1 : -1, :_MISSING] = z, (z**2 - 1) / 2, (z**3 - 2.5 * z) / 3
    shapes[-1, _MISSING] = 1
    return shapes


_ORDERED, _UNORDERED = _ordered_shapes(), np.eye(BINS + 2, BINS)


def terms_of(covariate: Covariate, rows: Ints, frequency: Floats) -> Basis | None:
    """The terms of a covariate in these rows. None if it does not vary."""
    ranks = Ranks.of(covariate.values[rows])
    if ranks.size + ranks.has_missing < 2:
        return None
    counts = np.bincount(ranks.codes + 1, frequency)[1:]
    feature = covariate.feature
    if feature.ordered and (feature.continuous or ranks.size > _MISSING) and ranks.size > 2:
        middle = (counts.cumsum() - counts / 2) / counts.sum()
        bins = np.append((middle * _MISSING).astype(np.intp), _MISSING)[ranks.codes]
        main, shapes = np.append(ndtri(middle), 0)[None, ranks.codes], _ORDERED
    else:
        # The commonest level comes first, and the rarest share a bin if there are too many.
        place = np.minimum((-counts).argsort(kind="stable").argsort(), _MISSING - 1)
        bins = np.append(place, _MISSING)[ranks.codes]
        main, shapes = bins == np.arange(1, min(ranks.size, _MISSING))[:, None], _UNORDERED
    if ranks.has_missing:
        main = np.vstack([main, bins == _MISSING])
    share = frequency / frequency.sum()
    centres = shapes @ np.bincount(bins, share, BINS)
    return Basis(main - (main @ share)[:, None], bins, shapes - centres[:, None])
