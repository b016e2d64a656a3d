"""Cases made from a user's own file."""

import argparse
from typing import Any

import pandas as pd

from longcart_py.cli.options import tree_call
from longcart_py.data.covariates import read_covariates
from longcart_py.errors import InputError, warn
from r_reference import ours
from r_reference.case import ROW_NUMBER, Case
from r_reference.cases.survival import PREDICT


def cases(options: argparse.Namespace) -> list[Case]:
    """The tree that the options describe, with every test in it, and its predictions."""
    table, call = tree_call(options.data, options)
    out = ours.run(Case("check", "SurvCART", call), table)  # bad input stops here, with its usual message
    names, status = call["gvars"], table[call["censorvar"]]
    covariates = read_covariates(table, names, call["tgvars"], ())
    # R stops on categories and on a text status (A7), so both sides get codes.
    columns: dict[str, Any] = {c.feature.name: c.values + (c.feature.levels is not None) for c in covariates}
    if coded := [c.feature.name for c in covariates if c.feature.levels is not None]:
        warn(f"R cannot split on categories, so both sides get {', '.join(coded)} as codes 1, 2, ...")
    event = out.event_ind
    if isinstance(event, str) or status.dtype.kind not in "iuf":
        status, event = (status.astype(object) == event).astype(float).where(status.notna()), 1
    columns |= {call["timevar"]: table[call["timevar"]].to_numpy(), call["censorvar"]: status.to_numpy()}
    patid = "id"
    while patid in columns:
        patid += "_"
    known = table[call["patid"]].notna() if call["patid"] else pd.Series(True, table.index)
    data = pd.DataFrame(columns | {patid: known.cumsum().where(known).to_numpy()})
    if ROW_NUMBER in data:
        raise InputError(f"The comparison needs the name {ROW_NUMBER!r} for itself. Rename that column.")
    spec = out.fitted.spec
    call |= {"patid": patid, "tgvars": [int(c.feature.continuous) for c in covariates], "event_ind": event}
    call |= {"time_dist": spec.time_dist, "cens_dist": spec.cens_dist or "NA"}
    arguments = {name.replace("_", "."): value for name, value in call.items()}
    return [Case(options.data.name, "SurvCART", arguments, data.copy, (PREDICT,))]
