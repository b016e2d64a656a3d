"""Columns whose values give the outcome away.

A baseline predictor, however strong, leaves both the time and the censoring to chance. The bounds here
lie far beyond the strongest predictors of real cohorts, so that only a record of the outcome meets them.
"""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc
from scipy.stats import rankdata

from longcart_py._arrays import Bools, Floats, Ints
from longcart_py.data.columns import holds_numbers

_MOST_ROWS = 10_000
_FEW = 10
_WRONG = 0.15  # the share of the rarer status that a column may misplace, and still all but determine it
_CHANCE = 1e-6
_TIME_WORDS = re.compile(r"^(time|days?|weeks|months|years)(to|of)?|(time|days?|weeks|months|years)$")
_DEATH = re.compile(r"(?i)dead|death|died|dth|mort|expire")
_STATUS = re.compile(r"(?i)(status|event|outcome|cens(or(ed)?)?)[\W_]?\d?")
_RATIOS = np.array(
    [7, 12, 24, 30.4375, 365.25, 30.4375 / 7, 365.25 / 7]
)  # of hours, days, weeks, months, years
_GDC_TABLE = re.compile(r"^(cases|demographic|diagnoses)\.")
_ENDPOINT = (
    r"(os|dfs|dss|pfs|rfs|efs|dfi|pfi|dmfs|css|ttp"
    r"|(overall|disease specific) survival"
    r"|(disease|progress(ion)?|relapse|recurrence|event) free( survival)?)"
)
_MEASURE = r"(status|event|ind|cnsr|censor(ed)?|time|days|months|years)"
_ANYWHERE = re.compile(
    rf"{_ENDPOINT}( ?{_MEASURE})*|survival {_MEASURE}|(patient s )?vital status|fu ?(time|stat)"
    r"|dead|died|death|(.* )?(cause of death|death (cause|reason|from cancer))( .*)?"
    r"|(days|months|time) (to )?(death|last (follow ?up|contact|known alive))|(death|last contact) days to"
    r"|days to (tumor progression|patient progression free|recurrence)|new tumor event.*"
    r"|new event (type|anatomic site)"
    r"|(year|date|day) of death|age at death|(days to )?last known disease status|progression or recurrence"
    r"|(days to )?lost to follow ?up|(days to )?best overall response|consent type|days to consent"
    r"|length of stay|(total )?charges|tot(al)? ?m?co?sts?"
    r"|person neoplasm cancer status|treatment outcome first course|primary therapy outcome success"
)
# These mean an outcome only in a file of the family, which is known by the names on the left.
_FAMILIES = [
    (
        re.compile(r"(.* )?cnsr|paramcd|usubjid"),
        re.compile(
            r"(.* )?(aval(c|u|cat\d)?|cnsr)|evntdesc|cnsdtdsc|src(dom|var|seq)|adt[fm]?|ady|aseq|param(cd|n)?"
            r"|p?chg|dth.*|lstalvdt|trtdur[dmy]?|eo[st]stt|dc[st]reasp?|dcdecod|dcreascd|disconfl|dsraefl"
            r"|comp\w*fl|cumdose|avgdd|visnumen"
        ),
    ),
    (re.compile(r"bcr patient barcode|os months"), re.compile(r"tumor status|nte .*")),
    (re.compile(r"fu ?time"), re.compile(r"status|event")),
]


def find_leaks(columns: pd.DataFrame, time: Floats, status: Ints, event: Bools) -> dict[str, str]:
    """The columns that give the outcome away, each with how it does."""
    # The order is random too, so that how a file is sorted breaks no ties.
    rows = np.random.default_rng(0).permutation(len(time))[:_MOST_ROWS]
    time, status, event = time[rows], status[rows], event[rows]
    # Vital status gives a cause of death away, though it does not match that cause alone.
    codes, sizes = np.unique(status, return_counts=True)
    statuses = [event, *(status == code for code in codes[sizes >= _FEW][:5] if len(codes) > 2)]
    found: dict[str, str] = {}
    other_events: dict[str, Bools] = {}
    later, kept = [], {}
    for name, series in columns.iloc[rows].items():
        values, levels, filled, numeric = _read(series)
        if numeric and copies_time(values, time):
            found[name] = "a copy of the time"
        elif numeric and (sooner := ends_sooner(values, time)) is not None:
            found[name] = "often equal to the time"
            other_events[name] = sooner
        elif not filled.all() and any(_filled_by(filled, ending) for ending in statuses):
            found[name] = "filled in according to the status"
        elif any(_determines(levels, filled, numeric, ending) for ending in statuses) or (
            # Death in hospital, say. Only the name tells this from a group that is truly doomed.
            _DEATH.search(name) and _some_level_implies(levels, event)
        ):
            found[name] = "gives the status away"
        elif numeric and lies_within(values, time):
            found[name] = "a time within follow-up"
            later.append(name)
        elif marks_early_events(levels[filled], time[filled], event[filled]):
            found[name] = "marks the early events"
        elif levels[filled].max(initial=0) < _FEW:
            kept[name] = levels, filled
    for name, (levels, filled) in kept.items():
        if levels[filled].max(initial=0) == 1 and any(
            _determines(levels, filled, False, sooner)
            or (_subject_of(when) in _letters(name) and _covers(levels, sooner))
            for when, sooner in other_events.items()
        ):
            found[name] = "the status of another endpoint"
        elif dated := [when for when in later if _subject_of(when) == _letters(name)]:
            found[name] = f"settled at {dated[0]!r}"
    return found


