"""Which arm is the control, and a named cause for every input that cannot be used."""

import re

import numpy as np
import pandas as pd
import pytest

from longcart_py import DataWarning, InputError, TreatmentTree
from tests.treatment.trials import GVARS, fit, in_two_rows, trial

DATA = trial(n=200)
DRUG = DATA["arm"] == "drug"


def named(control, treated):
    return DATA.assign(arm=[treated if drug else control for drug in DRUG])


def three(third="low", control="placebo"):
    return named(control, "high").assign(arm=lambda d: d["arm"].mask(d["id"] % 4 == 0, third))


@pytest.mark.parametrize(
    "arms",
    [
        (0, 1), (0.0, 1.0), (False, True), ("No", "Yes"), ("N", "Y"), ("Placebo", "Aspirin"), ("Obs", "Lev"),
        ("control", "tight control"), ("chemo + placebo", "chemo + drug"), ("usual care", "exercise"),
        ("placebo", "non-placebo"),
    ],
)  # fmt: skip
def test_a_plain_control_is_inferred_and_printed(arms):
    out = fit(named(*arms), maxdepth=0)
    assert out.rules().equals(fit(DATA, control="placebo", maxdepth=0).rules())
    assert out.arms == tuple(str(arm).removesuffix(".0") for arm in arms)
    assert f"{out.arms[1]!r} against the control {out.arms[0]!r}" in str(out)


@pytest.mark.parametrize(
    "arms", [(1, 2), (0, 2), ("A", "B"), ("loose control", "tight control"), ("placebo A", "placebo B")]
)
def test_any_other_control_must_be_named(arms):
    with pytest.raises(InputError, match="it is not plain which is the control"):
        fit(named(*arms))
    expected = fit(DATA).rules()
    for options in ({"control": arms[0]}, {"control": str(arms[0])}, {"treated": arms[1]}):
        assert fit(named(*arms), **options).rules().equals(expected)


def test_the_order_of_categories_and_unused_ones_choose_nothing():
    data = DATA.assign(arm=pd.Categorical(DATA["arm"], ["unused", "drug", "placebo"]))
    assert fit(data).rules().equals(fit(DATA).rules())


@pytest.mark.parametrize("options", [{"control": "placebo"}, {}])
def test_two_of_three_arms(options):
    with pytest.warns(DataWarning, match="Left out 50 rows in other arms of 'arm': 'low'"):
        out = fit(three(), treated="high", **options)
    assert out.rules().equals(fit(three().query("arm != 'low'")).rules())
    assert len(out.ds) == 150


@pytest.mark.parametrize("column", ["arm", "centre", "time"])
def test_rows_that_lack_an_arm_a_stratum_or_a_time_are_left_out_aloud(column):
    data = DATA.assign(**{column: DATA[column].mask(DATA["id"] < 7)})
    before = data.copy()
    with pytest.warns(DataWarning, match=f"7 .*'{column}'"):
        out = fit(data, strata="centre")
    pd.testing.assert_frame_equal(out.rules(), fit(DATA[7:], strata="centre").rules(), rtol=1e-12)
    assert data.equals(before)


def test_strata_with_one_arm_are_pointed_out():
    data = DATA.assign(centre=DATA["centre"].mask(DRUG & (DATA["id"] < 60), 9))
    with pytest.warns(DataWarning, match=f"{(data['centre'] == 9).sum()} rows of 200 lie in strata"):
        fit(data, strata="centre")


