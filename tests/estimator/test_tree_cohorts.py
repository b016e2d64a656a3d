"""The tree estimator with late entry, weights, gaps and competing events, and as it was released."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sksurv.nonparametric import cumulative_incidence_competing_risks, kaplan_meier_estimator

from longcart_py import DataWarning, InputError, SurvCART, load_gbsg2
from longcart_py.estimator import SurvCARTEstimator

TIMES = [0.3, 0.8, 2.0]


def cohort(n=600):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.normal(size=n), "b": rng.choice(list("uvw"), n), "c": rng.normal(size=n)})
    waits = rng.exponential([np.full(n, 3), np.exp(-data["a"] - (data["b"] == "u")), np.exp(1 + data["c"])])
    entry = rng.uniform(0, 0.3, n) * (rng.random(n) < 0.5)
    return data.assign(
        entry=entry,
        time=entry + waits.min(axis=0),
        status=waits.argmin(axis=0),
        event=waits.argmin(axis=0) == 1,
        w=rng.integers(1, 4, n),
    )


DATA = cohort()
X, Y = DATA[["a", "b", "c"]], DATA[["event", "time"]]


@pytest.mark.parametrize(
    "options",
    [{}, {"competing": [2]}, {"competing": [1], "event_ind": 2, "split_on": "hazard"}, {"maxdepth": 1}],
    ids=str,
)
@pytest.mark.parametrize("weight_type", ["sampling", "frequency"])
def test_all_options_reach_the_tree(options, weight_type):
    data = DATA.assign(a=DATA["a"].mask(DATA.index % 7 == 0))
    status = "status" if "competing" in options else "event"
    options = options | {"missing": "route", "weight_type": weight_type}
    out = SurvCART(data, None, "time", status, list(X), entry="entry", weights="w", **options)
    model = SurvCARTEstimator(**options).fit(data[list(X)], data[["entry", "time", status]], data["w"])
    assert len(out.Treeout) == 3 if "maxdepth" in options else len(out.Treeout) >= 3
    pd.testing.assert_frame_equal(model.result_.Treeout, out.Treeout)
    for start in (None, 0.25):
        found = model.predict_survival_function(data[list(X)], times=TIMES, start=start)
        assert (found == out.predict_survival(data, TIMES, start=start)).all(axis=None)


def test_entry_gives_truncated_curves():
    model = SurvCARTEstimator(maxdepth=1).fit(X, Y, entry=DATA["entry"])
    leaf = DATA[model.apply(X) == 2]
    time, survival = kaplan_meier_estimator(leaf["event"], leaf["time"], leaf["entry"])
    assert model.predict_survival_function(leaf[list(X)][:1], times=time)[0] == pytest.approx(survival)


@pytest.mark.parametrize("start", [None, 0.25])
def test_the_hazard_sums_events_over_those_at_risk(start):
    model = SurvCARTEstimator(maxdepth=0).fit(X, Y, DATA["w"], entry=DATA["entry"])
    entry, time, w = DATA["entry"], DATA["time"], DATA["w"]
    events = DATA[DATA["event"] & time.between(start or 0, 0.8)]
    expected = sum(row.w / w[(entry < row.time) & (row.time <= time)].sum() for row in events.itertuples())
    assert model.predict_cumulative_hazard_function(X[:1], times=0.8, start=start) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:Used as asked")
def test_a_start_that_a_node_never_reaches():
    x, y = [[0]] * 30 + [[1]] * 30, pd.DataFrame({"event": True, "time": range(1, 61)})
    model = SurvCARTEstimator().fit(x, y)
    with pytest.warns(DataWarning, match="until 41 in the nodes of 2 of the rows"):
        found = model.predict_survival_function([[0], [0], [1]], times=50, start=41)
    np.testing.assert_allclose(found.ravel(), [np.nan, np.nan, 0.5])


def test_entry_in_y_follows_the_folds():
    y = DATA[["time", "entry", "event"]].to_records(index=False)
    first = cross_val_score(SurvCARTEstimator(), X, y, cv=2)[0]
    model = SurvCARTEstimator().fit(X[300:], Y[300:], entry=DATA["entry"][300:])
    assert first == model.score(X[:300], Y[:300], entry=DATA["entry"][:300]) != model.score(X[:300], Y[:300])


def test_frequency_weights_are_repeated_rows():
    rows = DATA.index.repeat(DATA["w"])
    model = SurvCARTEstimator(weight_type="frequency").fit(X, Y, DATA["w"])
    assert model.predict(X) == pytest.approx(SurvCARTEstimator().fit(X.loc[rows], Y.loc[rows]).predict(X))


def test_incidences_are_scikit_survivals():
    model = SurvCARTEstimator(competing=[2], maxdepth=1).fit(X, DATA[["time", "status"]])
    leaf = DATA[model.apply(X) == 3]
    time, (either, *each) = cumulative_incidence_competing_risks(leaf["status"].to_numpy(), leaf["time"])
    row = leaf[list(X)][:1]
    assert model.predict_incidence(row, time)[0] == pytest.approx(each[0])
    assert model.predict_incidence(row, time, cause=2)[0] == pytest.approx(each[1])
    assert model.predict_survival_function(row, times=time)[0] == pytest.approx(1 - either)
    later = [model.predict_incidence(row, 2, cause=cause, start=0.2) for cause in (1, 2)]
    assert sum(later) == pytest.approx(1 - model.predict_survival_function(row, times=2, start=0.2))


@pytest.mark.parametrize("split_on", ["incidence", "hazard"])
def test_the_score_with_competing_events(split_on):
    y = DATA[["time", "status"]].replace({"status": {0: "alive", 1: "relapse", 2: "died"}})
    model = SurvCARTEstimator(event_ind="relapse", competing=["died"], split_on=split_on).fit(X, y)
    risk, time, status = model.predict(X), DATA["time"].to_numpy(), DATA["status"].to_numpy()
    pairs = (status == 1)[:, None] & ((time[:, None] < time) | ((status == 2) & (split_on == "incidence")))
    assert model.score(X, y) == pytest.approx((np.sign(risk[:, None] - risk)[pairs].mean() + 1) / 2)


@pytest.mark.parametrize(
    ("options", "y", "entry", "message"),
    [
        ({}, Y, DATA["time"], "entry is at or after the time"),
        ({}, DATA[["entry", "time", "event"]], DATA["entry"], "given twice"),
        ({}, DATA[["w", "time", "event"]], None, '"entry" or "start"'),
        ({}, DATA[["time", "status"]], None, r"competing=\["),
        ({"competing": [3]}, DATA[["time", "status"]], None, "which column is the status"),
        ({"competing": [1, 2]}, DATA[["time", "status"]], None, "competing"),
        ({"method": "R"}, Y, DATA["entry"], "entry"),
        ({"maxdepth": -1}, Y, None, "maxdepth"),
    ],
)
def test_bad_input(options, y, entry, message):
    with pytest.raises(InputError, match=message):
        SurvCARTEstimator(**options).fit(X, y, entry=entry)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_an_estimator_pickled_by_the_first_release():
    """The file holds one fitted to GBSG2's first 200 rows, its score there, and its predictions for six."""
    then, data = pickle.loads(Path(__file__).with_name("released.pickle").read_bytes()), load_gbsg2()
    x, y = data[then["estimator"].feature_names_in_][:200], data[["cens", "time"]][:200]
    for model in (then["estimator"], pickle.loads(pickle.dumps(then["estimator"]))):
        assert model.get_params() == SurvCARTEstimator(alpha=0.3, tgvars={"age": 1}).get_params()
        assert model.apply(x[:6]).tolist() == then["node"]
        assert model.predict(x[:6]) == pytest.approx(then["risk"])
        assert model.predict_survival_function(x[:6], times=[365, 1500]) == pytest.approx(
            np.array(then["survival"])
        )
        assert model.score(x, y) == pytest.approx(then["score"])
        assert model.predict_cumulative_hazard_function(x[:1])[0](1825) > 0.5
        assert "pnodes" in str(model.result_)
    assert then["functions"][0]([365, 1500]) == pytest.approx(then["survival"][0])
    assert clone(model).fit(x, y).score(x, y) > 0.6
