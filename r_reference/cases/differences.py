"""One case or more for each deliberate difference. Each says what R does, and what the port does."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import longcart_py as lc
from r_reference.case import Case, Difference, Sections, View
from r_reference.cases import longitudinal, survival
from r_reference.cases.survival import GBSG2, LUNG, PREDICT, tree_arguments
from r_reference.ours import run
from r_reference.simulate import Longitudinal, Survival
from r_reference.streams import Stream

_OUTCOME = {"timevar": "time", "censorvar": "status"}
_ON_X = _OUTCOME | tree_arguments({"x": 1})
_Y_BY_AGE = {"patid": "id", "fixed": "y ~ time", "splitvar": "age"}
_VISITS = Longitudinal("differences")


def cases() -> Iterator[Case]:
    for group in (_survival_reports, _survival_stops, _longitudinal, _trials, _weaknesses):
        yield from group()


def _case(
    name: str, function: str, arguments: dict[str, Any], data: Any, *claims: Any, views: Any = ()
) -> Case:
    """`claims` are R's, the port's, and the functions that may differ. The name starts with the code."""
    difference = Difference(name.split("/")[0], claims[0], claims[1], claims[2:])
    return Case(f"difference/{name}", function, arguments, data, tuple(views), difference)


def _two_groups(x: tuple[float, float] = (0, 1), n: int = 120, ratio: float = 6) -> pd.DataFrame:
    """Two halves whose times differ by a factor, with no censoring."""
    second = np.arange(n) % 2
    time = (Stream("two groups").exponential(n) * ratio**second + 0.01).round(4)
    return pd.DataFrame({"id": np.arange(n), "x": np.take(x, second), "time": time, "status": 1})


def _stops(words: str, section: str = "call") -> Callable[[Sections], bool]:
    return lambda r: words in r[section]["error"][0]


def _pval(r: Sections) -> float:
    return float(r["tests"]["pval"][0])


def _survival_reports() -> Iterator[Case]:
    yield _case(
        "A1",
        "SurvCART",
        _ON_X,
        lambda: _two_groups((0.2, 0.45)),
        lambda r: set(r["predict.SurvCART 1"]["node"]) == {3},
        lambda out, case, data: out.predict(data)["node"].tolist() == [2, 3] * 60,
        views=[PREDICT],
    )
    yield _case(
        "A2",
        "SurvCART",
        LUNG | tree_arguments({"sex": 0}),
        survival.lung,
        lambda r: set(r["Treeout"]["median.C"]) == {None},
        lambda out, case, data: (
            out.Treeout["median.C"][0] == run(case, data, **{"event.ind": 1}).Treeout["median.T"][0]
        ),
    )
    yield _case(
        "A3/missing",
        "SurvCART",
        _ON_X,
        lambda: _two_groups().assign(x=lambda d: d["x"].mask(d["id"] < 7)),
        lambda r: len(r["predict.SurvCART 1"]["node"]) == 113,
        lambda out, case, data: out.predict(data)["node"].isna().tolist() == [True] * 7 + [False] * 113,
        views=[PREDICT],
    )
    yield _case(
        "A3/no-split",
        "SurvCART",
        _ON_X,
        lambda: _two_groups(ratio=1),
        lambda r: "error" in r["predict.SurvCART 1"],
        lambda out, case, data: out.predict(data)["node"].tolist() == [1] * 120,
        "predict.SurvCART",
        views=[PREDICT],
    )
    yield _case(
        "A10",
        "SurvCART",
        _ON_X,
        lambda: _two_groups((-3, -1)),
        lambda r: "error" in r["predict.SurvCART 1"],
        lambda out, case, data: out.predict(data)["node"].tolist() == [2, 3] * 60,
        "predict.SurvCART",
        views=[PREDICT],
    )
    diverging = survival.simulated_tree(
        "underflow", {"time.dist": "weibull", "cens.dist": "gaussian"}, "/x-357"
    )
    yield _case(
        "A11",
        "SurvCART",
        diverging.arguments,
        diverging.data,
        lambda r: r["Treeout"]["r lost fits"] == [21],
        lambda out, case, data: out.node(38).n == 21 and 0.1 < out.parameters.loc[38, "alpha.T"] < 10,
    )
    yield _case(
        "A12",
        "SurvCART",
        _ON_X,
        _two_groups,
        lambda r: r["KMPlot 1"] == r["KMPlot 2"],
        lambda out, case, data: _band_area(out, "plain") != _band_area(out, "log"),
        views=[View("KMPlot", {"conf.type": band}) for band in ("plain", "log")],
    )


def _band_area(out: Any, conf_type: str) -> float:
    ax: Any = lc.KMPlot(out, conf_type=conf_type)
    plt.close(ax.figure)
    return float(ax.collections[0].get_paths()[0].vertices[:, 1].sum())


def _survival_stops() -> Iterator[Case]:
    yield _case(
        "A4",
        "StabCat.surv",
        GBSG2 | {"splitvar": "horTh1", "cens.dist": "weibull"},
        survival.gbsg2,
        _stops("singular"),
        lambda out, case, data: math.isclose(out.pval, run(case, survival.gbsg2_in_years()).pval),
        "StabCat.surv",
    )
    yield _case(
        "A5",
        "SurvCART",
        _OUTCOME | tree_arguments({"x": 1, "id": 1}),
        lambda: _two_groups().assign(status=lambda d: 1 - d["x"]),
        lambda r: "error" in r["call"],
        lambda out, case, data: out.Treeout["D"].tolist() == [60, 60, 0],
        "SurvCART",
    )
    yield _case(
        "A6",
        "SurvCART",
        _ON_X,
        lambda: _two_groups().assign(time=lambda d: d["time"].mask(d["id"] == 0, 0)),
        _stops("Invalid survival times"),
        lambda out, case, data: out.Treeout["n"].tolist() == [120, 60, 60],
        "SurvCART",
    )
    variants: dict[str, tuple[dict[str, Any], Callable[[], pd.DataFrame]]] = {
        "normal": ({"time.dist": "normal"}, _two_groups),
        "factor": (
            {},
            lambda: _two_groups().assign(x=lambda d: pd.Categorical(d["x"].map({0: "a", 1: "b"}))),
        ),
        "text-status": ({"event.ind": "dead"}, lambda: _two_groups().assign(status="dead")),
    }
    for name, (change, frame) in variants.items():
        yield _case(
            f"A7/{name}",
            "SurvCART",
            _ON_X | change,
            frame,
            lambda r: "error" in r["call"],
            lambda out, case, data: out.Treeout["n"].tolist() == [120, 60, 60],
            "SurvCART",
        )


def _longitudinal() -> Iterator[Case]:
    tree = tree_arguments({"age": 1}) | {"fixed": "y ~ time"}
    yield _case(
        "A8",
        "StabCont",
        _Y_BY_AGE,
        lambda: _VISITS().iloc[np.argsort(Stream("A8").uniform(480))],
        lambda r: _pval(r) > 0.05,
        lambda out, case, data: out.pval < 0.01 and math.isclose(out.pval, run(case, _VISITS()).pval),
        "StabCont",
    )
    yield _case(
        "A9",
        "LongCART",
        tree,
        _VISITS,
        lambda r: (
            r["predict.LongCART 1"]["r rows"] == [4 * 480] and r["predict.LongCART 1"]["r wrong"][0] > 100
        ),
        lambda out, case, data: (
            len(p := out.predict(data)) == 480
            and (p["y"] - p["predval"]).groupby(p["node"]).mean().abs().max() < 1e-9
        ),
        views=[longitudinal.PREDICT],
    )
    yield _case(
        "A14",
        "LongCART",
        tree | {"fixed": "y ~ time + base - 1"},
        _VISITS,
        lambda r: r["fields"]["p"] == [3],
        lambda out, case, data: out.p == 2,
    )
    yield _case(
        "A15/missing",
        "StabCont",
        _Y_BY_AGE,
        lambda: _VISITS().assign(age=lambda d: d["age"].mask(d["id"] < 6)),
        lambda r: "error" in r["call"],
        lambda out, case, data: out.n == 115 and math.isclose(out.pval, run(case, data.dropna()).pval),
        "StabCont",
    )
    yield _case(
        "A15/interaction",
        "StabCont",
        _Y_BY_AGE | {"fixed": "y ~ time * arm"},
        _VISITS,
        lambda r: "error" in r["call"],
        lambda out, case, data: math.isclose(
            out.pval, run(case, data.eval("both = time * arm"), fixed="y ~ time + arm + both").pval
        ),
        "StabCont",
    )
    yield _case(
        "A16",
        "LongCART",
        tree | {"fixed": "y ~ week"},
        lambda: _VISITS().rename(columns={"time": "week"}),
        lambda r: "error" in r["ProfilePlot 1"],
        lambda out, case, data: _profile_ends_at(out, data["week"].max()),
        "ProfilePlot",
        views=[View("ProfilePlot", {"timevar": "week"})],
    )


def _profile_ends_at(out: Any, time: float) -> bool:
    ax: Any = lc.ProfilePlot(out, "week")[0]
    plt.close(ax.figure)
    return bool(ax.lines[0].get_xdata()[-1] == time)


def _trials() -> Iterator[Case]:
    def spread(values: Any) -> float:
        return float(np.ptp(values)) / 8

    # Half way with a standard error of 0.2, the rest has a predictive variance of 2 * 0.2^2.
    interim = {"type": "cont", "nsamples": 1, "N": 100, "n": 50, "mean.ia": 0.3, "stderr.ia": 0.2}
    yield _case(
        "A17",
        "succ_ia",
        interim,
        None,
        lambda r: math.isclose(spread(r["predictive"]["value"]), 0.08),
        lambda out, case, data: math.isclose(spread(out.predictive["value"]), math.sqrt(0.08)),
    )
    # With 2 of 30 and 10 to come, the final proportion cannot exceed 0.3.
    clinical = {"succ.crit": "clinical", "alternative": "less", "clin.succ.threshold": 0.5}
    two_arms = {"N.trt": 40, "N.con": 40, "n.trt": 30, "x.trt": 2, "n.con": 30, "x.con": 2}
    for function, sizes in (
        ("succ_ia_betabinom_one", {"N": 40, "n": 30, "x": 2}),
        ("succ_ia_betabinom_two", two_arms),
    ):
        yield _case(
            f"A18/{function}",
            function,
            sizes | clinical,
            None,
            lambda r: r["probabilities"]["ppos"] == [0],
            lambda out, case, data: math.isclose(out.ppos, 1) and out.as_r().ppos == 0,
            function,
        )
    # The difference ends at 0.1 or more unless control alone responds, but 0.3 - 0.2 < 0.1 in binary.
    edge = {"N.trt": 10, "N.con": 10, "n.trt": 9, "x.trt": 3, "n.con": 9, "x.con": 2}
    yield _case(
        "A18/rounding",
        "succ_ia_betabinom_two",
        edge | {"succ.crit": "clinical", "clin.succ.threshold": 0.1},
        None,
        lambda r: math.isclose(r["probabilities"]["ppos"][0], 4 / 11),
        lambda out, case, data: (
            math.isclose(out.ppos, 1 - 7 / 11 * 3 / 11) and math.isclose(out.as_r(None).ppos, 4 / 11)
        ),
        "succ_ia_betabinom_two",
    )
    plan = {"type": "cont", "nsamples": 1, "N": 100, "se.exp": 0.1, "mean.prior": 0.196, "sd.prior": 0.1}
    yield _case(
        "A19/alpha",
        "PoS",
        plan | {"alpha.final": 0.001},
        None,
        lambda r: math.isclose(r["probabilities"]["pos"][0], 0.5),
        lambda out, case, data: (
            out.pos == run(case, None, **{"Z.crit.final": None}).pos < 0.3 and out.as_r().pos == 0.5
        ),
        "PoS",
    )
    yield _case(
        "A19/z",
        "succ_ia_betabinom_one",
        {"N": 40, "n": 30, "x": 25, "null.value": 0.6, "Z.crit.final": 6},
        None,
        lambda r: r["probabilities"]["ppos"][0] > 0.9,
        lambda out, case, data: out.ppos == 0 and out.as_r().ppos > 0.9,
        "succ_ia_betabinom_one",
    )


def _weaknesses() -> Iterator[Case]:
    """Here method="R" must agree with R as in any other case, and "corrected" must do better."""

    def corrected(case: Case, data: Any) -> Any:
        return run(case, data, method="corrected")

    def is_normal_tail(test: Any, data: pd.DataFrame) -> bool:
        """Two groups allow one cut. Its p-value is a normal tail, as that of the categorical test is."""
        return math.isclose(
            test.pval, lc.StabCat.surv(data, "time", "status", "x", method="corrected").pval, rel_tol=1e-7
        )

    def weak_then_strong() -> pd.DataFrame:
        data = _two_groups(n=1200)
        return data.assign(blurred=data["x"].where(Stream("B1").uniform(1200) < 0.8, 1 - data["x"]))

    yield _case(
        "B1",
        "SurvCART",
        _OUTCOME | tree_arguments({"blurred": 0, "x": 0}),
        weak_then_strong,
        lambda r: r["Treeout"]["var"][0] == "blurred",
        lambda out, case, data: corrected(case, data).varnam == ["x"],
    )
    twins = pd.DataFrame(
        {"time": np.repeat(np.arange(1.0, 51), 2) + np.tile([0, 0.001], 50), "status": 1, "x": [0, 1] * 50}
    )
    yield _case(
        "B2",
        "StabCont.surv",
        _OUTCOME | {"splitvar": "x"},
        twins.copy,
        lambda r: _pval(r) < 0.001,
        lambda out, case, data: is_normal_tail(test := corrected(case, data), data) and test.pval > 0.5,
    )
    yield _case(
        "B3",
        "StabCont.surv",
        _OUTCOME | {"splitvar": "marker"},
        Survival("B3", n=400, effect=0, shape=0.4),
        lambda r: _pval(r) < 0.05,
        lambda out, case, data: corrected(case, data).pval > 0.2,
    )
    yield _case(
        "B4",
        "StabCont.surv",
        GBSG2 | {"splitvar": "age", "time.dist": "weibull"},
        survival.gbsg2,
        lambda r: (
            abs(_pval(r) - lc.StabCont.surv(survival.gbsg2_in_years(), "time", "cens", "age", "weibull").pval)
            > 0.03
        ),
        lambda out, case, data: math.isclose(
            corrected(case, data).pval, corrected(case, survival.gbsg2_in_years()).pval
        ),
    )
    yield _case(
        "B5/minsplit",
        "SurvCART",
        _ON_X | {"minsplit": 500},
        _two_groups,
        lambda r: r["Treeout"]["ID"] == [1, 2, 3],
        lambda out, case, data: corrected(case, data).varnam == [],
    )
    mixed = {"splitvar": "stage", "time.dist": "weibull", "cens.dist": "exponential"}
    yield _case(
        "B5/type",
        "StabCat.surv",
        _OUTCOME | mixed,
        Survival("B5/3", effect=0),
        lambda r: r["tests"]["type"] == [1],
        lambda out, case, data: out.table["p"].idxmin() == 1 and corrected(case, data).type == 2,
    )
    yield _case(
        "B6",
        "StabCat",
        _Y_BY_AGE | {"splitvar": "arm"},
        Longitudinal("B6", effect=0.5),
        lambda r: _pval(r) > 0.05,
        lambda out, case, data: corrected(case, data).pval < 0.01,
    )
    yield _case(
        "B7",
        "StabCont.surv",
        _OUTCOME | {"splitvar": "x"},
        lambda: _two_groups(ratio=1.8),
        lambda r: _pval(r) > 0.05,
        lambda out, case, data: is_normal_tail(test := corrected(case, data), data) and test.pval < 0.05,
    )
