"""What the forest predicts, against sums done the slow way."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import tqdm
from distributed import Client
from joblib import parallel_config
from joblib.parallel import ThreadingBackend
from sksurv.metrics import concordance_index_censored
from sksurv.nonparametric import nelson_aalen_estimator

from longcart_py import DataWarning, InputError, load_gbsg2
from longcart_py.estimator import SurvCARTForest, SurvivalFunction, functions
from longcart_py.forest import growing as forest_growing
from longcart_py.forest import predicting as forest_predicting
from longcart_py.forest.growing import chances, draw
from tests.support import COVARIATES

DATA = load_gbsg2().assign(time=lambda data: data["time"] // 30)  # months, for ties
X = DATA[COVARIATES].mask(np.random.default_rng(0).random((len(DATA), len(COVARIATES))) < 0.05)
Y = DATA[["cens", "time"]]
TIME, EVENT = DATA["time"].to_numpy(), DATA["cens"].to_numpy() == 1


def in_bag(model):
    """Whether each tree, in a column, drew each row of X."""
    drawn = TIME.argsort(kind="stable")[model.forest_.rows]
    return np.array([np.isin(np.arange(len(X)), rows) for rows in drawn]).T


def votes(model, row, trees):
    """The weight that some trees give each row of X as a neighbour of one of them."""
    leaves, weight = model.apply(X), model.forest_.leaf_weight[TIME.argsort(kind="stable").argsort()]
    shared = ((leaves == leaves[row]) & in_bag(model))[:, trees]
    return weight * (shared / shared.sum(axis=0)).sum(axis=1)


def steps(weight):
    """The hazard at each distinct time."""
    grid = np.unique(TIME)[:, None]
    return ((grid == TIME) & EVENT) @ weight / ((grid <= TIME) @ weight).clip(1e-300)


def risk(vote, weight):
    expected = steps(weight).cumsum()[np.unique(TIME).searchsorted(TIME)]
    return vote @ EVENT / (vote @ expected)


def risk_out_of_bag(model, row, weight):
    """Each tree's expected events are scaled, so that its own rows expect as many as they had."""
    expected = steps(weight).cumsum()[np.unique(TIME).searchsorted(TIME)]
    own = in_bag(model).T * model.forest_.leaf_weight[TIME.argsort(kind="stable").argsort()]
    scale = own @ EVENT / (own @ expected)
    trees = np.flatnonzero(~in_bag(model)[row])
    vote = np.array([votes(model, row, [tree]) for tree in trees])
    return (vote @ EVENT).sum() / (vote @ expected @ scale[trees])


@pytest.mark.parametrize("weight", [np.ones(len(X)), DATA["tsize"].to_numpy() ** 2.0], ids=["even", "uneven"])
def test_predictions_are_those_of_the_neighbours(weight):
    model = SurvCARTForest(6, random_state=0).fit(X, Y, weight)
    outside = ~in_bag(model)
    for row in (0, 100, 685):
        vote, new = votes(model, row, slice(None)), X.iloc[[row]]
        assert model.predict(new) == pytest.approx(risk(vote, weight))
        assert model.predict_survival_function(new, True)[0] == pytest.approx((1 - steps(vote)).cumprod())
        assert model.predict_cumulative_hazard_function(new, True)[0] == pytest.approx(steps(vote).cumsum())
    for row in np.flatnonzero(outside.any(axis=1))[::200]:
        assert model.oob_prediction_[row] == pytest.approx(risk_out_of_bag(model, row, weight))
    assert (np.isnan(model.oob_prediction_) == ~outside.any(axis=1)).all()


def test_the_slow_hazard_is_scikit_survivals():
    assert steps(np.ones(len(X))).cumsum() == pytest.approx(nelson_aalen_estimator(EVENT, TIME)[1])


def test_the_out_of_bag_score():
    model = SurvCARTForest(8, random_state=0).fit(X, Y)
    judged = ~np.isnan(model.oob_prediction_)
    expected = concordance_index_censored(EVENT[judged], TIME[judged], model.oob_prediction_[judged])[0]
    assert model.oob_score_ == pytest.approx(expected, abs=1e-9)


