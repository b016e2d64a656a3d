"""What SurvCART makes of the frames that people bring."""

import numpy as np
import pandas as pd
import pytest

from longcart_py import DataWarning, FitWarning, InputError, StabCat, StabCont, SurvCART, load_lung
from tests.support import APPENDIX_D, fit, fit_quietly, groups, shape

SPLIT = [(1, 80, "x"), (2, 40, None), (3, 40, None)]
DISTRIBUTIONS = ["exponential", "weibull", "lognormal", "gaussian"]


@pytest.fixture
def data():
    return groups([0, 1], [1, 5])


@pytest.mark.parametrize(
    "dtype",
    [bool, "boolean", "int8", "uint64", "float32", "Int64", "Float64", "category", object, "int64[pyarrow]"],
)
def test_dtypes(data, dtype):
    held = data.astype({"x": dtype, "status": dtype})
    assert shape(out := fit(held)) == SPLIT
    assert out.predict(held)["node"].tolist() == [2] * 40 + [3] * 40


@pytest.mark.parametrize("dtype", [object, "string", "category", "string[pyarrow]"])
def test_text_with_gaps(data, dtype):
    data["x"] = data["x"].map({0: "no", 1: "yes"}).mask(data.index == 0).astype(dtype)
    with pytest.warns(DataWarning, match="Dropped 1 subject at splits.*1 lack 'x' at node 1"):
        assert fit(data).rules()[["rule", "n"]].to_numpy().tolist() == [["x in {no}", 39], ["x in {yes}", 40]]


def test_kinds_are_inferred(appendix_d):
    continuous = [name for name, feature in appendix_d.tree.features.items() if feature.continuous]
    assert continuous == ["age", "tsize", "pnodes", "progrec", "estrec"]


@pytest.mark.parametrize(
    "index", [[7] * 80, list(map(str, range(80))), pd.MultiIndex.from_product([range(8), range(10)])]
)
def test_any_index(data, index):
    data.index = index
    out = fit(data)
    assert shape(out) == SPLIT
    assert out.predict(data).index.equals(data.index)


def test_column_labels_need_not_be_text(data):
    out = SurvCART(data.set_axis([0, 1, 2], axis=1), None, 1, 2, [0])
    assert out.predict(pd.DataFrame({0: [1]}))["node"].tolist() == [3]


def test_the_frame_is_not_changed_and_cannot_change_the_tree(gbsg2):
    gbsg2["time"] = gbsg2["time"].astype(float)
    before = gbsg2.copy()
    out = SurvCART(gbsg2, **APPENDIX_D)
    out.predict(gbsg2), out.as_r().predict(gbsg2)
    pd.testing.assert_frame_equal(gbsg2, before)
    gbsg2.loc[:, "time"] = 1.0
    pd.testing.assert_frame_equal(out.ds, before)
    assert out.rules()["median"][0] == 1990


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gvars": ["X"]}, "gvars: there is no column 'X'. Did you mean 'x'"),
        ({"gvars": []}, "at least one"),
        ({"gvars": ["x", "x"]}, "twice"),
        ({"gvars": ["time"]}, "outcome column"),
        ({"tgvars": [1, 0]}, "gvars has 1 name but tgvars has 2"),
        ({"tgvars": [2]}, "tgvars must be"),
        ({"patid": "id"}, "patid: there is no column"),
        ({"time_dist": "weibul"}, "time_dist must be.*Did you mean 'weibull'"),
        ({"cens_dist": "gamma"}, "cens_dist must be"),
        ({"event_ind": 2}, r"never occurs.*'1' \(80 rows\)"),
        ({"event_ind": [1, 2]}, "the one status value"),
        ({"alpha": 5}, "alpha must be"),
        ({"alpha": np.nan}, "alpha must be"),
        ({"minsplit": 2.5}, "minsplit must be a whole"),
        ({"minsplit": np.inf}, "minsplit must be a whole"),
        ({"minbucket": 0}, "minbucket must be"),
        ({"quantile": 50}, "quantile must be"),
        ({"method": "r"}, "method must be.*Did you mean 'R'"),
    ],
)
def test_bad_arguments(data, options, message):
    with pytest.raises(InputError, match=message):
        fit(data, **options)


@pytest.mark.parametrize(
    ("column", "value", "time_dist", "message"),
    [
        ("time", "12 days", "exponential", r"must be numeric.*'12 days' in 1 row \(index 3\)"),
        ("time", np.inf, "exponential", r"inf in 1 row \(index 3\)"),
        ("time", -1.0, "exponential", r"negative times.*index 3"),
        ("time", 0.0, "weibull", r"index 3.*needs positive"),
        ("x", "<5", "exponential", r"looks numeric, but holds '<5' in 1 row \(index 3\)"),
    ],
)
def test_bad_cells_are_named(data, column, value, time_dist, message):
    data[column] = data[column].astype(type(value) if isinstance(value, float) else object)
    data.loc[3, column] = value
    with pytest.raises(InputError, match=message):
        fit(data, time_dist=time_dist)


