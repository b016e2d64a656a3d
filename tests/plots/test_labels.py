"""Names, units and fonts."""

import warnings

import pyreadstat
import pytest
from matplotlib.font_manager import findfont, get_font

from longcart_py import (
    DataWarning,
    InputError,
    KMPlot,
    LongCARTWarning,
    ProfilePlot,
    SurvCART,
    load,
    plot,
    read_table,
    text,
)
from longcart_py.plots import lettering
from longcart_py.plots.tree import parts
from tests.plots.reading import by_gid
from tests.support import deep_tree, fit, groups, sixteen_leaves


def test_labels_come_from_the_file_unless_they_are_given(gbsg2):
    gbsg2.attrs["labels"] = {"horTh": "Tamoxifen", "time": "Days"}
    out = SurvCART(gbsg2, timevar="time", censorvar="cens", gvars=["horTh"])
    cases = [
        (None, "Tamoxifen", "Days"),
        ({"horTh": "Therapy", "unused": "Other"}, "Therapy", "Days"),
        ({"time": None}, "Tamoxifen", "time"),
        (False, "horTh", "time"),
    ]
    for labels, name, time in cases:
        tree, curves = plot(out, labels=labels), KMPlot(out, labels=labels)
        text(out, all=True)
        assert by_gid(tree, "rule 2")[0].get_text() == f"{name} = no"
        assert by_gid(tree, "node 1")[0].get_text().splitlines()[::2] == [name, "n = 686"]
        assert curves.get_legend().texts[1].get_text() == f"Node 3: {name} = yes"
        assert tree.child_axes[1].get_xlabel() == curves.get_xlabel() == time
    assert KMPlot(out, overlay=False)[0].get_title() == "Node 2: Tamoxifen = no"
    assert out.rules()["rule"][0] == "horTh in {no}"


@pytest.mark.parametrize("kind", ["sav", "dta", "xport"])
def test_labels_of_spss_stata_and_sas_files_reach_the_figures_of_a_saved_tree(kind, tmp_path):
    write, path = getattr(pyreadstat, f"write_{kind}"), tmp_path / f"trial.{kind.replace('xport', 'xpt')}"
    write(groups([0.0, 1.0], [1, 5]), str(path), column_labels={"x": "Dose (mg)", "time": "Weeks"})
    fit(read_table(path)).save(tmp_path / "tree.json")
    ax = KMPlot(load(tmp_path / "tree.json"))
    assert (ax.get_xlabel(), ax.get_legend().texts[1].get_text()) == ("Weeks", "Node 3: Dose (mg) = 1")


def test_labels_of_profiles(long_tree):
    out = long_tree.prune(depth=1)
    labels = {"y": "Score", "time": "Weeks", out.varnam[0]: "First"}
    for panel in (ProfilePlot(out, "time", labels=labels)[0], plot(out, labels=labels).child_axes[0]):
        assert (panel.get_xlabel(), panel.get_ylabel()) == ("Weeks", "Score")
    assert ProfilePlot(out.as_r(), "time", labels=labels)[0].get_title().startswith("Node 2: First")


def test_bad_labels(appendix_d):
    with pytest.raises(InputError, match="must map column names"):
        plot(appendix_d, labels=["Age"])
    with pytest.raises(InputError, match="must hold text, and does not for 'age'"):
        KMPlot(appendix_d, labels={"age": 3})
    with pytest.warns(DataWarning, match="'horth', which is not used. Did you mean 'horTh'"):
        plot(appendix_d.prune(depth=0), labels={"horth": "Therapy"})


def test_a_character_that_the_font_lacks_is_taken_from_another():
    arc = "\N{ARC}"  # matplotlib brings fonts that have it, but its usual one has not
    assert not get_font(findfont("DejaVu Sans")).get_char_index(ord(arc))
    ax = KMPlot(fit(groups([0, 1], [1, 5])), labels={"x": arc, "time": f"{arc}\tdays"})
    ax.figure.canvas.draw()  # a missing glyph would warn
    assert ax.get_xlabel() == f"{arc} days"


@pytest.mark.parametrize("has_placeholders", [True, False])
def test_characters_that_no_font_has_get_one_hint(tmp_path, monkeypatch, has_placeholders):
    if not has_placeholders:
        monkeypatch.setattr(lettering, "_PLACEHOLDERS", "No such font")
    out, labels = fit(groups([0, 1], [1, 5])), {"x": "\u0378\u0379", "time": "\u0380"}  # unassigned codes
    for draw in (
        lambda: KMPlot(out, labels=labels).figure.savefig(tmp_path / "curves.pdf"),
        lambda: out.report(tmp_path / "report.html", labels=labels),
    ):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            draw()
        assert [note.category for note in caught] == [LongCARTWarning]
        assert "(U+0380), so figures show placeholders. Install a font" in str(caught[0].message)


def test_wide_characters_fold_sooner():
    assert lettering.wrap("年" * 12, 20).splitlines() == ["年" * 10, "年" * 2]


def test_the_pieces_of_a_tree_hold_each_split_and_leaf_once(appendix_d):
    assert parts(appendix_d.tree, 6) == [list(appendix_d.tree.nodes)]
    for tree in (appendix_d.tree, sixteen_leaves().tree, deep_tree(12)[1].tree):
        pieces = parts(tree, 5)
        assert all(3 <= len(piece) <= 9 for piece in pieces)
        assert sorted(node.id for piece in pieces for node in piece[1:]) == sorted(tree.position)[1:]
