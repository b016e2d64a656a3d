"""Both arms' curves, and the forest plot."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

from longcart_py import InputError, KMPlot, TreatmentTree, load_gbsg2, plot
from r_reference.ours import quietly
from tests.plots.reading import assert_apart, by_gid, counts, height_at, slow_risks

DATA = load_gbsg2().rename(columns={"cens": "status"}).assign(rich=lambda data: data["progrec"] > 21)
# coxph's hazard ratios and intervals: in the whole trial, at progrec <= 21, and above.
RATIOS = {1: (0.695, 0.544, 0.888), 2: (0.904, 0.652, 1.254), 3: (0.515, 0.354, 0.749)}


def grow(data=DATA, **options):
    return TreatmentTree(data, "time", "status", "horTh", ["rich"], alpha=1, **options)


@pytest.fixture(scope="module")
def fit():
    return grow()


def arms():
    for (rich, arm), rows in DATA.groupby(["rich", DATA["horTh"] == "yes"]):
        yield 2 + rich, int(arm), rows


def test_each_leaf_has_both_arms_curves(fit):
    tree, panels = plot(fit), KMPlot(fit, xscale=365, xticks=[0, 2, 5], labels={"horTh": "Tamoxifen"})
    for node, arm, rows in arms():
        survival, gid = slow_risks(rows, 1500)[0], f"curve {node} {arm}"
        assert height_at(by_gid(tree.child_axes[node - 2], gid)[0], 1500) == pytest.approx(survival)
        assert height_at(by_gid(panels[node - 2], gid)[0], 1500 / 365) == pytest.approx(survival)
        assert counts(panels[node - 2], f"{node} {arm}") == {
            t: sum(rows["time"] >= 365 * t) for t in (0, 2, 5)
        }
    keys = {
        tree: ["yes (treated)", "no (control)"],
        panels[0]: ["Tamoxifen = yes", "Tamoxifen = no"],
    }
    for ax, names in keys.items():
        legend, curves = ax.get_legend(), (ax.child_axes or [ax])[0]
        assert [entry.get_text() for entry in legend.texts] == names
        drawn = [by_gid(curves, f"curve 2 {arm}")[0].get_color() for arm in (1, 0)]
        assert [line.get_color() for line in legend.legend_handles] == drawn
    caption = ["Node 2", f"n = 281, events = {sum(DATA['status'][~DATA['rich']])}", "HR 0.90 (0.65 to 1.25)"]
    assert by_gid(tree, "leaf 2")[0].get_text().splitlines()[:3] == caption
    assert "HR 0.90 (0.65 to 1.25)" in panels[0].get_title()


def test_the_forest_plot_has_coxs_ratios_and_the_counts(fit):
    ax = fit.forest_plot()
    (panel,) = ax.child_axes
    for node, (ratio, *limits) in RATIOS.items():
        (mark,), (interval,) = by_gid(panel, f"mark {node}"), by_gid(panel, f"interval {node}")
        assert [*mark.get_xdata(), *interval.get_xdata()] == pytest.approx([ratio, *limits], abs=5e-4)
        assert mark.get_ydata()[0] == by_gid(ax, f"rule {node}")[0].get_position()[1]
    for node, arm, rows in arms():
        assert by_gid(ax, f"counts {node} {arm}")[0].get_text() == f"{rows['status'].sum()} / {len(rows)}"
    assert by_gid(ax, "ratio 2")[0].get_text() == "0.90 (0.65 to 1.25)"
    narrow = by_gid(fit.forest_plot(0.5).child_axes[0], "interval 2")[0].get_xdata()
    assert np.ptp(np.log(narrow)) == pytest.approx(np.log(1.254 / 0.652) * 0.6745 / 1.96, abs=1e-3)


def test_every_figure_says_whose_data_gave_its_intervals(fit):
    for out, claim in ((fit, "data (that )?chose"), (grow(honest=0.5), "held-out|others estimate")):
        notes = [by_gid(ax, "note")[0].get_text() for ax in (plot(out), out.forest_plot())]
        for note in [*notes, KMPlot(out)[1].get_title()]:
            assert re.search(claim, " ".join(note.split()))


def test_a_leaf_with_no_estimate_shows_none():
    held_out = grow(honest=0.5).fitted.follow_up(3, 1).time
    silenced = DATA["rich"] & (DATA["horTh"] == "yes") & DATA["time"].isin(held_out)
    with quietly():
        out = grow(DATA.assign(status=DATA["status"].mask(silenced, 0)), honest=0.5)
    ax = out.forest_plot()
    assert by_gid(ax, "ratio 3")[0].get_text() == "no estimate"
    assert by_gid(ax.child_axes[0], "mark 3") == []
    assert by_gid(plot(out), "leaf 3")[0].get_text().endswith("no hazard ratio")


def test_on_the_users_own_axes_with_dollars():
    bad = "$\\bad{$"
    out = grow(DATA.assign(horTh=DATA["horTh"].map({"no": "placebo", "yes": bad})))
    figure, axes = plt.subplots(2, 2)
    labels = {"rich": bad, "horTh": bad}
    assert plot(out, ax=axes[0, 0], labels=labels) is axes[0, 0]
    assert out.forest_plot(ax=axes[0, 1], labels=labels) is axes[0, 1]
    panels = KMPlot(out, ax=axes[1], labels=labels)
    panels[0].get_legend().remove()  # it lies inside its axes
    assert_apart(*panels)
    assert plt.get_fignums() == [figure.number]


@pytest.mark.parametrize("option", [{"type": 2}, {"start": 5}, {"stacked": True}, {"cause": 1}])
def test_what_arms_lack_is_refused(fit, option):
    with pytest.raises(InputError, match=next(iter(option))):
        KMPlot(fit, **option)
