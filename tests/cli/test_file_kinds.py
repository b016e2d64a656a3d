"""GBSG2, saved in every way, gives one tree."""

import json
from pathlib import Path

import pyreadstat
import pytest
import rdata

from longcart_py import SurvCART, load_gbsg2
from longcart_py.cli.output import records
from tests.support import COVARIATES

# The text columns get their say at this level, and a decimal mark has something to spoil.
DATA = load_gbsg2().astype({"horTh": object, "menostat": object, "tgrade": object})
DATA = DATA.assign(tsize=DATA["tsize"] / 10, menostat=DATA["menostat"].replace("Pre", "Pré"))
DATA.loc[[3, 200], "estrec"] = None
CSV = DATA.to_csv(index=False)


def encoded(text, encoding="utf-8"):
    return lambda path: path.write_bytes(text.encode(encoding))


def labelled(write):
    coded = {name: DATA[name].astype("category").cat for name in ("horTh", "menostat", "tgrade")}
    labels = {name: dict(enumerate(column.categories)) for name, column in coded.items()}
    frame = DATA.assign(**{name: column.codes.astype(int) for name, column in coded.items()})
    return lambda path: write(frame, path, variable_value_labels=labels)


WRITERS = {
    "plain.csv": encoded(CSV),
    "bom.csv": encoded(CSV, "utf-8-sig"),
    "unicode.txt": encoded(DATA.to_csv(index=False, sep="\t", lineterminator="\r\n"), "utf-16"),
    "no-bom.csv": encoded(CSV, "utf-16-le"),
    "windows.csv": encoded(CSV, "cp1252"),
    "tabs.tsv": encoded(DATA.to_csv(index=False, sep="\t", na_rep=".")),
    "european.csv": encoded(DATA.to_csv(index=False, sep=";", decimal=",")),
    "title.csv": encoded("GBSG2, export 3\n\n" + CSV),
    "padded-title.csv": encoded("GBSG2" + "," * 9 + "\n" + CSV),
    "blank-rows.csv": encoded(CSV.replace("\n", "\n\n,,,,,,,,,\n", 9)),
    "spaces.csv": encoded(CSV.replace(",", " , ")),
    "upper.csv": encoded(DATA.rename(columns=str.upper).to_csv(index=False)),
    "from-r.csv": encoded(DATA.to_csv(na_rep="NA", quoting=2)),
    "book.xlsx": lambda path: DATA.to_excel(path, index=False, startrow=2, startcol=1),
    "table.parquet": DATA.to_parquet,
    "frame.rds": lambda path: rdata.write_rds(path, DATA),
    "workspace.rda": lambda path: rdata.write_rda(path, {"GBSG2": DATA, "seed": 1.0}),
    "sas.xpt": lambda path: pyreadstat.write_xport(DATA, path),
    "text.sav": lambda path: pyreadstat.write_sav(DATA, path),
    "labelled.sav": labelled(pyreadstat.write_sav),
    "labelled.dta": labelled(pyreadstat.write_dta),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_same_tree(longcart, name):
    WRITERS[name](Path(name))
    flags = ["--time", "time", "--status", "cens", "--alpha", 0.3, "--method", "corrected", "--json"]
    status, out, err = longcart(
        "fit", name, *flags, *(["--vars", *COVARIATES] if name == "upper.csv" else [])
    )
    assert status == 0, err
    expected = SurvCART(DATA, None, "time", "cens", COVARIATES, alpha=0.3, method="corrected")
    assert {"horTh", "tgrade"} & set(expected.varnam)
    assert json.loads(out)["rules"] == records(expected.rules())
    assert [test["pval"] for test in json.loads(out)["tests"]] == [t["pval"] for t in records(expected.tests)]