def copies_of(columns: pd.DataFrame, clocks: dict[str, tuple[Floats, Floats]]) -> dict[str, str]:
    """The columns that copy where follow-up ends on one of these scales, and not where it begins."""
    numeric = [name for name, series in columns.items() if clocks and holds_numbers(series)]
    return {
        str(name): f"a copy of {what}"
        for name in numeric
        for values in [columns[name].to_numpy(dtype=float, na_value=np.nan)]
        for what, (end, beginning) in clocks.items()
        if copies_time(values, end) and follows_closer(values, end, beginning)
    }


def ends_of_visits(columns: pd.DataFrame, last_visits: Sequence[Floats]) -> dict[str, str]:
    """With a row a subject, the columns that say when their visits ended, and so those that say why."""
    found = {
        str(name): "the end of follow-up"
        for name, series in columns.items()
        for last in (last_visits if holds_numbers(series) else ())
        for values in [series.to_numpy(dtype=float, na_value=np.nan)]
        if copies_time(values, last) or lies_within(last, values)
    }
    statuses = [str(name) for name in columns.columns if found and _STATUS.fullmatch(str(name))]
    return found | dict.fromkeys(statuses, "named as an outcome")


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _subject_of(name: str) -> str:
    """What a column is the time of: "cvd" for TIMECVD, and "dnr" for dnr_day."""
    return _TIME_WORDS.sub("", _letters(name)) or _letters(name)


def _covers(levels: Ints, rows: Bools) -> bool:
    """Whether most of these rows have one level, which few of the others have."""
    level = levels == np.bincount(levels, rows).argmax()
    return bool(
        0 < rows.sum() < len(rows)
        and level[rows].mean() > 0.7
        and level[~rows].mean() < 0.2
        and _beyond_chance(levels, rows)
    )


def tells(series: pd.Series, group: Bools) -> bool:
    """Whether a column all but says which rows are in a group, as a dose says who is treated."""
    return _determines(*_read(series)[1:], group)


def _read(series: pd.Series) -> tuple[Floats, Ints, Bools, bool]:
    """The values, their ranks from 0 with gaps last, where they are filled, and whether they are numbers."""
    if numeric := holds_numbers(series):
        values = series.to_numpy(dtype=float, na_value=np.nan)
    else:
        codes = series.factorize()[0]
        values = np.where(codes < 0, np.nan, codes)
    return values, np.unique(values, return_inverse=True)[1], ~np.isnan(values), numeric


def _filled_by(filled: Bools, status: Bools) -> bool:
    """Whether the rows that are filled, as a cause of death is, have one status and are much of it."""
    for side in (status, ~status):
        inside = int((filled & side).sum())
        pure = inside >= 0.98 * filled.sum() and inside > 0.4 * side.sum()
        if pure and _beyond_chance(filled.astype(int), side):
            return True
    return False


def _determines(levels: Ints, filled: Bools, ordered: bool, status: Bools) -> bool:
    """Whether the status can be read from a column with hardly a mistake, in all rows or the filled ones."""
    return _predicts(levels, filled, ordered, status) or (
        not filled.all()
        and 4 * filled.sum() > len(filled)
        and _predicts(levels[filled], filled[filled], ordered, status[filled])
    )


def _predicts(levels: Ints, filled: Bools, ordered: bool, status: Bools) -> bool:
    rarer = min(status.sum(), (~status).sum())
    yes, no = np.bincount(levels, status), np.bincount(levels, ~status)
    if ordered and len(yes) > 2 * _FEW:
        gap = not filled.all()  # the missing values are the last level
        below_yes, below_no = (np.cumsum(counts[: len(counts) - gap]) for counts in (yes, no))
        wrong = np.minimum(below_yes + below_no[-1] - below_no, below_no + below_yes[-1] - below_yes)
        levels = np.where(filled, levels > wrong.argmin(), 2)
        yes, no = np.bincount(levels, status), np.bincount(levels, ~status)
    # A level seen once proves nothing, so it gets the commoner status.
    lone = yes if status.mean() < 0.5 else no
    mistakes = np.where(yes + no == 1, lone, np.minimum(yes, no)).sum()
    return bool(rarer and mistakes <= _WRONG * rarer and _beyond_chance(levels, status))


