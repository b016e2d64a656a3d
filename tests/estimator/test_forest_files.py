import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

from longcart_py import InputError, load_gbsg2
from longcart_py.estimator import SurvCARTForest
from tests.support import COVARIATES

DATA = load_gbsg2()
X = DATA[COVARIATES].assign(site=DATA["age"].map(lambda age: "abcde"[age % 5])).mask(DATA["age"] == 50)
Y = DATA[["cens", "time"]]


@pytest.fixture(scope="module")
def model():
    return SurvCARTForest(4, tgvars={"tgrade": 1}, importance=True, random_state=1).fit(X, Y, DATA["age"])


def seen(model, x):
    arrays = [model.apply(x), model.predict(x), model.predict_survival_function(x[:9], True)]
    arrays += [model.oob_prediction_, model.feature_importances_, model.unique_times_]
    names = list(getattr(model, "feature_names_in_", []))
    return [array.tobytes() for array in arrays], model.get_params(), model.oob_score_, names


def test_saved_and_pickled_forests_open_whole(model, tmp_path):
    model.save(tmp_path / "forest")
    assert seen(SurvCARTForest.load(tmp_path / "forest"), X) == seen(model, X)
    assert seen(pickle.loads(pickle.dumps(model)), X) == seen(model, X)


def test_a_forest_of_an_array(tmp_path):
    x = X.select_dtypes("number").to_numpy()
    options = {"tgvars": np.array([1, 1, 0, 1, 1]), "max_samples": np.int64(300), "importance": True}
    model = SurvCARTForest(3, **options, random_state=np.random.default_rng(0)).fit(x, Y)
    model.save(tmp_path / "forest.npz")
    model.set_params(tgvars=[1, 1, 0, 1, 1], random_state=None)
    assert seen(SurvCARTForest.load(tmp_path / "forest.npz"), x) == seen(model, x)


def test_a_pickle_names_only_the_public_class(model):
    assert pickle.dumps(model).count(b"longcart_py.") == 1


def test_a_file_of_version_1():
    """Three trees on GBSG2's first 100 rows, with what they predicted when they were saved."""
    model = SurvCARTForest.load(Path(__file__).with_name("forest-v1.npz"))
    assert model.predict(X[:3]) == pytest.approx([0.47005932, 0.73183452, 0.95243871])


def test_nothing_is_saved_before_a_fit(tmp_path):
    with pytest.raises(NotFittedError):
        SurvCARTForest().save(tmp_path / "forest.npz")


def newer(header):
    return np.frombuffer(json.dumps(json.loads(header.tobytes()) | {"version": 3}).encode(), np.uint8)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("header", newer, "version 3, newer than"),
        ("rows", lambda rows: rows + 600, "a row does not exist"),
        ("rows", lambda rows: rows[:, 1:], "a leaf's rows are wrong"),
        ("roots", lambda roots: roots[::-1], "a tree has no root"),
        ("node_first", np.zeros_like, "a node is missing"),
        (
            "node_variable",
            lambda values: np.where(values < 0, values, values + 9),
            "covariate does not exist",
        ),
        ("node_missing", lambda values: values + 2, "missing values to no side"),
        ("subsets", lambda subsets: subsets[:1], "levels are wrong"),
        ("time", lambda time: time[::-1], "out of order"),
        ("leaf_weight", np.negative, "a weight is wrong"),
        ("outcome", lambda outcome: outcome.astype(object), "damaged"),
    ],
)
def test_a_damaged_file_is_refused(model, tmp_path, name, change, message):
    model.save(path := tmp_path / "forest.npz")
    with np.load(path) as saved:
        arrays = dict(saved)
    np.savez(path, **arrays | {name: change(arrays[name])})
    with pytest.raises(InputError, match=message):
        SurvCARTForest.load(path)


def test_other_files_are_refused(model, tmp_path):
    path = tmp_path / "forest.npz"
    with pytest.raises(InputError, match="Cannot read"):
        SurvCARTForest.load(path)
    np.savez(path, numbers=np.arange(3))
    with pytest.raises(InputError, match="is not a saved forest"):
        SurvCARTForest.load(path)
    model.save(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="cut short"):
        SurvCARTForest.load(path)
