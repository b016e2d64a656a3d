"""Predicted curves as step functions, as scikit-survival's users expect them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from longcart_py._arrays import Floats
from longcart_py.errors import InputError, count

# Numbers in all the curves of one call: above the first, step functions compute theirs when they are
# used; above the second, which is 4 GB, an array needs `times`.
_EAGER_VALUES, _MOST_VALUES = 2**24, 2**29


@dataclass(frozen=True, eq=False)
class _Steps:
    x: Floats
    y: Floats

    _start: ClassVar[float]
    # scikit-survival's step functions are a y + b.
    a: ClassVar[float] = 1.0
    b: ClassVar[float] = 0.0

    @property
    def domain(self) -> tuple[float, float]:
        """The times that the training data cover. Beyond them the function keeps its last value."""
        return min(0.0, float(self.x[0])), float(self.x[-1])

    def __call__(self, times: ArrayLike) -> Floats:
        """The value at each of `times`; NaN where a time is missing."""
        at = np.asarray(times, dtype=float)
        passed = self.x.searchsorted(at, side="right")
        return np.where(np.isnan(at), np.nan, np.where(passed, self.y[passed - 1], self._start))[()]


class SurvivalFunction(_Steps):
    """A step function with the value `y` from each `x` on, and 1 before. Call it with any times.

    Examples
    --------
    >>> import numpy as np
    >>> SurvivalFunction(np.array([2.0, 5.0]), np.array([0.8, 0.5]))([1, 2, 9])
    array([1. , 0.8, 0.5])
    """

    _start = 1.0


class CumulativeHazardFunction(_Steps):
    """A step function with the value `y` from each `x` on, and 0 before. Call it with any times.

    Examples
    --------
    >>> import numpy as np
    >>> CumulativeHazardFunction(np.array([2.0, 5.0]), np.array([0.2, 0.7]))([1, 2, 9])
    array([0. , 0.2, 0.7])
    """

    _start = 0.0


class _Deferred(_Steps):
    """A step function that computes its values when they are wanted, and so holds next to nothing."""

    _kind: ClassVar[type[_Steps]]
    _rows_at: Callable[[Floats], Floats]

    def __init__(self, x: Floats, rows_at: Callable[[Floats], Floats]) -> None:
        vars(self).update(x=x, _rows_at=rows_at)

    @property
    def y(self) -> Floats:
        return self._rows_at(self.x)[0]

    def __call__(self, times: ArrayLike) -> Floats:
        at = np.asarray(times, dtype=float)
        return np.where(np.isnan(at), np.nan, self._rows_at(at.ravel()).reshape(at.shape))[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return self._kind, (self.x, self.y)


class _DeferredSurvival(_Deferred, SurvivalFunction):
    _kind = SurvivalFunction


class _DeferredHazard(_Deferred, CumulativeHazardFunction):
    _kind = CumulativeHazardFunction


def as_functions(
    values: Callable[[Floats, Floats], Floats], matrix: Floats, grid: Floats, kind: Callable[..., Any]
) -> NDArray[Any]:
    """A step function on the grid for each row. `values` gives the curves of some rows at some times."""
    if len(matrix) * len(grid) <= _EAGER_VALUES:
        return np.array([kind(grid, curve) for curve in values(matrix, grid)], dtype=object)
    deferred = _DeferredSurvival if kind is SurvivalFunction else _DeferredHazard
    return np.array([deferred(grid, partial(values, row[None])) for row in matrix], dtype=object)


def refuse_huge(rows: int, times: int) -> None:
    """Stop before an array of every row at every time exhausts the memory."""
    if rows * times > _MOST_VALUES:
        raise InputError(
            f"return_array would need {8 * rows * times / 2**30:,.0f} GB for {count(rows, 'row')} at "
            f"{count(times, 'time')}. Give the times that you need as times=, or fewer rows."
        )