BAD = {
    "so there is only one arm": (DATA[DRUG], {}),
    "holds no values, so there is no arm": (DATA.assign(arm=None), {}),
    'Choose two, as in control="placebo" and treated="high"': (three(), {}),
    'Choose two, as in control="low" and treated="high"': (three(), {"control": "low"}),
    'Choose two, as in control="high" and treated="placebo"': (three(), {"treated": "placebo"}),
    'Choose two, as in control="A" and treated="high"': (three(control="A"), {"treated": "high"}),
    "compares two arms, and there are 200": (DATA.assign(arm=DATA["age"]), {}),
    'control="Placebo" is not an arm': (DATA, {"control": "Placebo"}),
    "control and treated are both 'drug'": (DATA, {"control": "drug", "treated": "drug"}),
    "treated must be one value of column 'arm'": (three(), {"treated": ["high", "low"]}),
    "gvars includes the treatment, 'arm'": (DATA, {"gvars": [*GVARS, "arm"]}),
    "adjust includes the treatment": (DATA, {"adjust": ["arm"]}),
    "strata includes the treatment": (DATA, {"strata": "arm"}),
    "gvars includes the outcome column 'time'": (DATA, {"gvars": ["time"]}),
    "adjust includes the outcome column 'status'": (DATA, {"adjust": "status"}),
    "gvars: column 'age' tells which arm": (DATA.assign(age=DATA["age"] * DRUG), {}),
    "gvars: column 'marker' tells which arm": (DATA.assign(marker=DATA["marker"].where(DRUG)), {}),
    "adjust: column 'kit' tells which arm": (DATA.assign(kit=DATA["arm"] + DATA["site"]), {"adjust": "kit"}),
    "adjust: there is no column 'aeg'": (DATA, {"adjust": ["aeg"]}),
    "strata: there is no column 'center'": (DATA, {"strata": "center"}),
    "Arm 'drug' of 'arm' has no events (status = 1)": (DATA.assign(status=DATA["status"] * ~DRUG), {}),
    "Arm 'placebo' of 'arm' has no events": (DATA.assign(status=DATA["status"] * DRUG), {}),
    "The Cox likelihood has no maximum": (DATA.assign(time=DATA["time"] + 100 * DRUG), {}),
    "in the same stratum. Use fewer strata": (DATA, {"strata": "id"}),
    "Subjects are in both arms of 'arm'": (in_two_rows(DATA, arm="drug"), {"entry": "entry", "patid": "id"}),
    "honest is the share of subjects to hold out. Try honest=0.5": (DATA, {"honest": True}),
    **{f"{name} must be": (DATA, {name: value}) for name, value in [
        ("honest", 1), ("seed", -1), ("minarm", 0), ("minevents", 0.5), ("horizon", -1), ("alpha", 5),
        ("missing", "drop"),
    ]},
}  # fmt: skip


@pytest.mark.parametrize("words", BAD)
def test_bad_input_has_a_named_cause(words):
    data, options = BAD[words]
    with pytest.raises(InputError, match=re.escape(words)):
        fit(data, **options)


@pytest.mark.parametrize(
    ("name", "words"), [("status", "is the outcome column"), ("arms", "no column 'arms'")]
)
def test_the_treatment_is_a_column_of_its_own(name, words):
    with pytest.raises(InputError, match=f"treatment.* {words}"):
        TreatmentTree(DATA, "time", "status", name, GVARS)


def test_an_arm_whose_rows_are_all_unusable():
    with pytest.warns(DataWarning), pytest.raises(InputError, match="Arm 'drug' of 'arm' has no usable rows"):
        fit(DATA.assign(time=DATA["time"].mask(DRUG)))


@pytest.mark.filterwarnings("ignore::longcart_py.LongCARTWarning")
def test_tiny_trials_give_finite_estimates_or_a_named_cause():
    rng, fitted = np.random.default_rng(0), 0
    limits = dict.fromkeys(["alpha", "minbucket", "minarm", "minevents"], 1) | {"minsplit": 2}
    choices = {"strata": "centre", "entry": "entry", "weights": "weight", "honest": 0.5, "missing": "stop"}
    source = trial(ties=True, gaps=True)
    for _ in range(40):
        options = {name: value for name, value in choices.items() if rng.random() < 0.4}
        try:
            out = fit(source.sample(rng.integers(2, 30), random_state=rng), **limits, **options)
        except InputError:
            continue
        fitted += 1
        table = out.Treeout
        assert not np.isinf(table.loc[:, "n":"loglik"]).any(axis=None)
        assert not (table["HR.lower"] <= 0).any()
        assert not re.search(r"HR (inf|nan)|to (inf|nan)", str(out))
    assert fitted > 20
