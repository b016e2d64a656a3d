"""What R scripts type, and the fits that they saved. tests/fixtures/write_fits.R makes those."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import longcart_py as lc

FIXTURES = Path(__file__).parents[1] / "fixtures"


def curves(ax):
    return [line for line in ax.lines if (line.get_gid() or "").startswith("curve")]


def test_summary_adds_the_leaves_to_the_print(appendix_d):
    text = repr(lc.summary(appendix_d))
    assert text.startswith(str(appendix_d))
    assert all(words in text for words in appendix_d.rules()["summary"])
    with pytest.raises(lc.InputError, match="describe"):
        lc.summary(appendix_d.ds)


def test_a_title_and_the_size_of_labels(appendix_d):
    usual = lc.plot(appendix_d).texts[0].get_fontsize()
    ax = lc.plot(appendix_d, main="Cost in $ and $", cex=0.8)
    assert (ax.texts[0].get_fontsize(), ax.texts[-1].get_text()) == (
        pytest.approx(0.8 * usual),
        "Cost in $ and $",
    )
    assert not ax.texts[-1].get_parse_math()
    for _ in range(2):
        assert lc.text(appendix_d, cex=0.5)[0].get_fontsize() == pytest.approx(0.5 * usual)


def test_curves_in_r_s_colours_and_line_types(appendix_d):
    ax = lc.KMPlot(appendix_d, col=[1, 2, 3], lty=[1, "dashed"], fun="event", **{"break.time.by": 730})
    assert [to_hex(line.get_color()) for line in curves(ax)[:4]] == [
        "#000000",
        "#df536b",
        "#61d04f",
        "#000000",
    ]
    assert [line.get_linestyle() for line in curves(ax)[:3]] == ["-", "--", "-"]
    assert ax.get_xticks().tolist() == [0, 730, 1460, 2190]
    assert curves(ax)[0].get_ydata() == pytest.approx(1 - curves(lc.KMPlot(appendix_d))[0].get_ydata())


@pytest.mark.parametrize(
    ("function", "arguments", "advice"),
    [
        (lc.KMPlot, {"pval": True}, "the data chose these leaves"),
        (lc.KMPlot, {"fun": "cumhaz"}, r"-numpy\.log"),
        (lc.KMPlot, {"palette": "jco"}, "Write col="),
        (lc.KMPlot, {"lty": 9}, "lty must be one of"),
        (lc.KMPlot, {"break_time_by": 1}, "longer step"),
        (lc.KMPlot_SurvCART, {"risk.tabel": True}, "Did you mean 'risk_table'"),
        (lc.text, {"digits": 2}, "cut_step"),
        (lc.plot, {"font": 2}, "matplotlib axes"),
    ],
)
def test_other_arguments_are_answered(appendix_d, function, arguments, advice):
    with pytest.raises(lc.InputError, match=advice):
        function(appendix_d, **arguments)


def test_a_probability_of_success_is_a_number_in_arithmetic():
    result = lc.succ_ia_betabinom_one(50, 30, 20, 0.5)
    p = result.ppos
    assert [100 * result, 1 - result, result / 2, result + result, result**2] == [
        100 * p,
        1 - p,
        p / 2,
        2 * p,
        p**2,
    ]
    assert (round(result, 2), f"{result:.1%}", result > p / 2, result < p / 2) == (
        round(p, 2),
        f"{p:.1%}",
        True,
        False,
    )


def loaded(name):
    with pytest.warns(lc.DataWarning, match="R shows its cuts rounded") as caught:
        out = lc.load(FIXTURES / name)
    return out, str(caught[0].message)


def test_a_survival_fit_from_r_is_our_fit_of_the_same_call(tmp_path):
    out, note = loaded("survival-fit.rds")
    own = lc.SurvCART(
        out.ds, "id", "time", "dead", ["edema", "stage", "albumin"], [0, 0, 1], cens_dist="exponential"
    )
    assert "albumin < 3.56 as 4; albumin < 3.2 as 3" in note
    assert f"{(own.apply(out.ds) != own.as_r().predict(out.ds)['node']).sum()} rows of the 312" in note
    pd.testing.assert_frame_equal(out.as_r().Treeout, own.as_r().Treeout)
    pd.testing.assert_frame_equal(out.predict_survival(out.ds, 1000), own.predict_survival(out.ds, 1000))
    assert (str(out), len(out.plot().child_axes)) == (str(own), 5)
    out.save(tmp_path / "tree.json")
    with pytest.raises(lc.InputError, match="cannot be repeated"):
        lc.load(tmp_path / "tree.json").validate(data=out.ds)


def test_a_longitudinal_fit_from_r_is_our_fit_of_the_same_call():
    out, _ = loaded("longitudinal-fit.rds")
    with pytest.warns(lc.RMethodWarning):
        own = lc.LongCART(out.data, "id", "lb ~ yr", ["age", "trt"], [1, 0], alpha=0.5)
    pd.testing.assert_frame_equal(out.as_r().Treeout, own.as_r().Treeout)
    assert np.allclose(out.predict(out.data)["predval"], own.predict(out.data)["predval"])


def test_a_file_that_holds_no_whole_fit_says_what_it_lacks(tmp_path):
    raw = gzip.decompress((FIXTURES / "survival-fit.rds").read_bytes())
    for old, new, message in [
        (b"\x02ds", b"\x02xx", "lacks 'ds'"),
        (b"SurvCART", b"Survcart", "holds 0 fits"),
    ]:
        (tmp_path / "fit.rds").write_bytes(raw.replace(old, new))
        with pytest.raises(lc.InputError, match=message):
            lc.load(tmp_path / "fit.rds")
