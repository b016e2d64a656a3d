"""A trial with competing events, and the options under which R's estimates of it are recorded."""

from pathlib import Path

import numpy as np

from r_reference.streams import Stream
from tests.treatment.trials import trial

RECORDED_SCALES = Path(__file__).with_name("recorded_scales.json")
HORIZON = 8
COLUMNS = [
    "HR", "HR.lower", "aHR", "aHR.lower", "aHR.upper", "risk.control", "risk.treated", "risk.diff",
    "risk.upper", "RMST.control", "RMST.treated",
]  # fmt: skip
SCALES = {
    "plain": {},
    "competing": {"competing": 2},
    "weights": {"competing": 2, "weights": "weight"},
    "frequencies": {"competing": 2, "weights": "count", "weight_type": "frequency"},
    "strata and entry": {"strata": "centre", "entry": "entry"},
}


def rows_of(case):
    data, options = trial("scales", ties=case in ("frequencies", "competing")), SCALES[case]
    other = (Stream("causes").uniform(len(data)) < 0.3) & ("competing" in options)
    return data.assign(
        status=data["status"] * (1 + other), count=np.where(data["sex"], 40, data["copies"])
    ), options
