"""Record what a release saves and pickles, with the numbers and tables that it shows of each object.

Run it from the release's checkout, with the oldest pandas supported, since pandas opens only older frames:

    PYTHONPATH=. python path/to/released.py path/to/fixtures/release-0.2.xz

Prints and rules are not recorded, since their wording may change.
"""

import contextlib
import io
import json
import lzma
import pickle
import sys
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

import longcart_py as lc
from longcart_py import estimator
from longcart_py.cli.main import main

TIMES = [400, 1200]
GVARS = ["pnodes", "progrec", "tgrade"]
FIELDS = """
    Treeout tests parameters frame splits cptable varnam method source horizon p df n log_pval pval
    statistic table type logLik_tree logLik_root AIC_tree AIC_root Deviance LRT_df LRT_pval improve_AIC
    event_ind timevar censorvar patid fixed goal pos cp cp_expected ppos ppos_prior psi predictive accuracy
    baseline variables cuts leaves sizes split_rate replicates seed start conf_level stranded x y domain
    args n_features_in_ feature_names_in_ unique_times_ oob_score_ oob_prediction_ feature_importances_
""".split()  # noqa: SIM905


def cohort():
    data = lc.load_gbsg2()[::2].reset_index(drop=True)
    i = np.arange(len(data))
    return data.assign(
        id=i,
        entry=(data["time"] * (i % 4) / 8).round(),
        w=1 + i % 3,
        cause=np.where((data["cens"] == 0) & (i % 5 == 0), 2, data["cens"]),
        marker=data["pnodes"].where(i % 9 > 0),
    )


def episodes():
    """Start-stop rows, in which progrec changes halfway."""
    data = cohort().assign(entry=0.0)
    first = data.assign(time=data["time"] / 2, cens=0)
    second = data.assign(entry=data["time"] / 2, progrec=data["progrec"] + 5)
    return pd.concat([first, second]).sort_values(["id", "entry"]).reset_index(drop=True)


def visits():
    data = lc.load_pbcseq()
    data = data[data["id"] <= 100].groupby("id").head(3)
    data = data.assign(years=data["day"] / 365.25, hepato=data.groupby("id")["hepato"].transform("first"))
    return data[["id", "years", "bili", "age", "sex", "hepato"]].reset_index(drop=True)


def rows_of(name):
    return visits() if "longitudinal" in name else episodes() if "start-stop" in name else cohort()


def plain(value):
    """Numbers, text, and lists and dicts of them. A table is a dict of its columns."""
    if isinstance(value, pd.DataFrame):
        columns = {str(name): plain(list(column)) for name, column in value.items()}
        return {"index": plain(list(value.index))} | {k: v for k, v in columns.items() if k != "rule"}
    if isinstance(value, pd.Series):
        return plain(value.to_frame("value"))
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is None or value is pd.NA or (isinstance(value, float) and np.isnan(value)):
        return None
    if isinstance(value, float):
        return float(f"{value:.10g}")
    return value if isinstance(value, str | int) else type(value).__name__


def views(thing, rows):
    """Under each name, a call that shows something of `thing`. Not all apply to each kind."""
    if isinstance(thing, pd.DataFrame):
        return {"table": thing.copy}
    new = rows[:12]
    found = {name: lambda name=name: getattr(thing, name) for name in FIELDS}
    if hasattr(thing, "get_params"):
        x, y = rows[GVARS], rows[["cens", "time"]]
        return found | {
            "get_params": thing.get_params,
            "apply": lambda: thing.apply(x[:12]),
            "predict": lambda: thing.predict(x[:12]),
            "survival": lambda: thing.predict_survival_function(x[:12], times=TIMES),
            "hazard": lambda: thing.predict_cumulative_hazard_function(x[:12], times=TIMES),
            "incidence": lambda: thing.predict_incidence(x[:12], times=TIMES),
            "score": lambda: thing.score(x, y),
            "result_": lambda: thing.result_.Treeout,
        }
    return found | {
        "call": lambda: thing(TIMES),
        "keys": lambda: dict.fromkeys(thing.keys()),
        "ds": lambda: thing.ds[:12],
        "data": lambda: thing.data[:12],
        "apply": lambda: thing.apply(new),
        "predict": lambda: thing.predict(new[[name for name in new if name != "id" or "bili" in new]]),
        "predict_risk": lambda: thing.predict_risk(new),
        "predict_rmst": lambda: thing.predict_rmst(new, 1200),
        "predict_survival": lambda: thing.predict_survival(new, TIMES),
        "predict_incidence": lambda: thing.predict_incidence(new, TIMES),
        "curves": lambda: thing.curves(TIMES),
        "cox_aic": lambda: thing.cox_aic(),
        "rules": lambda: thing.rules(),
        "rules at a horizon": lambda: thing.rules(horizon=1200),
        "effects": lambda: thing.effects(),
        "coefficient_table": lambda: thing.coefficient_table(1),
        "prune": lambda: thing.prune(depth=1).Treeout,
        "prune by alpha": lambda: thing.prune(alpha=0.001).Treeout,
        "as_r": lambda: {key: thing.as_r()[key] for key in ("Treeout", "pval") if key in list(thing.as_r())},
        "evaluate": lambda: thing.evaluate(rows).leaves,
        "tree": lambda: [node.id for node in thing.tree.nodes],
    }