def test_other_bad_frames(data):
    bad = {
        "no usable rows.*'time' in 80": data.assign(time=np.nan),
        "no usable rows.*empty": data.iloc[:0],
        "must be a pandas DataFrame": data.to_dict(),
        "dates": data.assign(x=pd.Timestamp("2020")),
        "more than one column": pd.concat([data, data["x"]], axis=1),
        "too large to compare": data.assign(x=data["x"] + 2**60),
        "1,040 levels": groups([f"s{i}" for i in range(1040)], np.ones(1040), 1),
    }
    for message, frame in bad.items():
        with pytest.raises(InputError, match=message):
            fit(frame)
    with pytest.raises(InputError, match="unordered levels"):
        StabCont.surv(groups(list("abc"), [1, 2, 3]), "time", "status", "x")
    with pytest.raises(InputError, match="after patid as in R"):
        SurvCART(data, "time", "status", ["x"])
    with pytest.raises(InputError, match="outcome column"):
        StabCat.surv(data, "time", "status", "time")
    with pytest.raises(InputError, match="single value"):
        StabCat.surv(data.assign(x=1), "time", "status", "x")


def test_gaussian_times_may_be_negative(data):
    assert shape(fit(data.assign(time=data["time"] - 3), time_dist="normal", method="corrected")) == SPLIT


def test_warnings_give_counts(data):
    with pytest.warns(DataWarning, match="Dropped 3 of 80 rows.*'time' in 2, 'status' in 2"):
        fit(
            data.assign(
                time=data["time"].mask(data.index < 2), status=data["status"].mask(data.index.isin([1, 2]))
            )
        )
    with pytest.warns(DataWarning, match=r"3 values: '0' \(1 row\), '1' \(78 rows\), '2' \(1 row\)"):
        fit(data.assign(status=[0, 2] + [1] * 78))
    with pytest.warns(DataWarning, match="repeats ids.*in 40 rows"):
        fit(data.assign(id=data.index // 2), patid="id")
    with pytest.warns(DataWarning, match="missing in all 80 rows"):
        assert shape(fit(data.assign(empty=np.nan), ["empty", "x"])) == SPLIT


def test_a_status_of_1_and_2_warns_only_if_event_ind_is_left_out():
    with pytest.warns(DataWarning, match=r"'1' \(63 rows\), '2' \(165 rows\)"):
        default = StabCat.surv(load_lung(), "time", "status", "sex")
    assert StabCat.surv(load_lung(), "time", "status", "sex", event_ind=1).pval == default.pval


def test_unseen_levels_warn():
    out = fit(groups(pd.Categorical(["a", "b"], ["a", "b", "unused"]), [1, 5]))
    for level in ("new", "unused"):
        with pytest.warns(DataWarning, match=f"unseen in training.*'{level}'.*1 row"):
            assert out.predict(pd.DataFrame({"x": ["b", level]}))["node"].tolist() == [3, pd.NA]


@pytest.mark.parametrize("method", ["R", "corrected"])
@pytest.mark.parametrize("dist", DISTRIBUTIONS)
def test_degenerate_data_end_in_sound_leaves(data, dist, method):
    frames = [
        data.assign(status=1 - data["x"]),
        data.assign(status=(data.index == 50).astype(int)),
        data.assign(status=(data["time"] == data["time"].max()).astype(int)),
        data.assign(time=3.0),
        data.assign(time=3.0, status=data.index % 2),
        data.assign(time=3.0, status=data["x"]),
        data.assign(time=1.0 + data["x"]),
        data.assign(x=1),
        data.iloc[:1],
        data.iloc[39:41],
    ]
    for frame in frames:
        frame = frame.assign(z=frame.index % 7)
        out = fit_quietly(
            frame, ["x", "z"], time_dist=dist, cens_dist=dist, method=method, minsplit=2, minbucket=1
        )
        splits = out.Treeout.query("not Terminal")
        assert np.isfinite(splits[["index", "p (Instability)"]]).all(axis=None)
        assert out.predict(frame)["node"].notna().all()
        assert out.rules()["n"].sum() == len(frame) == out.as_r().Treeout["n"][0]
        assert np.isfinite(out.predict_risk(frame)).all()
        assert set(out.tests["node"]) >= set(splits["ID"])


def test_a_fit_with_no_maximum_names_its_cause(data):
    with pytest.warns(FitWarning, match="node 1, no weibull model fits the event times.*no spread"):
        assert fit(data.assign(time=3.0), time_dist="weibull").varnam == []
    with pytest.raises(InputError, match="no spread"):
        StabCat.surv(data.assign(time=3.0), "time", "status", "x", "weibull")


def test_an_all_censored_node_can_split_on_its_censoring():
    data = groups([0, 1, 2], [1, 1, 30], 60).assign(status=lambda d: (d["x"] == 0).astype(int))
    leaves = fit(data, cens_dist="exponential", method="corrected").rules()
    assert leaves["events"].tolist() == [60, 0, 0]
