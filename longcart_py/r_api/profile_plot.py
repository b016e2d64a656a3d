"""ProfilePlot: the mean profile of each leaf of a longitudinal tree."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from longcart_py.data.arguments import limits, number_in, one_of, require_result
from longcart_py.data.columns import column, finite_numbers
from longcart_py.data.covariates import as_list
from longcart_py.data.longitudinal import Span
from longcart_py.errors import InputError, listing
from longcart_py.r_api.longcart_result import LongCARTAsR, LongCARTResult
from longcart_py.r_api.spelling import dotted_arguments
from longcart_py.tree import rules

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from longcart_py.plots.profiles import Profiles

PerVariable = Sequence[Any] | Mapping[str, Any] | None
_POINTS = 100


@dotted_arguments
def ProfilePlot(
    x: LongCARTResult | LongCARTAsR,
    timevar: str,
    timevar_power: PerVariable = None,
    covariate_val: PerVariable = None,
    xlab: str | None = None,
    ylab: str | None = None,
    sg_title: int = 4,
    mfrow: Sequence[int] | None = None,
    *,
    xlim: Sequence[float] | None = None,
    ylim: Sequence[float] | None = None,
    col: str | Sequence[str] = (),
    lwd: float = 1.5,
    ax: "Sequence[Axes] | None" = None,
) -> "list[Axes]":
    """Draw the mean profile of each leaf, in panels with one scale.

    Also spelled ``ProfilePlot.LongCART``.

    Parameters
    ----------
    x : LongCARTResult
        A fitted tree, or its ``as_r()`` to draw by the rounded coefficients as R does.
    timevar : str
        The column on the horizontal axis.
    timevar_power : sequence or dict, optional
        For each variable on the right of the formula, the power of `timevar` that it holds, or None:
        ``[1, 2]`` or ``{"time2": 2}`` for "cd4 ~ time + time2". Terms like ``I(time^2)`` need none.
    covariate_val : sequence or dict, optional
        The values at which to hold the other variables, or None for the median. A category is held
        at its first level by default.
    xlab, ylab : str, optional
    sg_title : {1, 2, 3, 4}
        Titles give the node, the subgroup's number, both, or the node and its rule.
    mfrow, xlim, ylim, col, lwd, ax
        As in `KMPlot`.

    Returns
    -------
    list of Axes
        One for each leaf.
    """
    from longcart_py.plots import profiles
    from longcart_py.plots.style import wrap_conditions

    if not isinstance(x, LongCARTAsR):
        require_result(x, LongCARTResult)
    kind = int(one_of("sg_title", sg_title, (1, 2, 3, 4)))
    titles = []
    for number, leaf in enumerate(x.tree.leaves, start=1):
        node, subgroup = f"Node {leaf.id}", f"Subgroup {number}"
        rule = wrap_conditions(rules.conditions(x.tree, leaf.id, 5), 34)
        titles.append((node, subgroup, f"{subgroup} (node {leaf.id})", f"{node}: {rule}")[kind - 1])
    style = {"xlim": limits("xlim", xlim), "ylim": limits("ylim", ylim), "xlabel": xlab, "ylabel": ylab}
    curves = leaf_profiles(x, timevar, timevar_power, covariate_val)
    return profiles.draw_panels(curves, titles, style, as_list(col), number_in("lwd", lwd, 0), ax, mfrow)


def leaf_profiles(
    x: LongCARTResult | LongCARTAsR, timevar: str, powers: PerVariable = None, values: PerVariable = None
) -> "Profiles":
    """Each leaf's profile over the range of `timevar`, with the other variables held still."""
    from longcart_py.plots.profiles import Profiles

    design, variables = x.design, x.design.formula.variables
    span = _span(x, timevar)
    time = np.linspace(span.low, span.high, _POINTS)
    power, value = (
        _by_variable("timevar_power", powers, variables),
        _by_variable("covariate_val", values, variables),
    )
    first_levels = {
        f.columns[0]: design.levels[f.text][0] for f in design.formula.factors if f.text in design.levels
    }
    grid = pd.DataFrame({timevar: time})
    for name in variables:
        if name == timevar:
            continue
        if name in power:
            with np.errstate(all="ignore"):  # a value that is not finite is named when the design is built
                grid[name] = time ** number_in("timevar_power", power[name])
        elif name in first_levels:
            grid[name] = one_of("covariate_val", str(value.get(name, first_levels[name])), _levels(x, name))
        else:
            grid[name] = number_in("covariate_val", value.get(name, design.spans[name].median))
    matrix = design.matrix(grid)
    means = {leaf.id: matrix @ list(leaf.summary.coefficients.values()) for leaf in x.tree.leaves}
    return Profiles(time, means, timevar, design.formula.response.text)


def _levels(x: LongCARTResult | LongCARTAsR, name: str) -> tuple[str, ...]:
    levels = x.design.levels
    return next(levels[f.text] for f in x.design.formula.factors if f.columns == (name,) and f.text in levels)


def _span(x: LongCARTResult | LongCARTAsR, timevar: str) -> Span:
    if timevar not in x.design.spans and x.data is not None and timevar not in x.design.formula.variables:
        return Span.of(finite_numbers(column(x.data, timevar, "timevar"), "timevar"))
    return x.design.spans[one_of("timevar", timevar, x.design.spans)]


def _by_variable(argument: str, given: PerVariable, variables: tuple[str, ...]) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        if len(given := as_list(given)) > len(variables):
            raise InputError(
                f"{argument} has {len(given)} values. Give one for each of {listing(variables)}."
            )
        given = dict(zip(variables, given, strict=False))
    return {one_of(f"A key of {argument}", name, variables): v for name, v in given.items() if not pd.isna(v)}
