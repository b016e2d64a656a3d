import math

import pandas as pd
import pytest

from longcart_py import InputError, SurvCART
from longcart_py.tree.rules import number
from tests.support import APPENDIX_D, fit, groups, shape


@pytest.mark.parametrize("alpha", [0.03, 0.005, 1e-4, 1e-30])
def test_pruning_by_level_gives_the_tree_of_that_level(appendix_d, gbsg2, alpha):
    pruned, regrown = appendix_d.prune(alpha), SurvCART(gbsg2, **APPENDIX_D, alpha=alpha)
    pd.testing.assert_frame_equal(pruned.Treeout, regrown.Treeout)
    pd.testing.assert_frame_equal(
        pruned.predict_survival(gbsg2, [900]), regrown.predict_survival(gbsg2, [900])
    )
    assert len(appendix_d.Treeout) == 11


@pytest.mark.parametrize("penalty", [0, 2, 6, 7.5, 9, 13, 100])
def test_pruning_by_penalty_finds_the_best_subtree(appendix_d, penalty):
    def subtrees(i):
        node = appendix_d.node(i)
        below = [a + b for a in subtrees(2 * i) for b in subtrees(2 * i + 1)] if node.split else []
        return [[node], *below]

    best = min(subtrees(1), key=lambda leaves: sum(3 * penalty - 2 * leaf.summary.loglik for leaf in leaves))
    assert appendix_d.prune(penalty=penalty).rules()["node"].tolist() == [leaf.id for leaf in best]


def test_pruning_by_depth(appendix_d):
    assert shape(appendix_d.prune(depth=1)) == [(1, 686, "pnodes"), (2, 583, None), (3, 103, None)]


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "needs alpha"), ({"alpha": 0.2}, "cannot add"), ({"penalty": -1}, "penalty")],
)
def test_bad_pruning(appendix_d, options, message):
    with pytest.raises(InputError, match=message):
        appendix_d.prune(**options)


def test_rules_merge_bounds_and_say_what_is_not_reached(appendix_d):
    rules = appendix_d.rules().set_index("node")
    assert rules.loc[8, "rule"] == "pnodes < 4 & progrec < 90"
    assert rules.loc[10, ["rule", "n", "events", "median"]].tolist() == [
        "4 <= pnodes < 10 & progrec < 56",
        117,
        72,
        893,
    ]
    assert math.isnan(rules.loc[9, "median"])
    assert rules.loc[9, "summary"] == "not reached"


def test_rules_keep_every_digit_of_a_cut():
    assert fit(groups([0.1, 0.1 + 0.2], [1, 5])).rules()["rule"][0] == "x < 0.30000000000000004"


def test_numbers_for_reading_keep_their_whole_part():
    assert [number(x, 4) for x in (18610.2567, 0.000123456, 3.0, math.inf)] == [
        "18610",
        "0.0001235",
        "3",
        "inf",
    ]