def simulated(seed, n):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(
        {"strong": rng.normal(size=n), "site": rng.choice(list("abcde"), n), "noise": rng.random(n)}
    )
    x = x.assign(gappy=np.where(rng.random(n) < 0.3, np.nan, rng.random(n)), constant=1.0)
    event = rng.exponential(np.exp(-1.2 * x["strong"] - x["site"].isin(["b", "d"]) - x["gappy"].isna()))
    time = np.minimum(event, rng.exponential(2, n))
    return x, pd.DataFrame({"event": time == event, "time": time})


def test_out_of_bag_figures_are_those_of_new_rows():
    (x, y), (new, outcome) = simulated(0, 3000), simulated(1, 3000)
    model = SurvCARTForest(40, minbucket=15, importance=True, random_state=0).fit(x, y)
    score = model.score(new, outcome)
    assert model.oob_score_ == pytest.approx(score, abs=0.015)
    assert model.score(x, y) > score + 0.015
    strong, site, noise, gappy, constant = model.feature_importances_
    assert strong > 0.15
    assert min(site, gappy) > 0.015 > 5 * abs(noise)
    assert constant == 0


def test_importance_is_the_concordance_lost_by_shuffling():
    x, y = simulated(2, 3000)
    model = SurvCARTForest(1, max_samples=0.3, minbucket=30, importance=True, random_state=0).fit(x, y)
    outside, rng = ~np.isnan(model.oob_prediction_), np.random.default_rng(0)
    x, y = x[outside], y[outside]
    for name, found in zip(x, model.feature_importances_, strict=True):
        shuffled = [model.score(x.assign(**{name: rng.permutation(x[name])}), y) for _ in range(4)]
        assert found == pytest.approx(model.score(x, y) - np.mean(shuffled), abs=0.02)


def test_weights_undo_unequal_sampling():
    """Survival at 1 is exp(-1) where x is 0 and exp(-2) where it is 1. One in ten early deaths is sampled."""
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 30_000)
    time = rng.exponential(1 / (1 + x))
    weight = np.where(time < 1, 10, 1)
    kept = rng.random(len(x)) < 1 / weight
    x, y = x[kept, None], pd.DataFrame({"event": True, "time": time[kept]})
    model = SurvCARTForest(10, random_state=0)
    found = model.fit(x, y, weight[kept]).predict_survival_function([[0], [1]], times=1)
    assert found.ravel() == pytest.approx(np.exp([-1, -2]), abs=0.02)
    assert model.fit(x, y).predict_survival_function([[0], [1]], times=1).min() > 0.5


def test_weights_of_any_range():
    light = np.arange(len(X)) % 2 == 0
    found = SurvCARTForest(2, maxdepth=0, max_samples=1.0).fit(X, Y, np.where(light, 1e-200, 1e200))
    assert found.predict_cumulative_hazard_function(X[:1], times=40) == pytest.approx(
        steps(1.0 * ~light)[np.unique(TIME) <= 40].sum()
    )
    assert SurvCARTForest(20, random_state=0).fit(X, Y, np.where(light, 1e-200, 1e200)).oob_score_ > 0.6


def test_rows_are_drawn_by_their_chances():
    chance, rng = chances(np.array([1.0, 2, 3, 4, 100, 2]), 3), np.random.default_rng(0)
    assert chance == pytest.approx([0.1875, 0.375, 0.5625, 0.75, 0.75, 0.375])
    draws = np.array([draw(rng, 6, 3, chance) for _ in range(4000)])
    assert np.bincount(draws.ravel()) / 4000 == pytest.approx(chance, abs=0.025)


def test_an_unseen_level_goes_where_gaps_do():
    x, y = simulated(0, 400)
    model = SurvCARTForest(10, random_state=0).fit(x, y)
    with pytest.warns(DataWarning, match="'site' has levels unseen"):
        found = model.predict(x.assign(site="z"))
    assert (found == model.predict(x.assign(site=None))).all()


def everything(n_jobs):
    model = SurvCARTForest(12, importance=True, n_jobs=n_jobs, random_state=5).fit(X, Y, DATA["age"])
    curves = model.predict_survival_function(X, times=[12, 60])
    found = (model.apply(X), model.predict(X), curves, model.oob_prediction_, model.feature_importances_)
    return [array.tobytes() for array in found]


