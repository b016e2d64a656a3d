"""What a validation and an evaluation share: their tree, their table of leaves, and their words."""

import html
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from longcart_py._arrays import Floats, Ints
from longcart_py.results import tables
from longcart_py.tree import rules
from longcart_py.tree.nodes import Tree
from longcart_py.validation.sample import Sample

Label = Callable[[str], str]
_WIDTH = 100
_CRITERIA = {"concordance": "Concordance", "brier": "Brier score", "squared_error": "Mean squared error"}


class Trust(ABC):
    """A tree judged in some rows."""

    leaves: pd.DataFrame

    def __init__(self, result: Any, sample: Sample[Any], baseline: Floats, conf_level: float) -> None:
        self.result, self.terms, self.conf_level = result, sample.terms, conf_level
        self.horizon, self.start = self.terms.horizon, self.terms.start
        self.n = sample.units.count(sample.size)
        self.baseline = pd.Series(baseline, self.terms.criteria, name="baseline")

    @property
    def tree(self) -> Tree[Any]:
        """The splits that were judged."""
        return self.result.tree

    @abstractmethod
    def _sentences(self, label: Label) -> list[str]:
        """The reading, a paragraph each. The first says what was done."""

    @abstractmethod
    def _shown_leaves(self) -> dict[str, list[str]]:
        """The columns of `leaves` that are read first, as text under their headings."""

    @property
    def _is_grouped(self) -> bool:
        return hasattr(self.result, "grouped")

    @property
    def _key(self) -> str:
        """The column of `leaves` that numbers its rows."""
        return "group" if self._is_grouped else "node"

    def _named(self, numbers: Iterable[int]) -> str:
        """Some leaves or groups by number: "leaf 4", "groups 1 and 2"."""
        distinct = list(dict.fromkeys(numbers))
        nouns = ("group", "groups") if self._is_grouped else ("leaf", "leaves")
        return f"{nouns[len(distinct) > 1]} {joined(distinct)}"

    def _rule(self, number: int, wording: rules.Wording = rules.PLAIN) -> str:
        if not self._is_grouped:
            return rules.rule(self.tree, number, None, wording)
        texts = self.result._alternatives(number, wording)
        return " or ".join(f"({text})" if len(texts) > 1 else text for text in texts)

    def _leaf_table(
        self, sample: Sample[Any], parts: Ints, reached: Ints, columns: Mapping[str, Floats]
    ) -> pd.DataFrame:
        """A row for each leaf and measure. A column has a row for each leaf, and may differ by measure."""
        tree, names = self.tree, list(self.terms.measures)
        subjects, tally = (n[parts] for n in sample.counts(reached, len(tree.nodes)))
        numbers = range(1, len(parts) + 1) if self._is_grouped else [leaf.id for leaf in tree.leaves]
        ids = [number for number in numbers for _ in names]
        shape = (len(parts), len(names))

        def spread(values: Any) -> Any:
            return np.broadcast_to(values.reshape(shape[0], -1), shape).flatten()

        return pd.DataFrame(
            {
                self._key: tables.id_column(ids),
                "rule": [self._rule(number) for number in ids],
                "n": spread(subjects),
                self.terms.tally: spread(tally),
                "measure": names * shape[0],
                **{name: spread(values) for name, values in columns.items()},
            }
        )

    def _criterion(self, name: str) -> str:
        """A criterion's title."""
        at = (
            f" at time {rules.number(self.horizon, 6)}"
            if name == "brier" and self.horizon is not None
            else ""
        )
        return f"{_CRITERIA[name]}{at} ({'higher' if name == 'concordance' else 'lower'} is better)"

    def _texts(self, value: str, lower: str | None = None, upper: str | None = None) -> list[str]:
        """A column of `leaves` as text, with its interval if it has one."""
        write, table = _SCALES[self.terms.scale], self.leaves
        texts = ["–" if math.isnan(x) else write(x) for x in table[value]]
        if lower is None:
            return texts
        limits = zip(texts, table[lower], table[upper], strict=True)
        return [
            f"{text} ({write(low)} to {write(high)})" if low < high else text for text, low, high in limits
        ]

    def _leaf_caption(self) -> str:
        what = "Coefficients" if len(self.terms.measures) > 1 else next(iter(self.terms.measures.values()))
        return f"{what}, with {100 * self.conf_level:g}% intervals"

    def __str__(self) -> str:
        first, *others = (
            textwrap.fill(text, _WIDTH, subsequent_indent="  ") for text in self._sentences(str)
        )
        table = self.leaves[[self._key, "n", *["measure"] * (len(self.terms.measures) > 1)]]
        table = table.assign(**{name.lower(): texts for name, texts in self._shown_leaves().items()})
        ids = self.leaves[self._key].tolist()
        texts = [self._rule(i) * (ids[k - 1 : k] != [i]) for k, i in enumerate(ids)]
        lines = zip(table.to_string(index=False).split("\n"), ["rule", *texts], strict=True)
        body = [f"{line}  {rule}".rstrip() for line, rule in lines]
        return "\n".join([first, "", *others, "", f"{self._leaf_caption()}:", *body])

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def same_tree(one: Tree[Any], other: Tree[Any]) -> bool:
    """Whether two trees have the same splits, sizes and, but for rounding, parameters."""
    shapes = ([(node.id, node.n, node.split) for node in tree.nodes] for tree in (one, other))
    if next(shapes) != next(shapes):
        return False
    ours, theirs = ([x for node in t.nodes for x in node.summary.parameters.values()] for t in (one, other))
    return len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=1e-4, atol=1e-8, equal_nan=True)


def score_text(value: float) -> str:
    """A criterion, to three decimals or, where those would be too few or too many, four digits."""
    return (
        "unknown" if math.isnan(value) else f"{value:.3f}" if 0.01 <= abs(value) < 10 else _digits(value, 4)
    )


def share_text(share: float) -> str:
    """A share in whole per cent. Only none and all are 0% and 100%."""
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def joined(items: Iterable[object], most: int = 8) -> str:
    """The first few items as a phrase: "4, 5 and 7"."""
    texts = [str(item) for item in items]
    if len(texts) > most:
        texts[most - 1 :] = [f"{len(texts) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def _digits(value: float, digits: int = 3) -> str:
    return rules.number(value, digits)


_SCALES: dict[str, Callable[[float], str]] = {
    "share": lambda share: f"{100 * share:.1f}%",
    "ratio": lambda ratio: f"{ratio:.2f}" if 0.1 <= ratio < 1000 else f"{ratio:.2g}",
    "number": _digits,
}
