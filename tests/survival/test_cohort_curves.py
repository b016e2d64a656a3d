"""What users see of a cohort's curves, against the recorded answers of survival, survey and cmprsk."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from r_reference import blocks
from r_reference.cohort_curves import CASES, CONFIDENCE_TYPES, GROUPS, HORIZON, START, cohort
from tests.plots.reading import rounds_to
from tests.support import fit_quietly

IN_R = blocks.recorded("cohort_curves")
NEW = pd.DataFrame({"arm": [np.nan, 0, 1]})  # which reach the root and the two leaves
every_case = pytest.mark.parametrize("case", CASES)


def cases(*having, without=()):
    chosen = [c for c in CASES if set(having) <= set(c.split()) and set(without).isdisjoint(c.split())]
    return pytest.mark.parametrize("case", chosen)


@cache
def tree(case, **options):
    has = case.split()
    given = {
        "entry": {"entry": "entry", "patid": "id"},
        "weights": {"weights": "w"},
        "copies": {"weights": "copies", "weight_type": "frequency"},
        "competing": {"competing": [2]},
    }
    options |= {key: value for word in has for key, value in given.get(word, {}).items()}
    return fit_quietly(cohort(case), ["arm"], alpha=1, minbucket=5, method="corrected", **options)


def answers(case):
    return [IN_R[f"{case}: {group}"] for group in GROUPS]


def by_node(case, method, *arguments, **options):
    """R's answers beside a table's rows for the root, alone in a pruned tree, and for each leaf."""
    trees = (tree(case).prune(depth=0), tree(case))
    table = pd.concat([getattr(out, method)(*arguments, **options) for out in trees])
    return zip(answers(case), (rows for _, rows in table.groupby("node")), strict=True)


def assert_close(ours, theirs):
    np.testing.assert_allclose(np.asarray(ours, float), np.array(theirs, float), rtol=1e-8, atol=1e-11)


@every_case
def test_curves_and_numbers_at_risk(case):
    for r, ours in by_node(case, "curves"):
        assert_close(ours["time"], r["time"])
        assert_close(ours["at_risk"], r["at_risk"])
        assert_close(ours["incidence" if "competing" in case else "survival"], r["1"])


@every_case
def test_limits_on_every_scale(case):
    for cause in (1, 2) if "competing" in case else (1,):
        for kind in CONFIDENCE_TYPES:
            for r, ours in by_node(case, "curves", cause=cause, conf_type=kind, conf_level=0.9):
                # R gives no limits on some scales before the first event, where ours are the curve.
                estimate = np.array(r[str(cause)])
                inside = (estimate > 0) & (estimate < 1)
                for side in ("lower", "upper"):
                    assert_close(ours[side][inside], np.array(r[f"{cause} {kind} {side}"])[inside])


@every_case
def test_predictions(case):
    out = tree(case)
    for row, r in enumerate(answers(case)):
        assert_close(out.predict_survival(NEW, r["time"]).iloc[row], r["free"])
        assert_close(out.predict_rmst(NEW, HORIZON)[[row]], r["rmst"])
        for cause in (1, 2) if "competing" in case else ():
            assert_close(out.predict_incidence(NEW, r["time"], cause=cause).iloc[row], r[str(cause)])


@every_case
def test_curves_from_a_starting_time(case):
    predict = tree(case).predict_incidence if "competing" in case else tree(case).predict_survival
    for row, (r, ours) in enumerate(by_node(case, "curves", start=START, conf_type="log")):
        assert_close(ours["time"], r["later_time"])
        assert_close(predict(NEW, r["later_time"], start=START).iloc[row], r["later"])
        inside = np.array([0 < p < 1 for p in r["later"]])
        assert_close(ours["lower"][inside], np.array(r["later_lower"])[inside])


@every_case
def test_counts_and_quartiles(case):
    for (_, node), r in zip(tree(case).Treeout.iterrows(), answers(case), strict=True):
        assert [node["n"], node["D"]] == r["n"] + r["events"]
        assert_close(node[["Q1.C", "median.C", "Q3.C"]], r["censoring"])
        assert_close(node[["Q1.T", "median.T", "Q3.T"]], r["quartiles"])


@cases(without=["competing"])
def test_the_medians_interval_is_the_one_that_it_is_called(case):
    for r, ours in by_node(case, "rules"):
        assert_close(ours[["median", "lower", "upper"]].iloc[0], r["median"])
        assert rounds_to(r["median"][1], ours["summary"].item().split("(95% CI ")[1])


@every_case
def test_rules_at_a_horizon(case):
    name = "incidence" if "competing" in case else "survival"
    for r, ours in by_node(case, "rules", 0.9, "logit", horizon=HORIZON):
        at = np.searchsorted(r["time"], HORIZON, side="right") - 1
        expected = [r[key][at] for key in ("1", "1 logit lower", "1 logit upper")]
        assert_close(ours[[name, f"{name}.lower", f"{name}.upper"]].iloc[0], expected)
        if "competing" in case:
            assert ours["summary"].item() == "incidence {:.1%} (90% CI {:.1%} to {:.1%}) by 14".format(
                *expected
            )


@every_case
def test_risk_is_observed_over_expected(case):
    assert_close(tree(case, split_on="hazard").predict_risk(NEW), [r["risk"][0] for r in answers(case)])


@cases(without=["weights", "gaps"])
def test_the_cox_criterion(case):
    assert_close([tree(case, split_on="hazard").cox_aic()], [2 * answers(case)[0]["cox"][0] - 2])


@cases("competing", without=["entry", "weights"])
def test_incidence_as_in_cmprsk(case):
    for row, r in enumerate(answers(case)):
        ours = [tree(case).predict_incidence(NEW, r["time"], cause=cause).iloc[row] for cause in (1, 2)]
        assert_close(np.concatenate(ours), r["cmprsk"])


@cases("weights", without=["entry", "competing"])
def test_survival_as_in_survey(case):
    for row, r in enumerate(answers(case)):
        assert_close(tree(case).predict_survival(NEW, r["time"]).iloc[row], r["survey"])
