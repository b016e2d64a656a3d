"""The predictive distributions behind a probability of success."""

from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from longcart_py._arrays import Floats, Ints
from longcart_py.plots.style import DASHES, FAINT, house_style, line_style, single_axes


def draw_predictive(
    quantity: str,
    curves: Mapping[str, tuple[Floats | Ints, Floats]],
    boundary: float | None,
    logarithmic: bool,
    title: str,
    ax: Axes | None,
) -> Axes:
    """Densities with the `boundary` of success or, if there is none, probabilities of counts."""
    with house_style():
        ax = single_axes(ax, (7, 4.8))
        marker = "o" if boundary is None else ""
        for index, (name, (x, y)) in enumerate(curves.items()):
            style = line_style(index)
            style["linestyle"] = DASHES[index]
            ax.plot(x, y, marker=marker, markersize=3, label=name, gid=f"predictive {index}", **style)
        if boundary is None:
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        else:
            ax.axvline(boundary, color=FAINT, linewidth=1, linestyle=":", label="Boundary of success")
        if logarithmic:
            ax.set_xscale("log")
            low, high = ax.get_xlim()
            ax.xaxis.set_major_locator(MaxNLocator(7) if high < 8 * low else LogLocator(subs=(1, 2, 5)))
            ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            ax.xaxis.set_minor_locator(NullLocator())
        height = (
            "Probability" if boundary is None else "Density of the logarithm" if logarithmic else "Density"
        )
        ax.set(xlabel=quantity, ylabel=height, ylim=(0, None))
        ax.set_title(title, loc="left", fontsize=9)
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3, frameon=False, fontsize=9)
    return ax
