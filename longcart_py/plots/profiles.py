"""Mean profiles of a longitudinal tree's leaves: in panels, or inside the tree."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from longcart_py._arrays import Floats
from longcart_py.plots import margins
from longcart_py.plots.lettering import Labels, leaf_title, wrap
from longcart_py.plots.style import (
    INK,
    house_style,
    line_style,
    panel_axes,
    require_drawable,
)
from longcart_py.plots.tree import Leaves
from longcart_py.tree import rules
from longcart_py.tree.nodes import Node, Tree

_LISTED = 7  # the coefficients that fit in a leaf's panel


class Profiles(NamedTuple):
    """The mean outcome along one variable, for each leaf's id."""

    time: Floats
    means: dict[int, Floats]
    xlabel: str
    ylabel: str

    def limits(self) -> tuple[float, float]:
        """A vertical range that holds every profile."""
        values = np.array(list(self.means.values()))
        low, high = float(values.min()), float(values.max())
        margin = 0.06 * (high - low or abs(high) or 1)
        return low - margin, high + margin

    def settings(self, labels: Labels) -> dict[str, Any]:
        """The labels and the vertical range of their axes."""
        xlabel, ylabel = (labels.get(str(name), str(name)) for name in (self.xlabel, self.ylabel))
        return {"xlabel": xlabel, "ylabel": ylabel, "ylim": self.limits()}


def draw_overlay(tree: Tree[Any], profiles: Profiles, labels: Labels) -> Axes:
    """All leaves on one pair of axes, with their rules in the legend."""

    def entries(width: int) -> list[str]:
        return [leaf_title(tree, node_id, labels, width) for node_id in profiles.means]

    with house_style():
        ax, font = margins.overlay_axes(None, entries(40), 0)
        for index, (node_id, mean) in enumerate(profiles.means.items()):
            ax.plot(profiles.time, mean, gid=f"profile {node_id}", **line_style(index))
        ax.set(**profiles.settings(labels))
        margins.add_legend(ax, list(ax.lines), entries, font)
    return ax


def draw_panels(
    profiles: Profiles,
    titles: Sequence[Callable[[int], str]],
    style: dict[str, Any],
    colours: Sequence[str],
    linewidth: float,
    ax: Any,
    mfrow: Sequence[int] | None,
    labels: Labels,
) -> list[Axes]:
    """A panel for each leaf. What is not None in `style` replaces the default limits and labels."""
    require_drawable(len(titles))
    settings = profiles.settings(labels) | {name: value for name, value in style.items() if value is not None}
    with house_style():
        panels = panel_axes(ax, len(titles), mfrow, (3.4, 2.8))
        for index, (node_id, mean) in enumerate(profiles.means.items()):
            line = line_style(index, colours)
            panels[index].plot(profiles.time, mean, linewidth=linewidth, gid=f"profile {node_id}", **line)
            panels[index].set(**settings)
            margins.add_title(panels[index], titles[index], margins.fit_font(panels[index], 0))
            margins.fit_ylabel(panels[index])
    return panels


def longitudinal_leaves(profiles: Profiles | None) -> Leaves:
    """Leaves that show their counts, and their profile or else their coefficients."""

    def curve(ax: Axes, leaf: Node[Any], index: int, font: float) -> None:
        assert profiles is not None
        ax.plot(profiles.time, profiles.means[leaf.id], gid=f"profile {leaf.id}", **line_style(index))
        ax.set_ylim(profiles.limits())
        ax.xaxis.set_major_locator(MaxNLocator(3))
        ax.yaxis.set_major_locator(MaxNLocator(4))

    def coefficients(ax: Axes, leaf: Node[Any], index: int, font: float) -> None:
        items = list(leaf.summary.coefficients.items())
        lines = [f"{wrap(name, 13, 1)} {rules.number(value, 3)}" for name, value in items[:_LISTED]]
        ax.set_axis_off()
        text = "\n".join(lines + ["…"] * (len(items) > _LISTED))
        ax.text(0.5, 1, text, ha="center", va="top", fontsize=font, color=INK)

    def caption(leaf: Node[Any]) -> str:
        return f"n = {leaf.n}\n{leaf.summary.observations} observations"

    if profiles is None:
        return Leaves(caption, coefficients)
    return Leaves(caption, curve, str(profiles.xlabel), profiles.ylabel)
