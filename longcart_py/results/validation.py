"""The result of ``validate()``."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from longcart_py.errors import count
from longcart_py.results.reporting import Labels, labels_of
from longcart_py.results.stability import cuts_table, variables_table
from longcart_py.results.trust import Label, Trust, joined, score_text, share_text
from longcart_py.validation import correction
from longcart_py.validation.resampling import SHARE, Replicate
from longcart_py.validation.sample import Sample
from longcart_py.validation.scoring import scored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A leaf is found again by one that has this Jaccard index with it.
SAME_LEAF = 0.75
_MOSTLY = 0.5
# Noise that splits a sample splits about half of its subsamples too, and seldom this many.
_FIRM = 0.9


class Validation(Trust):
    """How well a tree will hold in new subjects, as resampling shows it. Print it for a short reading.

    Attributes
    ----------
    accuracy : DataFrame
        The rows are ``concordance`` and ``brier`` or, for a longitudinal tree, ``squared_error``.
        ``apparent`` is the value in the tree's own subjects, and ``corrected`` that less its optimism.
    baseline : Series
        The apparent criteria of the root alone, with no subgroups.
    variables : DataFrame
        A row for each covariate, the most used first. ``in_tree`` says whether this tree splits on it,
        ``used`` is the share of resampled trees that do, and ``first`` the share that do so at the root.
        ``cut`` is this tree's first cut of it, in preorder. ``cut.lower``, ``cut.median`` and
        ``cut.upper`` are the 10%, 50% and 90% points of the resampled trees' first cuts. Cuts are NaN
        for a category.
    cuts : DataFrame
        A row for each distinct split: its ``variable``, its ``cut`` if that is a number, and its
        ``rule``. ``in_tree``, ``used`` and ``first`` are as above, for this very split.
    leaves : DataFrame
        A row for each leaf and measure. For risk groups, read group for leaf, and ``group`` for ``node``.

        - ``node``, ``rule``, ``n``, ``events`` (or ``observations``): the leaf and all its subjects.
        - ``measure``: "survival" or "incidence" at `horizon`, "HR", or a coefficient's name.
        - ``apparent``, ``naive.lower``, ``naive.upper``: the usual estimate and interval, which take the
          leaf as given. NaN if there is none, as when the leaf is not followed until the horizon.
        - ``corrected``, ``lower``, ``upper``: the estimate less the bias of selection, with its
          calibrated interval. An honest tree, or one with no split, keeps the usual ones.
        - ``together``: the chance that two of its members share a leaf of a resampled tree.
        - ``overlap``: the mean Jaccard index (members of both, over members of either) of the
          resampled tree's leaf that is most like it.
        - ``found``: the share of resampled trees in which that index is at least 0.75. Only trees that
          split count or, if this one does not, only those that do not.
    sizes : Series
        The share of resampled trees with each number of leaves.
    split_rate : float
        The share of resampled trees that split.
    replicates : int
        How many resampled trees there are.
    n, seed : int
        The subjects, and the seed.
    horizon, start : float or None
    conf_level : float

    Examples
    --------
    >>> from longcart_py import SurvCART, load_gbsg2
    >>> out = SurvCART(load_gbsg2(), None, "time", "cens", ["pnodes", "age"], method="corrected")
    >>> out.validate(replicates=20).variables["first"].to_dict()
    {'pnodes': 1.0, 'age': 0.0}
    """

    def __init__(
        self,
        result: Any,
        sample: Sample[Any],
        fitted: Any,
        replicates: Sequence[Replicate],
        seed: int,
        conf_level: float,
    ) -> None:
        found = scored(sample, fitted)
        super().__init__(result, sample, found.baseline, conf_level)
        tree, resampled = self.tree, [replicate.splits for replicate in replicates]
        self.replicates, self.seed, self._is_honest = len(replicates), seed, sample.is_honest(fitted)
        corrected = found.criteria - correction.optimism(replicates, bool(tree.variables))
        self.accuracy = pd.DataFrame(
            {"apparent": found.criteria, "corrected": corrected}, self.terms.criteria
        )
        self.variables = variables_table(tree, resampled)
        self.cuts = cuts_table(tree, resampled, self.variables.index.tolist())
        sizes = pd.Series([len(splits) + 1 for splits in resampled], name="leaves")
        self.sizes = sizes.value_counts(normalize=True).sort_index().rename("share")
        self.split_rate = float((sizes > 1).mean())

        estimates = sample.reported(fitted, found.reached).take(parts := sample.parts(fitted))
        naive = calibrated = [sample.shown(estimates.value), *sample.limits(estimates, conf_level)]
        if tree.variables and not self._is_honest:
            moved = correction.selection(replicates).corrected(estimates, conf_level)
            calibrated = [sample.shown(values) for values in moved]
        overlap = np.array([replicate.overlap for replicate in replicates])
        # A root is much like a very large leaf, but has not found it.
        is_alike = (sizes > 1).to_numpy() == bool(tree.variables)
        columns = {
            **dict(zip(["apparent", "naive.lower", "naive.upper"], naive, strict=True)),
            **dict(zip(["corrected", "lower", "upper"], calibrated, strict=True)),
            "together": np.mean([replicate.together for replicate in replicates], axis=0),
            "overlap": overlap.mean(axis=0),
            "found": (is_alike[:, None] & (overlap >= SAME_LEAF)).mean(axis=0),
        }
        self.leaves = self._leaf_table(sample, parts, found.reached, columns)

    def plot(self, *, labels: Labels = None) -> "Axes":
        """Draw how often each variable is used, where it is cut, and each leaf before and after correction.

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
        >>> out = SurvCART(load_gbsg2(), None, "time", "cens", ["pnodes", "age"], method="corrected")
        >>> out.validate(replicates=20).plot().get_xlabel()
        'Share of resampled trees'
        """
        from longcart_py.plots.validation import draw_validation

        names = labels_of(self.result, labels)
        return draw_validation(
            self.tree, self.terms, self.variables, self.cuts, self.leaves, self.conf_level, names
        )

    def _sentences(self, label: Label) -> list[str]:
        heading = (
            f"The whole fit was repeated on {count(self.replicates, 'subsample')}, each with {SHARE:.0%} of "
            f"the {count(self.n, 'subject')} (seed {self.seed})."
        )
        return [heading, *self._of_accuracy(), self._of_variables(label), *self._of_leaves()]

    def _of_accuracy(self) -> list[str]:
        sentences, splits = [], bool(self.tree.variables)
        for name, (apparent, corrected) in self.accuracy.iterrows():
            words = f"{self._criterion(name)}: {score_text(apparent)} in these subjects"
            if not math.isnan(corrected):
                words += f", and about {score_text(corrected)} in new ones"
            without = f" Without subgroups it is {score_text(self.baseline[name])} in these subjects."
            sentences.append(f"{words}.{without * splits}")
        if splits and not self.split_rate:
            sentences.append(
                "No resampled tree split, so nothing supports these subgroups or can correct them."
            )
        return sentences

    def _of_variables(self, label: Label) -> str:
        table = self.variables
        if not self.split_rate:
            return "No variable was used in a resampled tree."
        shares, first = table["used"][table["in_tree"] | (table["used"] >= 0.1)], table["first"].idxmax()
        words = f"{share_text(self.split_rate)} of the resampled trees split"
        words = words if self.tree.variables else f"This tree has no subgroups; {words}"
        words += f", and {label(first)} comes first in {share_text(table['first'][first])}."
        if len(shares):
            words += f" They use {joined(f'{label(name)} in {share_text(x)}' for name, x in shares.items())}."
        if self.tree.variables and self.split_rate < _FIRM:
            words += (
                " That is weak support: chance that splits a sample also splits about half its subsamples."
            )
        return words

    def _of_leaves(self) -> list[str]:
        if not self.tree.variables:
            return []
        found, ids = self.leaves["found"], self.leaves[self._key]
        shares = " to ".join(dict.fromkeys(map(share_text, (found.min(), found.max()))))
        parts = "groups" if self._is_grouped else "leaves"
        words = f"The {parts} are found again in {shares} of the resampled trees."
        if (is_weak := found < _MOSTLY).any():
            which = "them all" if is_weak.all() else self._named(ids[is_weak])
            words += f" Treat {which} as tentative: other subjects would probably give other groups."
        honest = "Held-out subjects gave the leaves' estimates, so those need no correction."
        return [words, *[honest] * self._is_honest]

    def _shown_leaves(self) -> dict[str, list[str]]:
        return {
            "Apparent": self._texts("apparent", "naive.lower", "naive.upper"),
            "Corrected": self._texts("corrected", "lower", "upper"),
            "Together": [share_text(share) for share in self.leaves["together"]],
            "Found": [share_text(share) for share in self.leaves["found"]],
        }
