"""What R answers to a case."""

import re
import time
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from r_reference import bridge
from r_reference.case import ROW_NUMBER, Answer, Case, Sections

# R's predict parses column names as code, and its trees overwrite or add columns of these names.
_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9_.]*")
_TAKEN = re.compile(
    r"timevar|censorvar|splitvar|patid|node|profile|predval|(median|Q1|Q3)\.[TC]|text|lc[0-9]+alias|temp\..*"
    r"|if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN|NA(_.*)?"
)
_NAMING = ("patid", "timevar", "censorvar", "splitvar", "gvars")


@cache
def _source(name: str) -> Any:
    """The functions of one of this folder's R files."""
    r = bridge.session()
    environment = r.r["new.env"]()
    r.r["sys.source"](str(Path(__file__).with_name(name)), environment)
    return environment


@cache
def _probe() -> Any:
    if bridge.version_of("LongCART") is None:
        raise bridge.MissingR("The R package LongCART is not installed. `nox -s parity` installs it.")
    _source("probe.R")["start_watching"]()
    return _source("probe.R")


def _run(function: Any, *arguments: Any) -> Any:
    return bridge.from_r(function(*map(bridge.to_r, arguments)))


def observe(case: Case, data: pd.DataFrame | None, converged: bool = False) -> Answer:
    """Run a case in live R; if `converged`, with survreg told not to stop early."""
    answer = _by_oracle(case, data) if case.by_oracle else _by_package(case, data, converged)
    return answer._replace(sections=answer.sections | shown(case, data, answer.sections))


def shown(case: Case, data: pd.DataFrame | None, sections: Sections) -> Sections:
    """What users should see of the tree in these sections, if there is one."""
    if data is None or "Treeout" not in sections:
        return {}
    rows = data if case.by_oracle else data.iloc[[int(row) for row in sections["fields"]["rows"]]]
    tree = {name: sections[name] for name in ("Treeout", "exact", "routing") if name in sections}
    return _run(_source("shown.R")["shown"], tree, rows, case.arguments)


def _by_oracle(case: Case, data: pd.DataFrame | None) -> Answer:
    start = time.perf_counter()
    sections = _run(_source("oracle.R")["corrected_tree"], data, case.arguments)
    return Answer(sections, time.perf_counter() - start)


def expanded(data: pd.DataFrame | None, arguments: dict[str, Any]) -> tuple[pd.DataFrame, str]:
    """The columns that R's model.matrix makes of the formula `fixed`, and the plain sum of them."""
    plain = _run(_probe()["expanded"], data, arguments)
    return pd.DataFrame(plain["columns"]), plain["fixed"][0]


def _by_package(case: Case, data: pd.DataFrame | None, converged: bool) -> Answer:
    arguments, aliases = dict(case.arguments), {}
    if case.expanded:
        data, arguments["fixed"] = expanded(data, arguments)
    if data is not None:
        awkward = [name for name in data.columns if not _PLAIN.fullmatch(name) or _TAKEN.fullmatch(name)]
        aliases = {name: f"lc{i}alias" for i, name in enumerate(awkward)}
        data = data.rename(columns=aliases).assign(**{ROW_NUMBER: range(len(data))})
        arguments |= {key: _replaced(arguments[key], aliases) for key in _NAMING if key in arguments}
    views = {
        key: {"name": view.function, "arguments": view.arguments} for key, view in case.named_views.items()
    }
    function = _probe()["observe_converged" if converged else "observe"]
    seen = _run(function, case.function, data, arguments, views)
    names = list(aliases)

    def restored(cell: Any) -> Any:
        return (
            re.sub(r"lc([0-9]+)alias", lambda match: names[int(match[1])], cell)
            if isinstance(cell, str)
            else cell
        )

    sections = {
        section: {name: [restored(cell) for cell in cells] for name, cells in columns.items()}
        for section, columns in seen["sections"].items()
    }
    return Answer(sections, seen["seconds"][0])


def versions() -> dict[str, str]:
    """The versions of R and of everything in it that the answers depend on."""
    _probe()
    packages = {
        name: str(bridge.version_of(name))
        for name in ("LongCART", "survival", "nlme", "rpart", "survminer", "magic", "Formula")
    }
    return {"R": str(bridge.version_of("base"))} | packages


def exports() -> list[str]:
    """The names that the installed package exports."""
    return sorted(bridge.call("getNamespaceExports", "LongCART"))


def _replaced(value: Any, aliases: dict[str, str]) -> Any:
    return (
        [aliases.get(name, name) for name in value] if isinstance(value, list) else aliases.get(value, value)
    )
