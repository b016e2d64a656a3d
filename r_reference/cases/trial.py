"""Cases for the probability of success: every endpoint, direction and criterion."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

from r_reference.case import Case
from r_reference.streams import Stream

# (type, nsamples): the prefix of the effect's arguments, and a plausible range for it.
_ENDPOINTS = {
    ("cont", 1): ("mean", -0.4, 0.4),
    ("cont", 2): ("meandiff", -0.4, 0.4),
    ("bin", 1): ("prop", 0.3, 0.5),
    ("bin", 2): ("propdiff", -0.15, 0.15),
    ("surv", 2): ("hr", 0.7, 1.3),
}
_CRITERIA = ("default", "z", "alpha", "clinical")


def cases() -> Iterator[Case]:
    yield from _normal()
    yield from _beta_binomial()


def _criterion(kind: str, threshold: float) -> dict[str, Any]:
    options: dict[str, dict[str, Any]] = {
        "default": {},
        "z": {"Z.crit.final": 1.7, "alpha.final": math.nan},
        "alpha": {"Z.crit.final": math.nan, "alpha.final": 0.07},
        "clinical": {"succ.crit": "clinical", "clin.succ.threshold": threshold},
    }
    return options[kind]


def _normal() -> Iterator[Case]:
    for (kind, arms), alternative, criterion in product(_ENDPOINTS, ("greater", "less"), _CRITERIA):
        prefix, low, high = _ENDPOINTS[kind, arms]
        name = f"{prefix}/{alternative}/{criterion}"
        draw = Stream(name)
        null, threshold, prior, interim, expected = (draw.between(low, high) for _ in range(5))
        common: dict[str, Any] = {
            "type": kind,
            "nsamples": arms,
            "alternative": alternative,
            "a": draw.pick([1, 2, 0.5]),
        }
        common |= _criterion(criterion, threshold)
        if draw.pick([True, True, False]):
            common["null.value"] = null
        spread: Any = (
            draw.pick([{"sd.prior": 0.15}, {"D.prior": 90}]) if kind == "surv" else {"sd.prior": 0.12}
        )
        belief = {f"{prefix}.prior": prior} | spread
        size = {"D": 300} if kind == "surv" else {"N": 240}
        needs_se = prefix not in ("prop", "hr")
        yield Case(f"PoS/{name}", "PoS", common | size | belief | ({"se.exp": 0.08} if needs_se else {}))

        seen = {"d" if kind == "surv" else "n": draw.pick([60, 120, 200]), f"{prefix}.ia": interim}
        if needs_se:
            seen |= (
                draw.pick([{"stderr.ia": 0.11}, {"sd.ia": 0.9}]) if kind == "cont" else {"stderr.ia": 0.07}
            )
        yield Case(f"succ_ia/{name}", "succ_ia", common | size | seen)
        yield Case(
            f"succ_ia/{name}/prior", "succ_ia", common | size | seen | belief | {f"{prefix}.exp": expected}
        )


def _beta_binomial() -> Iterator[Case]:
    for alternative, exact, criterion in product(("greater", "less", "two.sided"), (False, True), _CRITERIA):
        if criterion == "clinical" and alternative != "greater":
            continue  # R is wrong there, which the deliberate differences show
        name = f"{alternative}/{'exact' if exact else 'z'}/{criterion}"
        draw = Stream(name)
        high, low = (draw.pick([11, 12, 13]), draw.pick([4, 5, 6]))[:: -1 if alternative == "less" else 1]
        for correct in (True, False)[: 2 - exact]:
            one = {"N": 45, "n": 20, "x": high, "null.value": 0.42, "test": "exact" if exact else "z"}
            one |= {"correct": correct, "a": draw.between(0.3, 3), "b": draw.between(0.3, 3)}
            arguments = one | {"alternative": alternative} | _criterion(criterion, 0.5701)
            yield Case(f"betabinom-one/{name}/{correct}", "succ_ia_betabinom_one", arguments)
        two = {"N.trt": 34, "N.con": 29, "n.trt": 20, "x.trt": high, "n.con": 18, "x.con": low}
        priors = {f"{p}.{arm}": draw.between(0.3, 3) for p, arm in product("ab", ("trt", "con"))}
        arguments = {"alternative": alternative, "test": "fisher" if exact else "z"} | _criterion(
            criterion, 0.2501
        )
        yield Case(f"betabinom-two/{name}", "succ_ia_betabinom_two", two | priors | arguments)
    for test, responses in product(("z", "fisher"), (0, 8)):
        edge = {"N.trt": 15, "N.con": 15, "n.trt": 8, "x.trt": responses, "n.con": 8, "x.con": responses}
        yield Case(
            f"betabinom-two/all-alike/{test}/{responses}", "succ_ia_betabinom_two", edge | {"test": test}
        )