def test_one_seed_gives_one_result_on_any_workers():
    alone = everything(1)
    assert everything(2) == alone
    # A worker in a process of its own, so that all that it is sent must pickle.
    cluster = {
        "n_workers": 1,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with Client(**cluster) as client, parallel_config("dask"):
        # On a busy machine, a worker that imports while tasks pour in can lose its connection.
        client.run(exec, "import longcart_py.estimator, longcart_py.forest.predicting")
        assert everything(-1) == alone
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] > 0


def test_a_backend_that_cannot_stream_results():
    class Batched(ThreadingBackend):
        supports_retrieve_callback = False  # as joblib's "multiprocessing"

    with parallel_config(Batched()):
        found = everything(2)
    assert found == everything(1)


def test_seeds():
    def fit(state):
        return SurvCARTForest(2, random_state=state).fit(X, Y).apply(X).tolist()

    assert fit(2**60) == fit(2**60) != fit(2**60 + 1)
    for source in (np.random.default_rng, np.random.RandomState):
        assert fit(source(1)) == fit(source(1)) != fit(source(2))


def test_progress(monkeypatch):
    bars = []

    class Bar(tqdm.tqdm):
        def __exit__(self, *_):
            bars.append((self.desc, self.n, self.total))
            self.close()

    monkeypatch.setattr(tqdm, "tqdm", Bar)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    SurvCARTForest(21, importance=True).fit(X, Y)
    assert not bars
    SurvCARTForest(21, importance=True, progress=True, n_jobs=2).fit(X, Y)
    assert bars == [("Growing", 21, 21), ("Shuffling", 8, 8)]


def test_the_size_of_a_task_changes_nothing(monkeypatch):
    whole = everything(1)
    monkeypatch.setattr(forest_predicting, "_CELLS", 1000)
    monkeypatch.setattr(forest_growing, "_ROWS_A_TASK", 1)
    assert everything(1) == whole


def test_many_curves_take_little_memory():
    x, y = simulated(0, 6000)
    model = SurvCARTForest(3, random_state=0).fit(x, y)
    expected = model.predict_survival_function(x[:2], return_array=True)
    tracemalloc.start()
    functions = model.predict_survival_function(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 6000**2 / 20
    for function in (functions[1], pickle.loads(pickle.dumps(functions[1]))):
        assert isinstance(function, SurvivalFunction)
        assert (function.y == expected[1]).all()
        assert function(model.unique_times_[900]) == expected[1, 900]


def test_too_large_an_array_is_refused(monkeypatch):
    monkeypatch.setattr(functions, "_MOST_VALUES", 1000)
    with pytest.raises(InputError, match=r"686 rows at \d+ times\. Give the times that you need as times="):
        SurvCARTForest(2).fit(X, Y).predict_cumulative_hazard_function(X, return_array=True)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"y": Y, "entry": TIME + 1}, "entry"),
        ({"y": Y.assign(cens=DATA["age"] % 3)}, "competing"),
        ({"y": Y.assign(time=TIME - 1)}, "negative times"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(InputError, match=message):
        SurvCARTForest(2).fit(X, **given)


@pytest.mark.parametrize(
    "options",
    [
        {"n_estimators": 0},
        {"max_features": 9},
        {"max_features": "auto"},
        {"max_samples": 1.5},
        {"minbucket": 0},
        {"minsplit": 2.5},
        {"maxdepth": -1},
        {"alpha": 0},
        {"n_jobs": 0},
        {"random_state": "seed"},
        {"importance": True, "max_samples": 1.0},
    ],
    ids=str,
)
def test_bad_settings_are_named(options):
    with pytest.raises(InputError, match=f"^{next(iter(options))}"):
        SurvCARTForest(**options).fit(X, Y)


def test_a_new_fit_keeps_nothing_of_the_last():
    model = SurvCARTForest(2, importance=True).fit(X, Y)
    model.set_params(importance=False, oob_score=False).fit(X, Y)
    for name, remedy in (("feature_importances_", "importance=True"), ("oob_score_", "oob_score=True")):
        with pytest.raises(AttributeError, match=remedy):
            getattr(model, name)
