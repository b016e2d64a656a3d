"""R still gives the recorded adjusted ratios, risks and times lost of a trial.

To record them again: python -m tests.parity.test_live_scales
"""

import json

import numpy as np
import pytest

from r_reference import bridge
from tests.treatment.scales import HORIZON, RECORDED_SCALES, SCALES, rows_of

pytestmark = pytest.mark.live

ESTIMATES = """function(d, robust, horizon) {
    library(survival)
    d <- d[rep(seq_len(nrow(d)), d$count), ]
    d$id <- seq_len(nrow(d))
    late <- any(d$entry > 0)
    d$y <- if (late) Surv(d$entry, d$time, d$status == 1) else Surv(d$time, d$status == 1)
    ratio <- function(formula) {
        environment(formula) <- environment()
        fit <- coxph(formula, d, weights = weight, id = id, robust = robust,
                     control = coxph.control(eps = 1e-11))
        summary(fit)$conf.int[1, c(1, 3, 4)]
    }
    arm_of <- function(rows) {
        state <- factor(rows$status, 0:2)
        y <- if (late) Surv(rows$entry, rows$time, state) else Surv(rows$time, state)
        competing <- any(rows$status == 2)
        curve <- survfit(y ~ 1, weights = rows$weight, id = rows$id)
        until <- curve$time <= horizon
        risk <- curve$pstate[until, 2]
        se <- curve$std.err[sum(until), 2]
        if (!competing) {
            se <- summary(survfit(y ~ 1, rows[c("y")], robust = FALSE), times = horizon)$std.err[1]
        }
        c(risk[sum(until)], se, horizon - sum(risk * diff(c(curve$time[until], horizon))))
    }
    control <- arm_of(d[d$arm == 0, ])
    treated <- arm_of(d[d$arm == 1, ])
    gap <- treated[1] - control[1]
    crude <- ratio(y ~ arm + strata(centre))
    list(values = as.numeric(c(
        crude[1:2], ratio(y ~ arm + marker + age + factor(site) + sex + strata(centre)),
        control[1], treated[1], gap, gap + qnorm(0.975) * sqrt(control[2]^2 + treated[2]^2),
        control[3], treated[3]
    )))
}"""


def in_r(case):
    data, options = rows_of(case)
    frequency = options.get("weight_type") == "frequency"
    weighted = "weights" in options and not frequency
    data = data.assign(
        arm=1 * (data["arm"] == "drug"),
        site=data["site"].map({"a": 0, "b": 1, "c": 2}),
        count=data["count"] if frequency else 1,
        weight=data["weight"] if weighted else 1.0,
        entry=data["entry"] * ("entry" in options),
        centre=data["centre"] * ("strata" in options),
    )
    return list(bridge.define(ESTIMATES)(data, weighted, HORIZON)["values"])


@pytest.mark.parametrize("case", SCALES)
def test_r_still_gives_the_recorded_estimates(case):
    np.testing.assert_allclose(in_r(case), json.loads(RECORDED_SCALES.read_text())[case], rtol=1e-8)


if __name__ == "__main__":
    RECORDED_SCALES.write_text(json.dumps({case: in_r(case) for case in SCALES}) + "\n")
