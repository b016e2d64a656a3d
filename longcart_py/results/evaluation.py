"""The result of ``evaluate(newdata)``."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from longcart_py.errors import count, warn
from longcart_py.results.reporting import Labels, labels_of
from longcart_py.results.trust import Label, Trust, score_text
from longcart_py.validation.sample import Sample
from longcart_py.validation.scoring import margins, scored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CEILINGS = {"concordance": 1.0, "brier": 1.0}


class Evaluation(Trust):
    """How well a tree predicts a cohort from outside. Print it for a short reading.

    Attributes
    ----------
    accuracy : DataFrame
        The rows are ``concordance`` and ``brier`` or, for a longitudinal tree, ``squared_error``.
        ``estimate`` is the value in the new subjects, with the confidence limits ``lower`` and ``upper``.
    baseline : Series
        The same criteria for the predictions of the tree's root, with no subgroups.
    leaves : DataFrame
        A row for each leaf and measure. For risk groups, read group for leaf, and ``group`` for ``node``.

        - ``node``, ``rule``, ``n``, ``events`` (or ``observations``): the leaf and its new subjects.
        - ``measure``: "survival" or "incidence" at `horizon`, "HR", or a coefficient's name.
        - ``predicted``: what the tree says.
        - ``observed``, ``lower``, ``upper``: the estimate in the new subjects, with its usual interval.
          NaN if they give none, as when the leaf is empty or is not followed until the horizon.
    n : int
        The new subjects.
    stranded : int
        Those with a row that a missing or unseen value stops before a leaf. `accuracy` gives such a row
        the prediction of the node where it stops, and `leaves` does not count it.
    horizon, start : float or None
    conf_level : float

    Examples
    --------
    >>> from longcart_py import SurvCART, load_gbsg2
    >>> data = load_gbsg2()
    >>> out = SurvCART(data[::2], None, "time", "cens", ["pnodes", "progrec"], method="corrected")
    >>> out.evaluate(data[1::2], horizon=1825).accuracy.round(2)
                 estimate  lower  upper
    concordance      0.64   0.59   0.68
    brier            0.25   0.23   0.28
    """

    def __init__(self, result: Any, sample: Sample[Any], fitted: Any, conf_level: float) -> None:
        found = scored(sample, fitted)
        super().__init__(result, sample, found.baseline, conf_level)
        value, margin = found.criteria, margins(sample, found, conf_level)
        ceiling = [_CEILINGS.get(name, np.inf) for name in self.terms.criteria]
        limits = {"lower": np.maximum(value - margin, 0), "upper": np.minimum(value + margin, ceiling)}
        self.accuracy = pd.DataFrame({"estimate": value} | limits, self.terms.criteria)

        leaves = sample.parts(fitted)
        observed = sample.estimate(found.reached, len(self.tree.nodes)).take(leaves)
        columns = {
            "predicted": sample.shown(found.prediction.values[leaves]),
            "observed": sample.shown(observed.value),
            **dict(zip(["lower", "upper"], sample.limits(observed, conf_level), strict=True)),
        }
        self.leaves = self._leaf_table(sample, leaves, found.reached, columns)
        self.stranded = sample.units.count_where(~np.isin(found.reached, leaves))
        if self.stranded:
            warn(self._of_stranded())

    def plot(self, *, labels: Labels = None) -> "Axes":
        """Draw each leaf's prediction beside what was observed in the new subjects.

        Parameters
        ----------
        labels : dict or False, optional
            What to call columns, as in `longcart_py.plot`.

        Returns
        -------
        Axes
            The first panel of a new figure. Save with ``ax.figure.savefig(...)``.

        Examples
        --------
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> data = load_gbsg2()
        >>> out = SurvCART(data[::2], None, "time", "cens", ["pnodes"], method="corrected")
        >>> out.evaluate(data[1::2], horizon=1825).plot().get_xlabel()
        'Survival at time 1825'
        """
        from longcart_py.plots.validation import draw_evaluation

        names = labels_of(self.result, labels)
        return draw_evaluation(self.tree, self.terms, self.leaves, self.conf_level, names)

    def _sentences(self, label: Label) -> list[str]:
        sentences = [f"The tree was applied, as it stands, to {count(self.n, 'new subject')}."]
        for name, (value, lower, upper) in self.accuracy.iterrows():
            words = f"{self._criterion(name)}: {score_text(value)}"
            if lower < upper:
                words += f" ({100 * self.conf_level:g}% CI {score_text(lower)} to {score_text(upper)})"
            without = f" Without subgroups it is {score_text(self.baseline[name])}."
            sentences.append(f"{words}.{without * bool(self.tree.variables)}")
        return [*sentences, self._of_leaves(), *[self._of_stranded()] * bool(self.stranded)]

    def _of_leaves(self) -> str:
        table = self.leaves
        is_known = (table["lower"] < table["upper"]) & table["predicted"].notna()
        is_off = is_known & ~table["predicted"].between(table["lower"], table["upper"])
        words = []
        if is_off.any():
            words.append(
                "The prediction lies outside the observed interval in "
                f"{self._named(table[self._key][is_off])}. Predictions have errors of their own, so a near "
                "miss says little."
            )
        elif is_known.any():
            words.append(
                f"Every {'' if is_known.all() else 'other '}prediction lies within the observed interval."
            )
        if not is_known.all():
            words.insert(0, f"There is too little to judge {self._named(table[self._key][~is_known])}.")
        return " ".join(words)

    def _of_stranded(self) -> str:
        return (
            f"Missing or unseen values stop {count(self.stranded, 'subject')} before a leaf. The accuracy "
            "gives them the prediction of the node where they stop, and the table of leaves omits them."
        )

    def _shown_leaves(self) -> dict[str, list[str]]:
        return {"Predicted": self._texts("predicted"), "Observed": self._texts("observed", "lower", "upper")}
