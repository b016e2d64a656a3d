"""Reading figures and pages back."""

import html
import re
from itertools import combinations, pairwise

import numpy as np


def by_gid(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def counts(ax, node):
    """The at-risk counts that show, by their time."""
    return {cell.xy[0]: int(cell.get_text()) for cell in by_gid(ax, f"at risk {node}") if cell.get_visible()}


def assert_apart(*axes):
    """Tables, legends and tick labels lie in the figure, and touch neither each other nor any axes."""
    figure = axes[0].figure
    figure.draw_without_rendering()
    parts = []
    for ax in axes:
        low, high = ax.get_xlim()
        ticks = [tick for tick in ax.get_xticklabels() if low <= tick.get_position()[0] <= high]
        words = [*ax.texts, *ticks, ax.xaxis.label, ax.yaxis.label, ax.title]
        parts += [word for word in words if word.get_visible() and word.get_text()]
        parts += filter(None, [ax.get_legend()])
    boxes = {part: part.get_window_extent().padded(-0.5) for part in parts}
    outside = [p for p, box in boxes.items() if figure.bbox.count_contains(box.corners()) < 4]
    assert outside == []
    boxes |= {ax: ax.bbox for ax in figure.axes}
    assert [(a, b) for a, b in combinations(boxes, 2) if boxes[a].overlaps(boxes[b])] == []


def words(markup):
    """A page's text."""
    return " ".join(html.unescape(re.sub(r"(?s)<style>.*?</style>|<[^>]*>", "", markup)).split())


def table_after(page, heading):
    """The cells of the first table below a heading."""
    table = page.split(f">{heading}</h", 1)[1].split("</table>", 1)[0]
    rows = re.findall(r"(?s)<tr.*?</tr>", table)
    return [[words(cell) for cell in re.findall(r"(?s)<t[dh][ >].*?</t[dh]>", row)] for row in rows]


def height_at(line, time):
    """Where a step curve stands at a time."""
    times, heights = line.get_data()
    return heights[np.searchsorted(times, time, side="right") - 1]


def span_at(patch, time):
    """The bottom and top of a filled step, at a time between its corners."""
    corners = patch.get_paths()[0].vertices
    sides = [y for (x, y), (next_x, _) in pairwise(corners) if min(x, next_x) < time < max(x, next_x)]
    return min(sides), max(sides)


def slow_risks(data, time, start=-np.inf):
    """The chances of no event, of status 1 and of status 2 by a time, one death at a time."""
    free, risks = 1.0, np.zeros(2)
    ends, status = data["time"].to_numpy(), data["status"].to_numpy()
    entry, weights = np.asarray(data.get("entry", -np.inf)), np.asarray(data.get("w", 1.0))
    for t in np.unique(ends[(start < ends) & (ends <= time)]):
        at_risk = (weights * ((entry < t) & (t <= ends))).sum()
        hazards = np.array([(weights * ((ends == t) & (status == k))).sum() for k in (1, 2)]) / at_risk
        risks += free * hazards
        free *= 1 - hazards.sum()
    return free, *risks


def rounds_to(value, text):
    """Whether the text starts with this value, rounded to as many decimals as it shows."""
    shown = re.match(r"\d+(?:\.(\d+))?", text)
    return shown[0] == f"{value:.{len(shown[1] or '')}f}"
