import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from longcart_py import LongCART, StabCat, StabCont
from longcart_py.data.longitudinal import read_visits
from longcart_py.longitudinal import model as module
from r_reference.ours import quietly
from r_reference.simulate import Longitudinal
from tests.support import shuffled

DESIGNS = {
    "balanced": {},
    "unbalanced": {"visits": (2, 8)},
    "some single visits": {"visits": (1, 3)},
    "large variance between": {"sd_subject": 30},
}


def summary(data, fixed="y ~ time + base"):
    return read_visits(data, "id", fixed).model.summary()


def mixedlm(data, reml, fixed="y ~ time + base"):
    with warnings.catch_warnings(action="ignore"):
        return smf.mixedlm(fixed, data, groups="id").fit(reml=reml, method="powell", xtol=1e-10, ftol=1e-14)


@pytest.mark.parametrize("design", DESIGNS)
def test_reml_agrees_with_statsmodels(design):
    data = Longitudinal(design, 60, **DESIGNS[design])()
    ours, theirs = summary(data), mixedlm(data, reml=True)
    assert ours.loglik == pytest.approx(theirs.llf, abs=1e-6)
    assert list(ours.coefficients.values()) == pytest.approx(theirs.fe_params.tolist(), rel=1e-5)
    assert ours.sd_subject**2 == pytest.approx(theirs.cov_re.iloc[0, 0], rel=1e-4)
    assert ours.sd_residual**2 == pytest.approx(theirs.scale, rel=1e-4)


@pytest.mark.parametrize("kind", ["no variance between", "single visits"])
def test_at_the_boundary_it_is_least_squares(kind):
    data = Longitudinal(kind, 60, visits=(1, 1) if kind == "single visits" else (4, 4))()
    if kind == "no variance between":
        data["y"] -= data.groupby("id")["y"].transform("mean")
    ours, theirs = summary(data), smf.ols("y ~ time + base", data).fit()
    assert ours.sd_subject == 0
    assert list(ours.coefficients.values()) == pytest.approx(theirs.params.tolist())
    assert ours.standard_errors == pytest.approx(theirs.bse.tolist())


def test_on_paper():
    # Balanced one-way layout: MSW = 2 and MSB = 32, so the variance between is (32 - 2) / 2.
    fit = summary(pd.DataFrame({"id": list("aabbcc"), "y": [0, 2, 4, 6, 8, 10]}), "y ~ 1")
    assert fit.parameters == pytest.approx({"(Intercept)": 5, "sd.subject": 15**0.5, "sd.residual": 2**0.5})


def test_the_cut_has_the_largest_likelihood_ratio_by_statsmodels():
    data = Longitudinal("cut", 60, 2, visits=(1, 5))().assign(age=lambda d: d["age"] // 6)
    out = LongCART(data, "id", "y ~ time + base", ["age"], minbucket=8, method="corrected").prune(depth=1)
    subjects = data.drop_duplicates("id")["age"]
    ratios = {
        cut: 2
        * (
            sum(mixedlm(side, False).llf for _, side in data.groupby(data["age"] < cut))
            - mixedlm(data, False).llf
        )
        for cut in subjects.unique()
        if 8 <= (subjects < cut).sum() <= 52
    }
    assert len(ratios) > 2
    assert out.Treeout["index"][0] == max(ratios, key=ratios.get)
    assert out.Treeout["improve"][0] == pytest.approx(max(ratios.values()), abs=1e-5)


def test_scores_against_whole_matrices(visits):
    fit = summary(visits, "y ~ time")
    beta, scores, information = np.array(list(fit.coefficients.values())), [], 0
    for _, rows in visits.groupby("id"):
        x = np.column_stack([np.ones(len(rows)), rows["time"]])
        precision = np.linalg.inv(fit.sd_subject**2 + fit.sd_residual**2 * np.eye(len(rows)))
        scores.append(x.T @ precision @ (rows["y"] - x @ beta))
        information += x.T @ precision @ x / 120
    sums = pd.DataFrame(scores).groupby(visits.groupby("id")["stage"].first().to_numpy()).sum()
    sizes = visits["stage"].value_counts()
    expected = sum(u @ np.linalg.solve(sizes[level] * information, u) for level, u in sums.iterrows())
    out = StabCat(visits, "id", "y ~ time", "stage")
    assert (out.statistic[0], out.pval) == pytest.approx((expected, stats.chi2.sf(expected, 6)))


def test_scanning_in_blocks_changes_nothing(visits, long_tree, monkeypatch):
    monkeypatch.setattr(module, "_BLOCK", 400)
    again = LongCART(visits, "id", "y ~ time", ["arm", "age", "marker", "stage"], method="corrected")
    pd.testing.assert_frame_equal(again.Treeout, long_tree.Treeout)


def test_row_order_and_the_kind_of_id_change_nothing(visits, long_tree):
    data = shuffled(visits).assign(id=lambda d: "p" + d["id"].astype(str))
    again = LongCART(data, "id", "y ~ time", ["arm", "age", "marker", "stage"], method="corrected")
    assert len(long_tree.Treeout) > 3
    pd.testing.assert_frame_equal(again.Treeout, long_tree.Treeout)


def test_corrected_p_values_ignore_the_origin_and_unit_of_time(visits):
    def pval(data):
        return StabCont(data, "id", "y ~ time + I(time^2)", "marker", method="corrected").pval

    assert pval(visits.assign(time=2024 + visits["time"] / 2)) == pytest.approx(pval(visits), rel=1e-5)


def test_only_the_corrected_categorical_test_has_its_level():
    samples = [Longitudinal(f"null/{i}", 200, 0)() for i in range(200)]
    with quietly():
        size = {
            m: np.mean([StabCat(d, "id", "y ~ time", "arm", method=m).pval < 0.05 for d in samples])
            for m in ("R", "corrected")
        }
    assert size["R"] == 0
    assert 0.02 <= size["corrected"] <= 0.09


def test_a_cut_that_makes_a_term_constant_is_not_taken(visits):
    out = LongCART(visits, "id", "y ~ time + arm + arm:time", ["arm", "age"], alpha=1, method="corrected")
    assert out.varnam == ["age"]
