import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sksurv.metrics import concordance_index_censored
from statsmodels.duration.survfunc import SurvfuncRight

from longcart_py import DataWarning, InputError
from longcart_py.survival.concordance import concordance
from tests.support import fit, groups

NEW = pd.DataFrame({"pnodes": [1, 20, 20, np.nan], "progrec": [200, 0, np.nan, 5]}, index=list("dcba"))


def kaplan_meier(data, time):
    km = SurvfuncRight(data["time"], data["cens"])
    return km.surv_prob[km.surv_times <= time][-1]


@pytest.mark.filterwarnings("ignore:Follow-up ends")
def test_a_row_gets_the_curve_of_the_deepest_node_it_reaches(appendix_d, gbsg2):
    assert appendix_d.apply(NEW).tolist() == [9, 6, 3, 1]
    rules = ["pnodes < 4 and progrec >= 90", "pnodes >= 10 and progrec < 25", "pnodes >= 10", "age > 0"]
    survival = appendix_d.predict_survival(NEW, [1000, 0, 1e6])
    assert survival.index.tolist() == list("dcba")
    assert survival[1000].tolist() == pytest.approx([kaplan_meier(gbsg2.query(rule), 1000) for rule in rules])
    assert survival[0].tolist() == [1] * 4
    assert survival[1e6].tolist() == pytest.approx([kaplan_meier(gbsg2.query(rule), 1e6) for rule in rules])


def test_predict_keeps_every_row_and_leaves_the_unrouted_missing(appendix_d):
    predicted = appendix_d.predict(NEW)
    assert predicted["node"].tolist() == [9, 6, pd.NA, pd.NA]
    assert predicted["median.T"].tolist() == pytest.approx([np.nan, 515, np.nan, np.nan], nan_ok=True)
    assert list(predicted) == [*NEW, "node", "median.T", "median.C", "Q1.T", "Q3.T", "Q1.C", "Q3.C"]
    assert appendix_d.predict(NEW.iloc[:0]).shape == (0, 9)
    assert appendix_d.predict_survival(NEW.iloc[:0], [1, 2]).shape == (0, 2)


def test_predict_does_not_overwrite_columns(appendix_d):
    with pytest.warns(DataWarning, match="already has 'node'"):
        predicted = appendix_d.predict(NEW.assign(node="mine"))
    assert predicted.loc["d", ["node.x", "node.y"]].tolist() == ["mine", 9]


def test_with_no_censoring_the_restricted_mean_is_a_mean():
    data = groups([0, 1], [1, 5])
    expected = data["time"].clip(upper=2).groupby(data["x"]).transform("mean")
    assert fit(data).predict_rmst(data, 2).tolist() == pytest.approx(expected.tolist())


def test_risk_is_higher_for_worse_and_one_for_everyone(appendix_d):
    risk = appendix_d.predict_risk(NEW)
    assert risk["d"] < risk["a"] == pytest.approx(1)
    assert risk["a"] < risk["b"] < risk["c"]


def test_the_default_horizon_is_the_longest_follow_up():
    data = groups([0, 1], [1, 5])
    data.loc[data["time"].idxmax(), "status"] = 0  # so that the curve is still above 0 there
    assert fit(data).predict_rmst(data).tolist() == pytest.approx(
        data.groupby("x")["time"].transform("mean").tolist()
    )


def test_risk_is_observed_over_expected_events():
    data = groups([0, 1], [1, 5])
    hazard = (1 / data["time"].rank(ascending=False))[data["time"].sort_values().index].cumsum()
    expected = 1 / hazard.groupby(data["x"]).mean()
    assert fit(data).predict_risk(data).tolist() == pytest.approx(expected[data["x"]].tolist())


def test_memory_follows_the_requested_times():
    data = groups([0, 1], [1, 5], 10_000)
    out = fit(data)
    tracemalloc.start()
    out.predict_survival(data, [1, 2, 3])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * len(data) * 3 * 8


@pytest.mark.parametrize("times", ["soon", [1, np.nan], [[1], [2]]])
def test_bad_times(appendix_d, times):
    with pytest.raises(InputError, match="times must be"):
        appendix_d.predict_survival(NEW, times)


def test_concordance_agrees_with_scikit_survival():
    rng = np.random.default_rng(2)
    time, event, risk = rng.integers(1, 20, 300), rng.uniform(size=300) < 0.6, rng.integers(0, 5, 300) / 2
    assert concordance(time, event, risk) == pytest.approx(concordance_index_censored(event, time, risk)[0])
