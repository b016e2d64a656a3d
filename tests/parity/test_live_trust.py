"""An evaluation equals survival's concordance and survfit, and pec's Brier score."""

import numpy as np
import pytest

from r_reference import bridge
from tests.validation import slow

pytestmark = pytest.mark.live


def evaluated(features):
    out, new = slow.fit(slow.frame(1, features, 300), features), slow.frame(2, features, 300)
    rows = new[["id", "time", "status", "w"]].assign(
        entry=new["entry"].clip(0),
        node=out.apply(new),
        rank=out.predict_risk(new),
        risk=slow.predicted_risk(out, new, 1),
    )
    return out.evaluate(new, horizon=1), rows


@pytest.mark.parametrize(
    "features", ["ties", "entry ties", "weights", "weights competing hazard", "entry rows"]
)
def test_concordance_and_curves(features):
    found, rows = evaluated(features)
    theirs = bridge.define(
        """function(d, competing) {
             library(survival)
             leaf <- function(part) {
               part$state <- if (competing) factor(part$status, 0:2) else part$status
               fit <- survfit(Surv(entry, time, state) ~ 1, part, weights = w, id = id, robust = TRUE,
                              conf.type = "log-log")
               at <- summary(fit, times = 1)
               if (competing) c(at$pstate[2], at$lower[2], at$upper[2]) else c(at$surv, at$lower, at$upper)
             }
             whole <- concordance(Surv(entry, time, status == 1) ~ rank, d, weights = w, reverse = TRUE)
             c(whole$concordance, unlist(lapply(split(d, d$node), leaf)))
           }"""
    )(rows, "competing" in features)
    ours = found.leaves.sort_values("node")[["observed", "lower", "upper"]].to_numpy().ravel()
    np.testing.assert_allclose([found.accuracy["estimate"]["concordance"], *ours], theirs, rtol=1e-8)


@pytest.mark.parametrize("features", ["", "ties", "competing ties"])
def test_brier_score(features):
    found, rows = evaluated(features)
    theirs = bridge.define(
        """function(d) {
             suppressMessages({library(survival); library(prodlim); library(pec)})
             competing <- any(d$status == 2)
             leaf <- function(part) {
               p <- if (competing) cbind(0, part$risk) else cbind(1, 1 - part$risk)
               formula <- if (competing) Hist(time, status) ~ 1 else Surv(time, status) ~ 1
               error <- pec(list(tree = p), formula, part, times = c(0, 1), exact = FALSE, cause = 1,
                            reference = FALSE, cens.model = "marginal", verbose = FALSE)
               nrow(part) * error$AppErr$tree[2]
             }
             sum(sapply(split(d, d$node), leaf)) / nrow(d)
           }"""
    )(rows)
    assert found.accuracy["estimate"]["brier"] == pytest.approx(theirs[0], rel=1e-8)
