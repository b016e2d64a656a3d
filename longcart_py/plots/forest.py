"""The figures of a survival forest: calibration, importances and partial dependence."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from longcart_py._arrays import Floats
from longcart_py.plots.lettering import wrap
from longcart_py.plots.style import COLOURS, FAINT, INK, house_style, single_axes
from longcart_py.tree.covariates import Feature
from longcart_py.tree.rules import number


def draw_calibration(table: pd.DataFrame, horizon: float, ax: Axes | None) -> Axes:
    """Each group's observed risk, with its interval, against its predicted one."""
    top = min(1.1 * float(np.nanmax(table[["predicted", "observed", "upper"]])), 1) or 1
    with house_style():
        ax = single_axes(ax, (4.2, 4))
        ax.plot([0, top], [0, top], color=FAINT, linestyle=":")
        ax.vlines(table["predicted"], table["lower"], table["upper"], color=COLOURS[0])
        ax.plot(table["predicted"], table["observed"], "o", color=COLOURS[0], gid="calibration")
        ax.set(
            xlim=(0, top),
            ylim=(0, top),
            xlabel=f"Predicted risk by time {number(horizon, 6)}",
            ylabel="Observed risk",
        )
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(PercentFormatter(1))
    return ax


def draw_importances(importances: pd.Series) -> Axes:
    """A bar for each covariate, the first on top."""
    with house_style():
        ax = single_axes(None, (5.5, 0.9 + 0.26 * len(importances)))
        ax.barh(np.arange(len(importances)), importances, color=COLOURS[0])
        ax.set_yticks(np.arange(len(importances)), [wrap(name, 30, 1) for name in importances.index])
        ax.axvline(0, color=INK, linewidth=0.8)
        ax.invert_yaxis()
        ax.set_xlabel("Concordance lost by shuffling")
    return ax


def draw_dependence(feature: Feature, grid: Floats, values: Floats, title: str, ax: Axes | None) -> Axes:
    """A line over a number's values, or a point for each level."""
    with house_style():
        ax = single_axes(ax, (3.8, 2.8))
        ax.plot(grid, values, "-" if feature.continuous and not feature.levels else "o", color=COLOURS[0])
        if feature.levels or len(grid) == 2:
            names = [feature.levels[int(code)] if feature.levels else number(code) for code in grid]
            ax.set_xticks(grid, [wrap(name, 12, 2) for name in names], rotation=90 * (len(grid) > 4))
            ax.margins(x=0.2)
        ax.set(xlabel=wrap(feature.label or feature.name, 40, 2), ylabel=title)
        # From zero, so that a slight dependence looks slight beside a strong one.
        ax.set_ylim(0, min(1, 1.25 * values.max()) or 1)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    return ax
