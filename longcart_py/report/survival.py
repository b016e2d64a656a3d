"""The report of a survival tree."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from longcart_py._checks import label
from longcart_py.report.page import MARKED, drawable, figure, render
from longcart_py.results.reporting import Request, page
from longcart_py.results.survival import SurvCARTResult
from longcart_py.survival.fitted import splits_on_censoring
from longcart_py.survival.model import PART_NAMES

_BANDS = 3  # more bands than this hide each other
_TIMES = 5


@page.register
def survival_page(out: SurvCARTResult, request: Request) -> str:
    """The page of a survival tree, with or without its rows."""
    from longcart_py.plots.kaplan_meier import Options, draw_overlay, round_times

    drawn, call, spec, start = drawable(out), out.call, out.fitted.spec, request.start
    banded = len(drawn.tree.leaves) <= _BANDS
    options = Options(
        xlabel=request.labels.get(str(call.timevar), str(call.timevar)),
        conf_type="log-log" if banded else "none",
        marks=out.tree[1].n <= MARKED,
        labels=request.labels,
        start=start,
        causes=call.cause_texts,
    )
    times = round_times(out.fitted, start, _TIMES)
    causes = [
        {
            "name": name,
            "figure": figure(partial(draw_overlay, drawn.fitted, replace(options, cause=place), None)),
            "estimates": _estimates(out, times, status, start),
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
    )


def _estimates(
    out: SurvCARTResult, times: list[float], status: Any, start: float | None
) -> dict[int, list[dict[str, Any]]]:
    """For each leaf and time, its survival or one cause's incidence; NaN beyond the leaf's follow-up."""
    table = out.curves(times, start=start, cause=status if out.fitted.competing else None)
    table = table.rename(columns={"survival": "value", "incidence": "value"})
    estimates = {}
    for leaf in out.tree.leaves:
        curve, rows = out.fitted.curve(leaf.id, start=start), table[table["node"] == leaf.id]
        # A curve that has reached 0 stays there.
        last = -np.inf if not len(curve.time) else curve.time[-1] if curve.survival[-1] > 0 else np.inf
        known = rows["time"].between(curve.origin, last)
        estimates[leaf.id] = rows.assign(value=rows["value"].where(known)).to_dict("records")
    return estimates


def _collapsed(out: SurvCARTResult, start: float | None) -> list[int]:
    curves = {leaf.id: out.fitted.curve(leaf.id, start=start) for leaf in out.tree.leaves}
    return [node_id for node_id, curve in curves.items() if curve.start_after_collapse() is not None]
