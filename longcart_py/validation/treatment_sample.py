"""Treatment trees under validation."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from longcart_py._arrays import Bools, Floats, Ints
from longcart_py.treatment.arms import CONTROL, TREATED, Trial
from longcart_py.treatment.effect import estimate
from longcart_py.treatment.fitted import Group, TrialTree
from longcart_py.treatment.growing import grow_treatment_tree
from longcart_py.treatment.model import Spec
from longcart_py.tree.covariates import Covariate
from longcart_py.tree.nodes import Tree
from longcart_py.tree.rules import number
from longcart_py.validation.sample import Estimates, Plan, Prediction, Terms, by_node, or_root
from longcart_py.validation.survival_sample import CRITERIA, TimedSample


@dataclass(frozen=True, eq=False)
class TreatmentSample(TimedSample[TrialTree]):
    """A leaf's measure is its effect. A subject's prediction is the risk in their leaf and arm."""

    treated: Bools
    stratum: Ints | None
    adjust: Sequence[Covariate]
    spec: Spec = field(default_factory=Spec)

    @property
    def terms(self) -> Terms:
        if (horizon := self.spec.horizon) is not None:
            name = {"rmst": "RMST", "risk": "risk"}[self.spec.effect]
            measures = {f"{name}.diff": f"Difference in {name} at time {number(horizon, 6)}"}
            return Terms(CRITERIA, measures, "number", "events", None, self.horizon)
        return Terms(CRITERIA, {"HR": "Hazard ratio"}, "ratio", "events", None, self.horizon)

    def take(self, rows: Ints, copies: Floats | None) -> Self:
        return replace(
            super().take(rows, copies),
            treated=self.treated[rows],
            stratum=None if self.stratum is None else self.stratum[rows],
            adjust=[c.take(rows) for c in self.adjust],
        )

    def regrow(self, like: TrialTree, plan: Plan, seed: int | None) -> TrialTree | None:
        if estimate(self._trial).problem:
            return None
        own = like.spec
        seed = own.seed if seed is None else seed
        spec = replace(own, minarm=plan.least(own.minarm), minevents=plan.least(own.minevents), seed=seed)
        settings = plan.settings(like.tree.settings)
        fitted = grow_treatment_tree(
            self._trial, self.covariates, self.adjust, spec, settings, adjusted=False
        )
        return fitted.cut_back_to(plan.prune(fitted.tree)) if plan.prunings else fitted

    def tree_of(self, fitted: TrialTree) -> Tree[Any]:
        return fitted.tree

    def predict(self, fitted: TrialTree, positions: Ints) -> Prediction:
        at, tree = np.array([self.horizon]), fitted.tree
        risks = np.column_stack([fitted.survival(positions, at, arm, 0) for arm in (CONTROL, TREATED)])
        effects = np.array([fitted.group(node.id).estimate[:1] for node in tree.nodes])
        return Prediction(effects, or_root(by_node(risks, positions, tree)))

    def score(self, outcomes: Floats, reached: Ints) -> Floats:
        risk = outcomes.ravel()
        return self._risks.scores(risk, risk, (2 * reached + self.treated)[self._order], self.spec.competing)

    def estimate(self, group: Ints, groups: int) -> Estimates:
        value, se, clusters = np.full((3, groups, 1), np.nan)
        for k in np.unique(group):
            found = Group.of(self._trial.take((group == k).nonzero()[0]), self.spec)
            (value[k], se[k]), clusters[k] = found.estimate, found.clusters
        return Estimates.normal(value, se, clusters)

    def reported(self, fitted: TrialTree, reached: Ints) -> Estimates:
        effects = (fitted.group(node.id) for node in fitted.tree.nodes)
        return Estimates.normal(*np.array([(*e.estimate, e.clusters) for e in effects]).T[..., None])

    def is_honest(self, fitted: TrialTree) -> bool:
        return fitted.spec.honest is not None

    def shown(self, values: Floats) -> Floats:
        return np.exp(values) if self.spec.effect == "hr" else values

    @property
    def _trial(self) -> Trial:
        return Trial(self.rows, self.treated, self.stratum)
