"""The forest plot of a treatment tree: a table of subgroups around their hazard ratios."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from longcart_py.data.treatment import TreatmentCall
from longcart_py.plots.lettering import Labels, columns, leaf_title, wrap
from longcart_py.plots.style import COLOURS, FAINT, INK, house_style, require_drawable, single_axes
from longcart_py.plots.treatment import arm_names
from longcart_py.treatment.arms import CONTROL, TREATED
from longcart_py.treatment.effect import Effect
from longcart_py.treatment.fitted import TrialTree

# Lengths are in inches. The columns are placed from the end of the rules.
_LINE, _CHARACTER, _MARGIN = 0.155, 0.068, 0.12
_ARMS, _PANEL, _RATIO, _END = {TREATED: 0.6, CONTROL: 1.75}, (2.4, 4.6), 4.75, 6.25
_FONT, _RULE_WIDTH = 8.5, 34
_FURTHEST = 50.0  # an interval that runs beyond this ratio, either way, ends in an arrow


def draw_forest(
    fitted: TrialTree, call: TreatmentCall, conf_level: float, note: str, ax: Axes | None, labels: Labels
) -> Axes:
    """A row for the whole trial and one for each leaf, with a `note` below."""
    require_drawable(len(fitted.tree.leaves))
    ids = fitted.reported
    titles = ["Whole trial", *(leaf_title(fitted.tree, i, labels, _RULE_WIDTH) for i in ids[1:])]
    arms = [wrap(name, 13, 4) for name in arm_names(call, labels)]
    top = _MARGIN + max(map(_height, arms)) + _LINE + 0.06
    edges = top + np.cumsum([0, *(_height(title) + 0.17 for title in titles)])
    left = _MARGIN + _CHARACTER * max(columns(line) for title in titles for line in title.splitlines())
    middles, note = (edges[:-1] + edges[1:]) / 2, textwrap.fill(note, int(16.5 * (left + _END)))
    size = (left + _END, edges[-1] + 0.72 + _height(note))

    with house_style():
        own_figure = ax is None
        ax = single_axes(ax, size)
        if own_figure:
            ax.figure.set_layout_engine("none")  # type: ignore[union-attr]
            ax.set_position((0, 0, 1, 1))
        ax.set(xlim=(0, size[0]), ylim=(size[1], 0))
        ax.set_axis_off()
        zoom = min(*(np.array(ax.bbox.size) / ax.figure.dpi / size), 1.4)

        def write(x: float, y: float, words: str, font: float = _FONT, **style: Any) -> None:
            style = {"va": "center", "color": INK} | style
            ax.text(x, y, words, fontsize=max(font * zoom, 1), **style)

        head: dict[str, Any] = {"va": "bottom", "weight": "bold"}
        write(_MARGIN, top - 0.06, "Subgroup", **head)
        write(left + _RATIO, top - 0.06, f"Hazard ratio\n({100 * conf_level:g}% CI)", **head)
        for arm, x in _ARMS.items():
            write(left + x, top - 0.06, f"{arms[arm]}\nevents / n", ha="center", **head)
        ax.plot([_MARGIN, size[0] - _MARGIN], [top, top], color=INK, linewidth=0.8 * zoom)
        effects = [fitted.effects[i] for i in ids]
        for node_id, title, effect, y in zip(ids, titles, effects, middles, strict=True):
            write(_MARGIN, y, title, gid=f"rule {node_id}")
            for arm, x in _ARMS.items():
                counts = f"{effect.events[arm]:,} / {effect.subjects[arm]:,}"
                write(left + x, y, counts, ha="center", gid=f"counts {node_id} {arm}")
            words = "{} ({} to {})".format(*effect.ratio_texts(conf_level, 2))
            write(left + _RATIO, y, "no estimate" if effect.problem else words, gid=f"ratio {node_id}")
        write(_MARGIN, edges[-1] + 0.62, note, _FONT - 1, va="top", color="#555555", gid="note")

        bounds = (left + _PANEL[0], top, _PANEL[1] - _PANEL[0], edges[-1] - top)
        panel = ax.inset_axes(bounds, transform=ax.transData)
        panel.set_ylim(edges[-1], top)
        low, high = _draw_ratios(panel, dict(zip(ids, effects, strict=True)), middles, conf_level, zoom)
        one = bounds[0] + bounds[2] * np.log(low) / np.log(low / high)
        # Lower is not always better: the event may be a recovery.
        write(one - 0.06, edges[-1] + 0.36, "← Lower hazard if treated", _FONT - 1, ha="right")
        write(one + 0.06, edges[-1] + 0.36, "Higher →", _FONT - 1)
    return ax


def _draw_ratios(
    ax: Axes, effects: dict[int, Effect], heights: Sequence[float], conf_level: float, zoom: float
) -> tuple[float, float]:
    """Draw the marks and intervals on a log scale, and return its limits."""
    intervals = np.array([effect.interval(conf_level) for effect in effects.values()])
    ratios = intervals[:, 0]
    low = min(max(np.nanmin(intervals), 1 / _FURTHEST), np.nanmin(ratios), 0.55) / 1.15
    high = max(min(np.nanmax(intervals), _FURTHEST), np.nanmax(ratios), 1.8) * 1.15
    ax.set_xscale("log")
    ticks = _ticks(low, high)
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set(xlim=(low, high), yticks=[])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.tick_params(labelsize=max((_FONT - 1) * zoom, 1), length=3 * zoom, pad=2 * zoom)
    ax.spines["left"].set_visible(False)
    ax.patch.set_visible(False)
    ax.axvline(1, color=INK, linewidth=0.8 * zoom)
    ax.axvline(ratios[0], color=FAINT, linewidth=0.8 * zoom, linestyle=":")
    for (node_id, effect), y, (ratio, lower, upper) in zip(effects.items(), heights, intervals, strict=True):
        if effect.problem:
            continue
        colour, ends = INK if node_id == 1 else COLOURS[0], [max(lower, low), min(upper, high)]
        ax.plot(ends, [y, y], color=colour, linewidth=1.3 * zoom, gid=f"interval {node_id}")
        for end, cut_short, arrow in zip(ends, (lower < low, upper > high), "<>", strict=True):
            if cut_short:
                ax.plot(
                    end, y, arrow, color=colour, markersize=4 * zoom, clip_on=False, gid=f"arrow {node_id}"
                )
        # A square's area follows its events.
        side = 7 if node_id == 1 else max(10 * np.sqrt(sum(effect.events) / sum(effects[1].events)), 3)
        shape = "D" if node_id == 1 else "s"
        ax.plot(ratio, y, shape, color=colour, markersize=side * zoom, gid=f"mark {node_id}")
    return low, high


def _ticks(low: float, high: float) -> list[float]:
    """Powers of 2 or, if those would crowd, of a larger base."""
    base = next((base for base in (2, 4, 10) if high / low < base**6), 1000)
    return [tick for power in range(-6, 7) if low <= (tick := float(base) ** power) <= high]


def _height(text: str) -> float:
    return _LINE * (text.count("\n") + 1)
