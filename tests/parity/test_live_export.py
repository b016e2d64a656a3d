"""R sends each row where ``apply`` does."""

import pandas as pd
import pytest

from r_reference import bridge
from tests.results.odd_trees import odd_tree
from tests.support import quietly

pytestmark = pytest.mark.live

RUN = """function(file, code) {
    data <- read.csv(file, check.names = FALSE, na.strings = "", encoding = "UTF-8")
    data$c <- as.logical(data$c)
    found <- with(data, eval(parse(text = code, encoding = "UTF-8")))
    list(found = as.numeric(ifelse(is.na(found), 0, found)))
}"""


@pytest.mark.parametrize("seed", range(6))
def test_r_sends_each_row_where_apply_does(seed, tmp_path):
    out, new = odd_tree(seed)
    new.to_csv(file := tmp_path / "new.csv", index=False)
    for model in (out, out.risk_groups(3)):
        with quietly():
            expected = [0 if pd.isna(value) else value for value in model.apply(new)]
        assert list(bridge.define(RUN)(str(file), model.to_r())["found"]) == expected
