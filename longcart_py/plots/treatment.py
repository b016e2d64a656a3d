"""Both arms' curves in each leaf of a treatment tree: inside the tree, or in panels of their own."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from longcart_py.data.treatment import TreatmentCall
from longcart_py.plots import margins
from longcart_py.plots.kaplan_meier import Group, Options, draw_curve, time_axis
from longcart_py.plots.lettering import Labels, leaf_title, wrap
from longcart_py.plots.style import COLOURS, house_style, line_style, panel_axes, require_drawable
from longcart_py.plots.tree import Leaves
from longcart_py.treatment.arms import CONTROL, TREATED
from longcart_py.treatment.fitted import SHORT_NAMES, TrialTree
from longcart_py.tree.nodes import Node

# Dashes as well as colours, for journals that print in grey.
_STYLES: dict[int, dict[str, Any]] = {
    CONTROL: {"color": COLOURS[1], "linestyle": (0, (3, 1))},
    TREATED: {"color": COLOURS[0], "linestyle": "-"},
}


def arm_names(call: TreatmentCall, labels: Labels) -> list[str]:
    """The control and the treated arm, as in ``horTh = no``."""
    column = labels.get(str(call.treatment), str(call.treatment))
    return [f"{column} = {arm}" for arm in call.arms]


def treatment_leaves(fitted: TrialTree, call: TreatmentCall) -> Leaves:
    """Leaves that show their counts, hazard ratio and two curves."""

    def caption(leaf: Node[Any]) -> str:
        effect = fitted.effects[leaf.id]
        n, events = sum(effect.subjects), sum(effect.events)
        counts = f"n = {n}{', ' if n < 10_000 else chr(10)}events = {events}"
        lines = [counts, _ratio_text(fitted, leaf.id, joint="\n" if fitted.spec.horizon else " ")]
        if call.adjust and not effect.adjusted.problem:
            lines.append("aHR {} ({} to {})".format(*effect.adjusted.ratio_texts(decimals=2)))
        return "\n".join(lines)

    def panel(ax: Axes, leaf: Node[Any], index: int, font: float) -> None:
        for arm, style in _STYLES.items():
            if curve := fitted.shown_curve(leaf.id, arm):
                draw_curve(ax, curve, f"{leaf.id} {arm}", linewidth=0.16 * font, **style)
        ax.set(xlim=_time_limits(fitted, 1), ylim=(0, 1.03), yticks=[0, 0.5, 1])
        ax.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 2.5, 5, 10]))

    key = [
        (Line2D([], [], **_STYLES[arm]), f"{call.arms[arm]} ({role})")
        for arm, role in ((TREATED, "treated"), (CONTROL, "control"))
    ]
    note = "Effects have 95% intervals." + " aHR is the adjusted hazard ratio." * bool(call.adjust)
    if fitted.tree[1].split and fitted.spec.honest is None:
        note += " These data chose the subgroups, and the intervals do not allow for that."
    elif fitted.tree[1].split:
        note += " The leaves show only the held-out subjects."
    return Leaves(
        caption,
        panel,
        str(call.survival.timevar),
        "Incidence" if fitted.spec.competing else "Survival",
        key,
        note=note,
    )


def draw_arms(
    fitted: TrialTree, call: TreatmentCall, options: Options, ax: Any, mfrow: Sequence[int] | None
) -> list[Axes]:
    """A panel for each leaf, with its rule and hazard ratio above and each arm's numbers at risk below."""
    leaves, names = fitted.tree.leaves, arm_names(call, options.labels)
    require_drawable(len(leaves))
    styles = {arm: dict(_STYLES[arm]) for arm in (TREATED, CONTROL)}
    for arm, style in styles.items():
        chosen = line_style(arm, options.colours, options.dashes)
        style |= {
            key: chosen[key]
            for key, given in (("color", options.colours), ("linestyle", options.dashes))
            if given
        }

    def title(node_id: int, width: int) -> str:
        ratio = _ratio_text(fitted, node_id, options.conf_level)
        if node_id == 1:
            return f"{call.whole.capitalize()}\n{ratio}"
        sample = "in the data that chose it" if fitted.spec.honest is None else "in held-out subjects"
        joint = " " if len(ratio + sample) <= width + 9 else "\n"
        return f"{leaf_title(fitted.tree, node_id, options.labels, width)}\n{ratio}{joint}{sample}"

    with house_style():
        panels = panel_axes(ax, len(leaves), mfrow, (4.4, 3.7))
        for leaf, panel in zip(leaves, panels, strict=True):
            font, groups = margins.fit_font(panel, 3 * options.risk_table), []
            for arm, style in styles.items():
                curve, gid = fitted.shown_curve(leaf.id, arm), f"{leaf.id} {arm}"
                if curve is not None:
                    draw_curve(panel, curve, gid, **options.of_curve(font), **style)
                groups.append(Group(wrap(call.arms[arm], 12, 1), style["color"], curve, gid))
            if leaf is leaves[0]:
                lines = [Line2D([], [], **style) for style in styles.values()]
                # In a small panel, long names would lie on the curves.
                small = margins.room(panel)[0] < 200
                texts = [wrap(call.arms[arm], 14, 1) if small else wrap(names[arm], 24, 2) for arm in styles]
                size = max(0.75 * font, margins.LEAST_FONT) if small else font
                panel.legend(
                    lines,
                    texts,
                    loc="upper left" if fitted.spec.competing else "lower left",
                    fontsize=size,
                    frameon=False,
                    borderpad=0,
                )
            margins.add_title(panel, partial(title, leaf.id), font)
            usual = "Cumulative incidence" if fitted.spec.competing else "Survival probability"
            ylabel = usual if options.ylabel is None else options.ylabel
            panel.set(ylim=options.ylim or (0, 1.03), ylabel=ylabel)
            time_axis(panel, _time_limits(fitted, options.scale), options, groups, font)
        if options.title:
            panels[0].figure.suptitle(options.title)
    return panels


def _ratio_text(fitted: TrialTree, node_id: int, conf_level: float = 0.95, joint: str = " ") -> str:
    group = fitted.group(node_id)
    if group.problem:
        return "no hazard ratio" if group.scale == "hr" else "no estimate"
    value, lower, upper = group.texts(conf_level, 2)
    return f"{SHORT_NAMES[group.scale]} {value}{joint}({lower} to {upper})"


def _time_limits(fitted: TrialTree, scale: float) -> tuple[float, float]:
    first, last = fitted.first_time / scale, fitted.last_time / scale
    return first, last + 0.02 * ((last - first) or 1)