def _some_level_implies(levels: Ints, event: Bools) -> bool:
    yes, size = np.bincount(levels, event), np.bincount(levels)
    pure = size[yes >= 0.99 * size].max(initial=0)
    return bool(pure >= _FEW and math.pow(event.mean(), pure) < 1000 * _CHANCE)


def _beyond_chance(levels: Ints, status: Bools) -> bool:
    """Pearson's test of independence, with lone levels pooled."""
    levels = np.where(np.bincount(levels)[levels] > 1, levels + 1, 0)
    yes, size, share = np.bincount(levels, status), np.bincount(levels), status.mean()
    yes, size = yes[size > 0], size[size > 0]
    if len(size) < 2 or share in (0, 1):
        return False
    statistic = ((yes - share * size) ** 2 / (size * share * (1 - share))).sum()
    return bool(chdtrc(len(size) - 1, statistic) < _CHANCE)


def copies_time(values: Floats, time: Floats) -> bool:
    """Whether either of the two is all but a rising function of the other, as a unit or a rounding is."""
    known = np.isfinite(values) & np.isfinite(time)
    values, time = values[known], time[known]
    if len(time) < _FEW or not np.ptp(values) or not np.ptp(time) or _correlation(values, time) < 0.1:
        return False
    for column in (values, time):
        sizes = np.unique(column, return_counts=True)[1]
        if len(sizes) < 3 or len(column) - sizes.max() < _FEW:
            return False
    for ranked, by in ((values, time), (time, values)):
        ranks = rankdata(ranked)[np.argsort(by, kind="stable")]
        if _correlation(ranks, np.sort(ranks)) > 0.995:
            return True
    return False


def follows_closer(values: Floats, time: Floats, other: Floats) -> bool:
    """Whether a column's order is more that of `time` than that of `other`."""
    known = np.isfinite(values) & np.isfinite(time) & np.isfinite(other)
    ranks = rankdata(values[known])
    return bool(ranks @ rankdata(time[known]) > ranks @ rankdata(other[known]))


def ends_sooner(values: Floats, time: Floats) -> Bools | None:
    """If a column often equals the time in some unit, as another endpoint's does, where it is the lesser."""
    usable = (values > 0) & (time > 0) & np.isfinite(values)
    log_values, log_time = np.log(values[usable]), np.log(time[usable])
    gaps = np.sort(log_values - log_time)
    units = np.log([1, *_RATIOS, *1 / _RATIOS])
    slack = np.where(units, 0.015, 1e-6)  # a month may be 30 days or 30.44
    common = gaps.searchsorted(units + slack) - gaps.searchsorted(units - slack) > 0.2 * len(gaps)
    for unit, tolerance in zip(units[common], slack[common], strict=True):
        equal, by_chance = (
            np.abs(v - log_time - unit) < tolerance for v in (log_values, np.roll(log_values, 1))
        )
        if (equal & ~by_chance).sum() > 0.2 * len(gaps) and len(np.unique(log_time[equal])) >= _FEW:
            return values < time * np.exp(unit - tolerance)
    return None


def lies_within(values: Floats, time: Floats) -> bool:
    """Whether a column reaches the time but never passes it, as by chance it often would."""
    known = np.isfinite(values)
    values, time = values[known], time[known]
    by_chance = int((np.roll(values, 1) > time).sum())
    return bool(
        by_chance >= max(2 * _FEW, 0.05 * len(time))
        and (values > time).sum() <= 0.01 * by_chance
        and (values > 0.9 * time).any()
    )


def marks_early_events(levels: Ints, time: Floats, event: Bools) -> bool:
    """Whether one level holds just the events up to some time, as "died within a year" does."""
    sizes = np.bincount(levels)
    for level in np.flatnonzero((np.bincount(levels, event) == sizes) & (sizes >= 3 * _FEW)):
        own, others = np.sort(time[levels == level]), np.sort(time[event & (levels != level)])
        later = others[others >= own[-1]]
        if len(others) - len(later) > 0.02 * len(own) or len(later) < 3 * _FEW:
            continue
        # Groups that truly differ thin out where they meet. A landmark cuts through the thick of the events.
        meeting = later[_FEW - 1] - own[-_FEW]
        if meeting <= 2 * max(own[-_FEW] - own[-3 * _FEW], later[3 * _FEW - 1] - later[_FEW - 1]):
            return True
    return False


def _correlation(one: Floats, other: Floats) -> float:
    return float(np.corrcoef(one, other)[0, 1])


def other_endpoints(names: Iterable[str]) -> set[str]:
    """Those of a file's columns that are named as outcomes are in cBioPortal, the GDC, ADaM and R."""
    plain = {name: _GDC_TABLE.sub("", str(name).lower()) for name in names}
    words = {name: " ".join(re.findall(r"[a-z0-9]+", text)) for name, text in plain.items()}
    patterns = [_ANYWHERE, *(own for mark, own in _FAMILIES if any(map(mark.fullmatch, words.values())))]
    return {name for name, text in words.items() if any(pattern.fullmatch(text) for pattern in patterns)}
