"""The forest with late entry, competing events and weights, and what both estimators predict from curves."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_selection import RFE
from sksurv.metrics import brier_score

from longcart_py import FitWarning, InputError, SurvCART
from longcart_py.estimator import SurvCARTEstimator, SurvCARTForest
from longcart_py.forest.forest import LEAF

OPTIONS = ["", "entry", "competing", "weights", "entry competing", "entry competing weights"]
TIMES = [2, 5, 8]


def cohort(options, n=300, seed=0, effect=0.8):
    """X, y and the weights of a sample, and each subject's true risk by time 5."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 3))).add_prefix("x")
    own, other = 0.06 * np.exp(effect * X["x0"]), 0.08 * np.exp(0.5 * X["x1"]) * ("competing" in options)
    event, end = rng.exponential(1 / (own + other)), rng.uniform(4, 14, n)
    y = pd.DataFrame(
        {
            "status": (event <= end) * (1 + (rng.random(n) > own / (own + other))),
            "time": np.minimum(event, end).round(2) + 0.01,
        }
    )
    if "entry" in options:
        y["entry"] = (rng.uniform(-2, 5, n)).clip(0).round(2)
    chance = np.where((y["status"] == 1) | ("weights" not in options), 1, 0.3)
    kept = (y["time"] > y.get("entry", 0)) & (rng.random(n) < chance)
    return X[kept], y[kept], 1 / chance[kept], (X, own / (own + other) * -np.expm1(-5 * (own + other)))


def forest(options, trees=20, **more):
    return SurvCARTForest(trees, competing=[2] if "competing" in options else None, random_state=0, **more)


def slow_curves(y, weight, start=-np.inf):
    """Survival, and the incidences of causes 1 and 2, at TIMES."""
    free, incidence, found = 1.0, np.zeros(2), []
    for t in sorted({*y["time"][y["time"] >= start], *TIMES}):
        at_risk = weight @ ((y["time"] >= t) & (y.get("entry", -1) < t))
        ending = np.array([weight @ ((y["time"] == t) & (y["status"] == k)) for k in (1, 2)]) * (t >= start)
        hazards = ending / at_risk if at_risk else 0 * ending
        incidence, free = incidence + free * hazards, free * (1 - hazards.sum())
        found += [[free, *incidence]] * (t in TIMES)
    return np.array(found).T


@pytest.mark.parametrize("options", OPTIONS)
def test_curves_are_those_of_the_weighted_neighbours(options):
    X, y, w, _ = cohort(options)
    model = forest(options, 5).fit(X, y, w)
    inner, order, starts = model.forest_, y["time"].to_numpy().argsort(kind="stable"), np.array([0, 1.5, 3])
    leaves = model.apply(X)[order]
    for row, own in enumerate(model.apply(X[:3])):
        weight = np.zeros(len(y))
        for tree, drawn in enumerate(inner.rows):
            members = drawn[leaves[drawn, tree] == own[tree]]
            weight[order[members]] += inner.leaf_weight[members] / len(members)
        expected = slow_curves(y, weight, starts[row])
        np.testing.assert_allclose(
            model.predict_survival_function(X[:3], times=TIMES, start=starts)[row], expected[0], atol=1e-12
        )
        for cause in model._causes:
            ours = model.predict_incidence(X[:3], TIMES, cause=cause, start=starts)[row]
            np.testing.assert_allclose(ours, expected[cause], atol=1e-12)


@pytest.mark.parametrize("options", OPTIONS)
def test_a_forest_with_no_split_is_the_tree_s_root(options):
    """The tree's curves are those of survfit; see tests/parity."""
    X, y, w, _ = cohort(options)
    model = forest(options, 2, maxdepth=0, max_samples=1.0).fit(X, y, w)
    tree = SurvCARTEstimator(maxdepth=0, competing=model.competing).fit(X, y, w)
    root = SurvCART(
        X.join(y),
        None,
        "time",
        "status",
        ["x0"],
        maxdepth=0,
        weights=w,
        entry=y.get("entry"),
        competing=model.competing,
    )
    for start in (None, 1.5):
        for each in (model, tree):
            np.testing.assert_allclose(
                each.predict_survival_function(X, times=TIMES, start=start),
                root.predict_survival(X, TIMES, start=start),
            )
            np.testing.assert_allclose(
                each.predict_rmst(X, 7, start=start), root.predict_rmst(X, 7, start=start)
            )
    for each in (model, tree):
        np.testing.assert_allclose(each.predict_quantile(X, 0.25), root.Treeout["Q1.T"][0])
    np.testing.assert_allclose(model.predict(X), 1)


@pytest.mark.parametrize("options", ["entry", "competing", "entry competing"])
def test_a_cut_maximises_the_standardised_sum_of_scores(options):
    X, y, _, _ = cohort(options)
    cut = forest(options, 1, maxdepth=1, max_samples=1.0).fit(X[["x0"]], y).forest_.nodes["cut"][0]
    score, free, without, staying = 1.0 * (y["status"] == 1).to_numpy(), 1.0, 1.0, np.zeros(len(y))
    for t in np.unique(y["time"]):
        at_risk = ((y["time"] >= t) & (y.get("entry", -1) < t)).to_numpy()
        events, others = (((y["time"] == t) & (y["status"] == k)).to_numpy() for k in (1, 2))
        weight = at_risk + staying * at_risk.sum() / free
        score -= weight * events.sum() / weight.sum()
        staying += others * free / at_risk.sum()
        without, free = (
            without - free * events.sum() / at_risk.sum(),
            free * (1 - (events | others).sum() / at_risk.sum()),
        )
    cuts = np.sort(X["x0"])[10:-9]
    left = X["x0"].to_numpy() < cuts[:, None]
    assert cut == cuts[np.argmax((left @ score) ** 2 / left.var(axis=1))]


