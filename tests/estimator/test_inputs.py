"""What the tree and the forest take, and what they give back in scikit-survival's forms."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.base import clone
from sksurv import metrics
from sksurv.tree import SurvivalTree
from sksurv.util import Surv

from longcart_py import DataWarning, InputError, load_gbsg2
from longcart_py.estimator import SurvCARTEstimator, SurvCARTForest
from tests.support import COVARIATES

DATA = load_gbsg2()
X, Y = DATA[COVARIATES], DATA[["cens", "time"]]
NUMBERS = X.select_dtypes("number")
SURV = Surv.from_arrays(DATA["cens"] == 1, DATA["time"])
CURVES = ["predict_survival_function", "predict_cumulative_hazard_function"]


@pytest.fixture(params=["tree", "forest"])
def model(request):
    return SurvCARTEstimator() if request.param == "tree" else SurvCARTForest(4, random_state=0)


def risks(model, X, y=Y):
    found = clone(model).fit(X, y).predict(X)
    assert len(set(found)) > 2
    return found.tolist()


@pytest.mark.parametrize("name", ["y", "sample_weight"])
def test_the_same_index_in_another_order_warns(model, name):
    given = {"y": Y, "sample_weight": DATA["age"]}
    with pytest.warns(DataWarning, match=f"X and {name} have the same index in another order"):
        model.fit(X, **given | {name: given[name][::-1]})
    with pytest.warns(DataWarning, match="another order"):
        model.score(X, **given | {name: given[name][::-1]})


def test_an_unrelated_index_is_matched_by_position(model):
    assert risks(model, X, Y.set_axis(Y.index + 5000)) == risks(model, X)


@pytest.mark.parametrize("fitted_on", [NUMBERS.to_numpy(), NUMBERS.set_axis(range(5), axis=1)])
def test_reordered_integer_columns_warn(model, fitted_on):
    numbered = NUMBERS.set_axis(range(5), axis=1)
    assert model.fit(fitted_on, Y).predict(numbered).tolist() == risks(model, NUMBERS)
    with pytest.warns(
        DataWarning, match="columns 4, 3, 2, 1, 0, which were fitted in the order 0, 1, 2, 3, 4"
    ):
        model.predict(numbered.iloc[:, ::-1])


@pytest.mark.parametrize(
    "hold", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array, lambda x: x.astype("Sparse[int]")]
)
def test_sparse(model, hold):
    assert risks(model, hold(NUMBERS)) == risks(model, NUMBERS)


@pytest.mark.parametrize("hold", [pl.from_pandas, pa.Table.from_pandas], ids=["polars", "arrow"])
def test_other_tables(model, hold):
    plain = X.astype({"tgrade": str, "menostat": str}).assign(age=X["age"].mask(X["age"] < 35))
    model.set_params(**{"missing": "route"} if isinstance(model, SurvCARTEstimator) else {})
    assert risks(model, hold(plain), hold(Y)) == risks(model, plain)
    assert model.fit(hold(plain), Y).feature_names_in_.tolist() == COVARIATES


def test_messages_name_the_estimators_arguments(model):
    with pytest.raises(InputError, match=r"^X: column 'seen' holds dates"):
        model.fit(X.assign(seen=pd.Timestamp(2020, 1, 1)), Y)
    model.fit(X, Y)
    for method in (model.predict, model.apply, model.predict_survival_function):
        with pytest.raises(InputError, match=r"^X: column 'pnodes'"):
            method(X.assign(pnodes="many"))


def test_durations(model):
    days = clone(model).fit(X, Y.assign(time=pd.to_timedelta(Y["time"], unit="D")))
    found = days.predict_survival_function(X, times=[pd.Timedelta(weeks=100)])
    assert (found == model.fit(X, Y).predict_survival_function(X, times=700)).all()


@pytest.mark.parametrize("method", CURVES)
@pytest.mark.filterwarnings("ignore:Follow-up ends")
def test_step_functions_share_one_grid(model, method):
    predict = getattr(model.fit(X, Y), method)
    functions, array = predict(X[:30]), predict(X[:30], return_array=True)
    assert model.unique_times_.tolist() == sorted(set(DATA["time"]))
    assert all(function.x is model.unique_times_ for function in functions)
    assert (np.array([function.y for function in functions]) == array).all()
    times = [9000, 0, 500.5, 8]
    assert (np.array([function(times) for function in functions]) == predict(X[:30], times=times)).all()
    assert predict(X[:0], times=times).shape == (0, 4)


@pytest.mark.parametrize("method", CURVES)
def test_a_leafs_curves_are_scikit_survivals(method):
    tree = SurvCARTEstimator().fit(X, Y)
    leaf = tree.apply(X)[:, None]
    theirs = SurvivalTree().fit(leaf, SURV)  # it can part the leaves, and nothing else
    np.testing.assert_allclose(
        getattr(tree, method)(X, True), getattr(theirs, method)(leaf, return_array=True), atol=1e-12
    )


def test_scikit_survivals_auc_scorer(model):
    times = np.array([400.0, 900, 1500])
    scorer = metrics.as_cumulative_dynamic_auc_scorer(model, times).fit(X, SURV)
    expected = metrics.cumulative_dynamic_auc(SURV, SURV, model.fit(X, SURV).predict(X), times)[1]
    assert scorer.score(X, SURV) == pytest.approx(expected)


def test_a_pickle_holds_no_row_of_x(model):
    secret = 1000 + np.random.default_rng(0).random(len(X))
    held = X.assign(secret=secret).set_axis([f"patient{i}" for i in range(len(X))])
    model.set_params(maxdepth=1).fit(held, SURV).predict(held)
    saved = pickle.dumps(model)
    # A number is pickled in either byte order, or as text. A cut is one of the values.
    spellings = [(v.tobytes(), v.tobytes()[::-1], f"{v:.15g}"[:-2].encode()) for v in secret]
    assert sum(any(spelling in saved for spelling in each) for each in spellings) <= 4
    assert b"patient" not in saved
    assert (pickle.loads(saved).predict(held) == model.predict(held)).all()


@pytest.mark.parametrize(
    ("weight", "message"),
    [
        (np.ones(5), "one number for each of X's 686 rows"),
        (DATA["age"] - 22, "No weight may be negative"),
        (DATA["age"].mask(DATA["age"] == 21), "Fill or drop"),
        (np.zeros(686), "zero in every row"),
        (1 - DATA["cens"], "no event"),
    ],
)
def test_bad_weights(model, weight, message):
    with pytest.raises(InputError, match=message):
        model.fit(X, Y, weight)


def test_a_row_of_no_weight_is_left_out(model):
    kept = (DATA["age"] > 40).to_numpy()
    weighted = clone(model).fit(X, Y, kept * DATA["tsize"])
    assert (weighted.predict(X) == model.fit(X[kept], Y[kept], DATA["tsize"][kept]).predict(X)).all()
    assert (weighted.unique_times_ == model.unique_times_).all()


def test_the_scale_of_sampling_weights_means_nothing(model):
    one, other = (clone(model).fit(X, Y, DATA["age"] * scale).predict(X) for scale in (1, 1 / 1024))
    assert one == pytest.approx(other)
    assert one != pytest.approx(risks(model, X))


def test_a_weighted_score_is_that_of_repeated_rows(model):
    copies = DATA["age"] % 3
    rows = DATA.index.repeat(copies)
    assert model.fit(X, Y).score(X, Y, copies) == pytest.approx(model.score(X.loc[rows], Y.loc[rows]))
