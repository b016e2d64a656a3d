from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest

from longcart_py import InputError, KMPlot, LongCART, ProfilePlot, plot, succ_ia, text
from tests.plots.reading import by_gid
from tests.support import fit, groups, sixteen_leaves


def assert_legible(ax):
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(*box.min) and ax.figure.bbox.contains(*box.max) for box in boxes)
    assert min(label.get_fontsize() for label in ax.texts) >= 8


def test_the_tree_is_complete_and_text_does_no_harm(appendix_d):
    ax = plot(appendix_d, compress=True)
    labels = [label.get_text() for label in ax.texts]
    assert {"pnodes < 10", "progrec ≥ 25", "progrec\np = 0.039"} <= set(labels)
    assert "n = 239, events = 91" in by_gid(ax, "leaf 8")[0].get_text()
    assert len(ax.child_axes) == 6
    assert [label.get_text() for label in text(appendix_d, use_n=True)] == labels
    assert len(plt.get_fignums()) == 1
    text(appendix_d, all=True, splits=False)
    assert by_gid(ax, "node 2")[0].get_text().endswith("n = 583")
    assert not by_gid(ax, "rule 2")[0].get_visible()


@pytest.mark.parametrize("options", [{}, {"compress": True}, {"uniform": True, "branch": 0, "margin": 0.1}])
def test_trees_of_1_and_16_leaves_are_legible(appendix_d, long_tree, options):
    assert len(sixteen_leaves().tree.leaves) == 16
    for out in (appendix_d.prune(depth=0), appendix_d, sixteen_leaves(), long_tree):
        assert_legible(plot(out, **options))


def test_the_at_risk_table_counts_times_of_at_least_the_tick(appendix_d, gbsg2):
    ax = KMPlot.SurvCART(appendix_d, scale_time=365, xticks=[0, 2, 515 / 365])
    times = gbsg2.query("pnodes >= 10 and progrec < 25")["time"]
    cells = by_gid(ax, "at risk 6")
    assert [int(cell.get_text()) for cell in cells] == [(times >= day).sum() for day in (0, 730, 515)]
    assert [cell.xy[0] for cell in cells] == ax.get_xticks().tolist()
    assert "Node 10: 4 ≤ pnodes < 10 & progrec < 56" in [label.get_text() for label in ax.get_legend().texts]
    assert_legible(KMPlot(appendix_d))


def test_sixteen_curves_can_be_told_apart():
    ax = KMPlot(sixteen_leaves(), mark_time=False, conf_int=False)
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 16
    assert not ax.collections
    assert_legible(ax)


def test_drawing_on_given_axes(appendix_d):
    figure, axes = plt.subplots(2, 4)
    assert plot(appendix_d, ax=axes[0, 0]) is axes[0, 0]
    assert KMPlot(appendix_d, 2, ax=axes[0, 1]) is axes[0, 1]
    assert KMPlot(appendix_d, overlay=False, ax=axes.ravel()[2:]) == list(axes.ravel()[2:])
    assert plt.get_fignums() == [figure.number]


def test_panels_grow_past_mfrow(appendix_d):
    panels = KMPlot(appendix_d, overlay=False, mfrow=(2, 2), xlab="Year")
    assert [panel.get_subplotspec().get_geometry()[:2] for panel in panels] == [(3, 2)] * 6


def test_dollars_stay_dollars():
    out = fit(groups(["$\\bad{$", "_b"], [1, 5]).rename(columns={"x": "$x^$"}), ["$x^$"])
    for ax in (plot(out), KMPlot(out, xlab="$\\no$"), KMPlot(out, overlay=False, main="$\\no$")[0]):
        ax.figure.canvas.draw()  # parsed as mathematics, any of these would raise
    assert by_gid(plot(out), "rule 2")[0].get_text() == "$x^$ = $\\bad{$"


def test_profiles(visits):
    out = LongCART(visits, "id", "y ~ time + time2 + base", ["age"], method="corrected")
    panels = ProfilePlot.LongCART(out, "time", [1, 2], {"base": 3}, sg_title=2)
    time, mean = panels[1].lines[0].get_data()
    b = out.parameters.loc[out.tree.leaves[1].id]
    assert mean == pytest.approx(b["(Intercept)"] + b["time"] * time + b["time2"] * time**2 + 3 * b["base"])
    assert (time[0], time[-1], panels[1].get_title()) == (
        visits["time"].min(),
        visits["time"].max(),
        "Subgroup 2",
    )
    assert panels[0].get_ylim() == panels[1].get_ylim()
    assert "time2" in plot(out).child_axes[0].texts[0].get_text()
    assert plot(out, timevar_power=[1, 2]).child_axes[0].get_xlabel() == "time"


def test_the_predictive_density_has_area_one():
    ax = succ_ia("surv", 2, D=400, d=200, hr_ia=0.8).plot()
    x, y = ax.lines[0].get_data()
    assert ax.get_xscale() == "log"
    assert y.sum() * np.diff(np.log(x))[0] == pytest.approx(1, abs=1e-3)


def test_bad_calls(appendix_d, long_tree):
    calls = {
        "result of SurvCART or TreatmentTree, not LongCARTResult": lambda: KMPlot(long_tree),
        "without as_r": lambda: plot(appendix_d.as_r()),
        "type must be": lambda: KMPlot(appendix_d, 365.25),
        "conf_type must be": lambda: KMPlot(appendix_d, conf_type="loglog"),
        "col must hold": lambda: KMPlot(appendix_d, col=["gray50"]),
        "xticks must be": lambda: KMPlot(appendix_d, xticks="auto"),
        "xlim must be": lambda: KMPlot(appendix_d, xlim=(5, 1)),
        "each of the 6 leaves": lambda: KMPlot(appendix_d, overlay=False, ax=plt.gca()),
        "no column 'week'": lambda: ProfilePlot(long_tree, "week"),
        "has 3 values": lambda: ProfilePlot(long_tree, "time", [1, 2, 3]),
    }
    for message, call in calls.items():
        with pytest.raises(InputError, match=message):
            call()


def test_a_long_name_keeps_its_cut():
    name = "On a scale from nothing to very much, how much pain did the patient report at the first visit"
    ax = plot(fit(groups([1, 2.5], [1, 5]).rename(columns={"x": name}), [name]))
    assert by_gid(ax, "rule 3")[0].get_text().endswith("≥ 2.5")
    assert_legible(ax)