def command(*words):
    """What the command line prints."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
        assert not main([str(word) for word in words])
    return printed.getvalue()


def predicted_by_command(path, rows):
    rows.to_csv(path.with_name("rows.csv"), index=False)
    printed = command("predict", path, path.with_name("rows.csv"))
    return plain(pd.read_csv(io.StringIO(printed))[:12])


def first_release(folder):
    """Each kind of object that 0.1 made."""
    data = cohort()
    in_r = lc.SurvCART(
        data, "id", "time", "cens", [*GVARS, "marker"], time_dist="weibull", cens_dist="exponential"
    )
    tree = lc.SurvCART(data, None, "time", "cens", GVARS, method="corrected", alpha=0.3)
    long = lc.LongCART(visits(), "id", "bili ~ years", ["age", "sex", "hepato"], alpha=0.3)
    fitted = estimator.SurvCARTEstimator(alpha=0.3).fit(data[GVARS], data[["cens", "time"]])
    test = lc.StabCont_surv(data, "time", "cens", "pnodes", time_dist="weibull")
    interim = lc.succ_ia("surv", 2, D=400, d=250, hr_ia=0.8, hr_exp=0.75, hr_prior=0.7, D_prior=90)
    return {
        "survival": tree,
        "survival by R's method": in_r,
        "survival, pruned": tree.prune(depth=1),
        "survival as R": in_r.as_r(),
        "longitudinal": long,
        "longitudinal as R": long.as_r(),
        "StabCont": test,
        "StabCont as R": test.as_r(),
        "StabCat": lc.StabCat_surv(data, "time", "cens", "tgrade", method="corrected"),
        "longitudinal StabCont": lc.StabCont(visits(), "id", "bili ~ years", "age"),
        "longitudinal StabCat": lc.StabCat(visits(), "id", "bili ~ years", "sex"),
        "PoS": lc.PoS("surv", 2, alternative="less", D=400, hr_prior=0.75, D_prior=120),
        "interim": interim,
        "interim as R": interim.as_r(),
        "one binomial": lc.succ_ia_betabinom_one(N=60, n=30, x=12, null_value=0.3),
        "two binomials": lc.succ_ia_betabinom_two(60, 60, 30, 19, 30, 12),
        "comparison": lc.compare_distributions(data, None, "time", "cens", ["pnodes"]),
        "estimator": fitted,
        "estimator, not fitted": estimator.SurvCARTEstimator(alpha=0.2, time_dist="weibull"),
        "survival function": fitted.predict_survival_function(data[GVARS][:1])[0],
        "command": by_command(
            folder, "command", "--time time --status cens --method corrected --vars pnodes tgrade"
        ),
    } | {
        name: getattr(lc, name)("a message")
        for name in ("InputError", "LongCARTWarning", "DataWarning", "FitWarning", "RMethodWarning")
    }


def second_release(folder):
    """Each kind of object that 0.2 added."""
    data = cohort()
    x, y = data[GVARS], data[["cens", "time"]]

    def survival(rows=data, status="cens", gvars=GVARS, **options):
        return lc.SurvCART(rows, "id", "time", status, gvars, method="corrected", alpha=0.3, **options)

    def treatment(**options):
        return lc.TreatmentTree(data, "time", "cens", "horTh", GVARS, alpha=0.9, maxdepth=2, **options)

    trees = {
        "entry": survival(entry="entry", time_dist="weibull"),
        "sampling weights": survival(weights="w"),
        "frequency weights": survival(weights="w", weight_type="frequency", maxdepth=2),
        "competing": survival(status="cause", competing=[2]),
        "competing, on the hazard": survival(status="cause", competing=[2], split_on="hazard", entry="entry"),
        "routed": survival(gvars=["marker", "tgrade"], missing="route"),
        "start-stop": survival(episodes(), entry="entry"),
        "treatment": treatment(),
        "treatment, honest": treatment(honest=0.5, seed=3, horizon=1200),
        "treatment of a cohort": treatment(entry="entry", weights="w", strata=["menostat"], adjust=["age"]),
        "longitudinal, corrected": lc.LongCART(
            visits(), "id", "log(bili) ~ years", ["age", "sex", "hepato"], alpha=0.3, method="corrected"
        ),
    }
    flags = {
        "command, cohort": "--time time --status cause --event 1 --competing 2 --entry entry --weights w "
        "--where menostat=Post --vars pnodes tgrade --alpha 0.3",
        "command, treatment": "--time time --status cens --treatment horTh --vars pnodes tgrade --alpha 0.9",
        "command, longitudinal": "--id id --formula log(bili)~years --vars age hepato --method corrected",
    }
    judged = {name: trees[name] for name in ("entry", "competing", "treatment", "treatment, honest")}
    judged |= {"survival": survival(), "longitudinal": trees["longitudinal, corrected"]}
    forest = estimator.SurvCARTForest(4, maxdepth=3, importance=True, random_state=1).fit(x, y)
    cohort_estimator = estimator.SurvCARTEstimator(alpha=0.3, competing=[2], missing="route")
    return {
        **trees,
        **{name: by_command(folder, name, words) for name, words in flags.items()},
        **{f"validation: {name}": tree.validate(replicates=20) for name, tree in judged.items()},
        **{f"evaluation: {name}": tree.evaluate(rows_of(name)) for name, tree in judged.items()},
        "treatment, pruned": trees["treatment"].prune(depth=1),
        "StabCat of a cohort": lc.StabCat_surv(
            data, "time", "cause", "tgrade", method="corrected", entry="entry", weights="w", competing=[2]
        ),
        "estimator of a cohort": cohort_estimator.fit(
            x, data[["cause", "time"]], sample_weight=data["w"], entry=data["entry"]
        ),
        "hazard function": estimator.SurvCARTEstimator()
        .fit(x, y)
        .predict_cumulative_hazard_function(x[:1])[0],
        "forest": forest,
        "forest, not fitted": estimator.SurvCARTForest(7, minbucket=5),
        "forest's survival function": forest.predict_survival_function(x[:1])[0],
        "forest's hazard function": forest.predict_cumulative_hazard_function(x[:1])[0],
    }


def by_command(folder, name, flags):
    rows_of(name).to_csv(folder / "data.csv", index=False)
    command("fit", folder / "data.csv", *flags.split(), "--save", folder / f"{name}.json")
    return lc.load(folder / f"{name}.json")


def opened(path, name):
    return (estimator.SurvCARTForest.load if name == "forest" else lc.load)(path)


def all_seen(thing, rows):
    found = {"class": type(thing).__name__}
    for name, view in views(thing, rows).items():
        # These say that the view does not apply to this kind of object.
        with contextlib.suppress(AttributeError, TypeError, ValueError, KeyError):
            found[name] = plain(view())
    return found


def record(name, thing, folder):
    data = pickle.dumps(thing, protocol=4)
    rows, path = rows_of(name), folder / f"{name}.json"
    entry = {"pickle": data, "seen": json.dumps(all_seen(pickle.loads(data), rows))}
    if hasattr(thing, "save") and "not fitted" not in name and "as R" not in name:
        if not path.exists():
            thing.save(path)
        entry |= {"file": path.read_bytes(), "seen in file": json.dumps(all_seen(opened(path, name), rows))}
    if name.startswith("command"):
        entry["predicted"] = json.dumps(predicted_by_command(path, rows))
    return entry


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with contextlib.chdir(folder):  # so that no recipe holds a path of this machine
            folder = Path()
            things = first_release(folder) | (second_release(folder) if hasattr(lc, "TreatmentTree") else {})
            records = {name: record(name, thing, folder) for name, thing in things.items()}
    Path(sys.argv[1]).write_bytes(lzma.compress(pickle.dumps(records, protocol=4), preset=9))
