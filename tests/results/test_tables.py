import longcart_py as lc


def test_editing_one_table_leaves_the_next_alone():
    first, second = (lc.SurvCART(lc.load_lung(), None, "time", "status", ["sex"], event_ind=2) for _ in "ab")
    first.Treeout.loc[0, "n"] = -1
    first.Treeout.columns.name = "mine"
    assert (first.Treeout["n"][0], second.Treeout["n"][0], second.Treeout.columns.name) == (-1, 228, None)