@pytest.mark.parametrize("options", OPTIONS[1:])
def test_risks_are_right_on_average_and_out_of_bag_scores_hold(options):
    X, y, w, (everyone, truth) = cohort(options, 6000)
    model = forest(options, 60, importance=True).fit(X, y, w)
    assert model.predict_incidence(everyone[:2000], [5]).mean() == pytest.approx(truth[:2000].mean(), rel=0.1)
    assert model.oob_score_ == pytest.approx(model.score(*cohort(options, 6000, 1)[:3]), abs=0.03)
    assert model.feature_importances_.argmax() == 0


def test_a_forest_that_never_or_seldom_splits():
    X, y, _, _ = cohort("", 30)
    with pytest.warns(FitWarning, match="No tree could split"):
        assert forest("", 100).fit(X, y).oob_score_ == 0.5
    warnings.simplefilter("ignore", FitWarning)
    scores = [forest("", 100, alpha=0.05).fit(*cohort("", 300, seed, 0)[:2]).oob_score_ for seed in range(20)]
    assert np.mean(scores) == pytest.approx(0.5, abs=0.03)


def test_start_stop_rows_are_drawn_by_subject(tmp_path):
    X, y, _, _ = cohort("competing")
    parted = y["time"] > 3
    rows = pd.concat(
        [y[parted].assign(status=0, time=3.0, entry=0.0), y.assign(entry=3.0 * parted)]
    ).sort_index(kind="stable")
    X = X.loc[rows.index]
    with pytest.raises(InputError, match="start-stop rows with no id"):
        forest("competing").fit(X, rows)
    model = forest("competing").fit(X, rows, patid=rows.index)
    ids = rows.index.to_numpy()[rows["time"].to_numpy().argsort(kind="stable")]
    for drawn in model.forest_.rows:
        assert (np.isin(ids, ids[drawn]).sum(), len(set(ids[drawn]))) == (len(set(drawn)), 190)
    assert (model.forest_.nodes["variable"] != LEAF).any()
    model.save(tmp_path / "forest.npz")
    for again in (SurvCARTForest.load(tmp_path / "forest.npz"), pickle.loads(pickle.dumps(model))):
        assert (
            again.predict_incidence(X, TIMES, cause=2) == model.predict_incidence(X, TIMES, cause=2)
        ).all()
        with pytest.raises(InputError, match="holds no covariates"):
            again.evaluate()


def test_evaluation_equals_scikit_survival_and_the_out_of_bag_score(tmp_path):
    X, y, _, _ = cohort("", 800)
    y = y.assign(status=y["status"] == 1, time=y["time"] + np.arange(800) * 1e-6)
    model = forest("", 50).fit(X[:400], y[:400])
    found, records = model.evaluate(X[400:], y[400:], horizon=5), y[400:].to_records(index=False)
    survival = model.predict_survival_function(X[400:], times=[5])
    theirs = brier_score(records, records, survival, [5])[1][0]
    assert found.accuracy["estimate"].tolist() == pytest.approx([model.score(X[400:], y[400:]), theirs])
    table = found.calibration
    assert np.average(table["predicted"], weights=table["n"]) == pytest.approx(1 - survival.mean())
    inside, outside = model.evaluate(X[:400], y[:400], horizon=5), model.evaluate(horizon=5)
    assert outside.accuracy["estimate"]["concordance"] == pytest.approx(model.oob_score_)
    assert outside.accuracy["estimate"]["brier"] > 1.1 * inside.accuracy["estimate"]["brier"]
    model.report(tmp_path / "forest.html", horizon=5, title="<b>")
    page = (tmp_path / "forest.html").read_text(encoding="utf-8")
    assert ("&lt;b&gt;" in page, f'<td>Forest</td><td class="n">{model.oob_score_:.3f}' in page) == (
        True,
        True,
    )


def test_partial_dependence_is_the_mean_prediction():
    X, y, _, _ = cohort("competing", 150)
    model = forest("competing").fit(X, y)
    (line,) = model.plot_partial_dependence("x0", 5).lines
    expected = [model.predict_incidence(X.assign(x0=value), [5]).mean() for value in line.get_xdata()]
    np.testing.assert_allclose(line.get_ydata(), expected)


@pytest.mark.parametrize("model", [SurvCARTEstimator(), SurvCARTForest(10)], ids=["tree", "forest"])
def test_a_copy_whose_names_are_blanked_as_shap_does(model):
    X, y, _, _ = cohort("")
    X = X.add_prefix("my ")
    blanked = copy.deepcopy(model.fit(X, y))
    blanked.feature_names_in_ = None
    assert (blanked.predict(X.to_numpy()) == model.predict(X)).all()


def test_recursive_elimination_with_a_frame():
    X, y, _, _ = cohort("")
    assert RFE(forest("", 50, importance=True), n_features_to_select=1).fit(X, y).support_.tolist() == [
        True,
        False,
        False,
    ]
