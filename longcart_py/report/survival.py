"""The report of a survival tree."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from longcart_py._checks import label
from longcart_py.errors import SeriousDataWarning
from longcart_py.fitting.survival import screen_again
from longcart_py.report.form import form_of
from longcart_py.report.page import MARKED, drawable, figure, render
from longcart_py.results.groups import RiskGroups
from longcart_py.results.reporting import Request, page
from longcart_py.results.survival import SurvCARTResult
from longcart_py.survival.fitted import splits_on_censoring
from longcart_py.survival.model import PART_NAMES
from longcart_py.tree.rules import Wording

_BANDS = 3  # more bands than this hide each other
_OVERLAID = 6  # more curves than this get a panel each
_TIMES = 5


@page.register
def survival_page(out: SurvCARTResult, request: Request) -> str:
    """The page of a survival tree, with or without its rows."""
    from longcart_py.plots.kaplan_meier import Options, draw_overlay, draw_panels, round_times

    call, spec, start, groups = out.call, out.fitted.spec, request.start, request.groups
    drawn = groups.grouped.pooled if groups else drawable(out).fitted
    in_panels = len(drawn.tree.leaves) > _OVERLAID
    banded = in_panels or len(drawn.tree.leaves) <= _BANDS + bool(groups)

    def draw(options: Options) -> Any:
        if in_panels:
            return draw_panels(drawn, replace(options, risk_table=False), None, (1, 3))[0]
        return draw_overlay(drawn, options, None)

    options = Options(
        xlabel=request.labels.get(str(call.timevar), str(call.timevar)),
        conf_type="log-log" if banded else "none",
        marks=out.tree[1].n <= MARKED,
        labels=request.labels,
        start=start,
        causes=call.cause_texts,
        grouped=groups is not None,
    )
    times = round_times(out.fitted, start, _TIMES)
    causes = [
        {
            "name": name,
            "figure": figure(partial(draw, replace(options, cause=place))),
            "estimates": _estimates(groups or out, times, status, start),
        }
        for place, (status, name) in enumerate(zip(call.causes, call.cause_texts, strict=True))
    ]
    return render(
        "survival.html",
        out,
        request,
        data=out.ds,
        settings={
            "timevar": call.timevar,
            "censorvar": call.censorvar,
            "event_ind": label(call.event_ind),
            "competing": ", ".join(map(label, call.competing)) or None,
            "split_on": spec.split_on,
            "patid": call.patid,
            "entry": call.entry,
            "weights": call.weights,
            "weight_type": None if call.weights is None else call.weight_type,
            "cluster": call.cluster,
            "time_dist": spec.time_dist,
            "cens_dist": spec.cens_dist or "NA",
            "quantile": spec.quantile,
        },
        parts={part: f"{name} times" for part, name in PART_NAMES.items()} if spec.cens_dist else None,
        on_censoring=list(filter(splits_on_censoring, out.tree.nodes)),
        stranded=sum(out.fitted.stranded),
        stranded_noun=out.fitted.row_noun,
        rows=out.fitted.follow_up(1),
        collapsed=_collapsed(out, start),
        overlaid=len(drawn.tree.leaves),
        banded=banded,
        marked=options.marks,
        times=times,
        causes=causes,
        leaves=out.rules(start=start).to_dict("records"),
        groups=groups and _groups(groups, request),
        cautions=_doubts(out, request),
        form=form_of(out, request, times),
    )


def _groups(groups: RiskGroups, request: Request) -> list[dict[str, Any]]:
    wording = Wording(True, {name: request.labels.get(name, name) for name in groups.tree.variables})
    horizon = getattr(request.validation or request.evaluation, "horizon", None)
    rows = groups.rules(start=request.start, horizon=horizon).to_dict("records")
    return [row | {"who": groups._alternatives(row["group"], wording)} for row in rows]


def _doubts(out: SurvCARTResult, request: Request) -> list[str]:
    """The serious warnings of the fit. The command line hands over its own."""
    if out.ds is None or "command_line" in out.source:
        return []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        screen_again(out.fitted, out.call, out.ds)
    return [str(each.message) for each in caught if each.category is SeriousDataWarning]


def _estimates(
    out: SurvCARTResult | RiskGroups, times: list[float], status: Any, start: float | None
) -> dict[int, list[dict[str, Any]]]:
    """For each leaf and time, its survival or one cause's incidence; NaN beyond the leaf's follow-up."""
    fitted = out.grouped.pooled if isinstance(out, RiskGroups) else out.fitted
    table = out.curves(times, start=start, cause=status if fitted.competing else None)
    table = table.rename(columns={"survival": "value", "incidence": "value"})
    estimates = {}
    for leaf, (number, rows) in zip(
        fitted.tree.leaves, table.groupby(table.columns[0], sort=False), strict=True
    ):
        curve = fitted.curve(leaf.id, start=start)
        # A curve that has reached 0 stays there.
        last = -np.inf if not len(curve.time) else curve.time[-1] if curve.survival[-1] > 0 else np.inf
        known = rows["time"].between(curve.origin, last)
        estimates[number] = rows.assign(value=rows["value"].where(known)).to_dict("records")
    return estimates


def _collapsed(out: SurvCARTResult, start: float | None) -> list[int]:
    curves = {leaf.id: out.fitted.curve(leaf.id, start=start) for leaf in out.tree.leaves}
    return [node_id for node_id, curve in curves.items() if curve.start_after_collapse() is not None]
