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
from longcart_py.validation.sample import Sample, leaf_positions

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

    def _leaf_table(self, sample: Sample[Any], reached: Ints, columns: Mapping[str, Floats]) -> pd.DataFrame:
        """A row for each leaf and measure. A column has a row for each leaf, and may differ by measure."""
        tree, names = self.tree, list(self.terms.measures)
        subjects, tally = (n[leaf_positions(tree)] for n in sample.counts(reached, len(tree.nodes)))
        ids = [leaf.id for leaf in tree.leaves for _ in names]
        shape = (len(tree.leaves), len(names))

        def spread(values: Any) -> Any:
            return np.broadcast_to(values.reshape(shape[0], -1), shape).flatten()

        return pd.DataFrame(
            {
                "node": tables.id_column(ids),
                "rule": [rules.rule(tree, node_id) for node_id in ids],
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
        table = self.leaves[["node", "n", *["measure"] * (len(self.terms.measures) > 1)]]
        table = table.assign(**{name.lower(): texts for name, texts in self._shown_leaves().items()})
        ids = self.leaves["node"].tolist()
        texts = [rules.rule(self.tree, i, 6) * (ids[k - 1 : k] != [i]) for k, i in enumerate(ids)]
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


def nodes_text(ids: Iterable[int]) -> str:
    """Some leaves by number: "leaf 4", "leaves 4 and 5"."""
    distinct = list(dict.fromkeys(ids))
    return f"{'leaf' if len(distinct) == 1 else 'leaves'} {joined(distinct)}"


def _digits(value: float, digits: int = 3) -> str:
    return rules.number(value, digits)


_SCALES: dict[str, Callable[[float], str]] = {
    "share": lambda share: f"{100 * share:.1f}%",
    "ratio": lambda ratio: f"{ratio:.2f}" if 0.1 <= ratio < 1000 else f"{ratio:.2g}",
    "number": _digits,
}
