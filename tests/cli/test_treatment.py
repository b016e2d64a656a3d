"""Treatment trees from files."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from longcart_py import TreatmentTree, load
from longcart_py.cli.output import records
from tests.support import quietly

TRIAL = "--time time --status status --treatment arm"


@pytest.fixture
def trial():
    """The drug helps only where the marker is high."""
    rng = np.random.default_rng(2)
    treated, marker = np.arange(400) % 2, rng.normal(size=400).round(2)
    event, censoring = rng.exponential(np.exp(2 * treated * (marker > 0))), rng.uniform(1, 9, 400)
    return pd.DataFrame(
        {
            "time": np.minimum(event, censoring).round(3) + 0.01,
            "status": 1 * (event <= censoring),
            "arm": np.where(treated, "Drug", "Placebo"),
            "marker": marker,
            "site": rng.choice(["north", "south"], 400),
        }
    )


def effects(data, gvars=("marker", "site"), **options):
    with quietly():
        return records(TreatmentTree(data, "time", "status", "arm", list(gvars), **options).effects())


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("", {}),
        ("--control drug --unadjusted", {"control": "Drug", "adjust": []}),
        ("--strata site --adjust marker", {"strata": ["site"], "adjust": ["marker"]}),
        ("--honest 0.4 --seed 3 --horizon 2", {"honest": 0.4, "seed": 3, "horizon": 2}),
        ("--minarm 30 --minevents 70 --maxdepth 1", {"minarm": 30, "minevents": 70, "maxdepth": 1}),
    ],
)
def test_the_options_reach_the_fit(fit, trial, flags, arguments):
    result = fit(trial, f"{TRIAL} {flags}")[0]
    assert result["effects"] == effects(trial, **arguments)
    assert result["settings"].items() >= arguments.items()


def test_columns_that_repeat_the_arm_are_no_covariates(fit, trial):
    drug = trial["arm"] == "Drug"
    received = trial["arm"].mask(trial.index % 50 == 1, "Placebo")
    result, notes = fit(trial.assign(TRTPN=1 * drug, dose=trial["marker"].where(drug), TRTA=received), TRIAL)
    assert result["effects"] == effects(trial)
    assert result["nodes"][0]["var"] == "marker"
    assert "'TRTPN', 'dose', 'TRTA' (tells the arm)" in notes


def test_two_arms_of_three(fit, refusal, trial):
    data = pd.concat([trial, trial[:90].assign(arm="Other drug", time=lambda d: d["time"] * 1.1)])
    assert "--control Placebo and --treated Drug" in refusal(data, TRIAL)
    assert fit(data, f"{TRIAL} --control placebo --treated DRUG")[0]["effects"] == effects(trial)


def test_a_leak_in_the_adjustment_is_named(fit, trial):
    notes = fit(trial.assign(months=trial["time"] * 12), f"{TRIAL} --vars marker --adjust months")[1]
    assert "may leak through 'months'" in notes


def test_the_report_and_predictions(longcart, fit, trial):
    fit(trial, f"{TRIAL} --save tree.json --report report.html")
    assert "Placebo" in Path("report.html").read_text(encoding="utf-8")
    trial[["marker"]].to_csv("new.csv", index=False)
    out = longcart("predict", "tree.json", "new.csv", *shlex.split("--times 1 --horizon 2 --json"))[1]
    table, tree = pd.DataFrame(json.loads(out)), load("tree.json")
    rules = tree.rules(horizon=2).set_index("node").loc[tree.apply(trial)]
    for name in ("HR", "RMST.diff"):
        assert table[name].tolist() == pytest.approx(rules[name].tolist())
    for role, arm in {"control": "Placebo", "treated": "Drug"}.items():
        assert table[f"S.{role}(1)"].tolist() == pytest.approx(
            tree.predict_survival(trial, 1, arm)[1].tolist()
        )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{TRIAL} --method R", "--method R cannot be used with --treatment"),
        (f"{TRIAL} --time-dist weibull", "cannot take --time-dist"),
        (f"{TRIAL} --formula time~marker", "cannot take --formula"),
        (f"{TRIAL} --adjust site --unadjusted", "either --adjust or --unadjusted"),
        (f"{TRIAL} --vars arm marker", "--vars includes the treatment"),
        (f"{TRIAL} --control none", "--control none is not an arm"),
        (f"{TRIAL} --strata ward", "--strata: there is no column 'ward'"),
        (f"{TRIAL} --where arm=Drug", "only one arm"),
        (f"{TRIAL}s", "--treatment: there is no column 'arms'"),
        ("--time time --status status --honest 0.5", "--honest is for treatment trees. Add --treatment"),
    ],
)
def test_refusals(refusal, trial, flags, message):
    assert message in refusal(trial, flags)
