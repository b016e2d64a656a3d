"""Longitudinal trees under validation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from longcart_py._arrays import Floats, Ints
from longcart_py.longitudinal.model import LongitudinalModel, LongitudinalSummary
from longcart_py.tree.grower import grow
from longcart_py.tree.method import METHODS
from longcart_py.tree.nodes import Tree
from longcart_py.tree.units import ONE_EACH, Units
from longcart_py.validation.sample import Estimates, Plan, Prediction, Sample, Terms, or_root

Fitted = Tree[LongitudinalSummary]


@dataclass(frozen=True, eq=False)
class LongitudinalSample(Sample[Fitted]):
    """A row is a subject, and a leaf's measures are its coefficients. `subject`, `x` and `y` are by visit."""

    subject: Ints
    x: Floats
    y: Floats
    names: tuple[str, ...]

    @property
    def terms(self) -> Terms:
        return Terms(("squared_error",), {name: name for name in self.names}, "number", "observations")

    @property
    def units(self) -> Units:
        return ONE_EACH

    @property
    def tally(self) -> Floats:
        return np.bincount(self.subject)

    def take(self, rows: Ints, copies: Floats | None) -> Self:
        number = np.full(self.size, -1)
        number[rows] = np.arange(len(rows))
        subject = number[self.subject]
        kept = subject >= 0
        return replace(
            self, covariates=self._covariates_of(rows), subject=subject[kept], x=self.x[kept], y=self.y[kept]
        )

    def regrow(self, like: Fitted, plan: Plan, seed: int | None) -> Fitted | None:
        if self._model is None or self._model.summary().problems:
            return None
        digits = 15 if METHODS[like.settings.method].rounds_longitudinal_cuts else None
        settings = plan.settings(like.settings)
        growth = grow(self._model, np.arange(self.size), self.covariates, settings, cut_digits=digits)
        return plan.prune(growth.tree)

    def tree_of(self, fitted: Fitted) -> Tree[Any]:
        return fitted

    def predict(self, fitted: Fitted, positions: Ints) -> Prediction:
        coefficients = np.array([list(node.summary.coefficients.values()) for node in fitted.nodes])
        return Prediction(coefficients, or_root(coefficients))

    def score(self, outcomes: Floats, reached: Ints) -> Floats:
        residual = self.y - np.einsum("ij,ij->i", self.x, outcomes[reached[self.subject]])
        return np.array([residual @ residual / len(residual)])

    def estimate(self, group: Ints, groups: int) -> Estimates:
        value, se = np.full((2, groups, len(self.names)), np.nan)
        if self._model is not None:
            for k in np.unique(group):
                summary = self._model.take((group == k).nonzero()[0]).summary()
                value[k], se[k] = list(summary.coefficients.values()), summary.standard_errors
        return Estimates.normal(value, se)

    @cached_property
    def _model(self) -> LongitudinalModel | None:
        """None if these visits cannot tell the terms apart, as when they lack a rare level."""
        norms = np.linalg.norm(self.x, axis=0)
        if len(self.y) <= len(norms) or not norms.all() or np.linalg.matrix_rank(self.x / norms) < len(norms):
            return None
        return LongitudinalModel.of(self.subject, self.x, self.y, self.names)
