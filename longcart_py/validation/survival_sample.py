"""Survival trees under validation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from longcart_py._arrays import Floats, Ints
from longcart_py.survival.fitted import SurvivalTree
from longcart_py.survival.follow_up import FAILED, FollowUp
from longcart_py.survival.grouping import GroupedTree
from longcart_py.survival.growing import grow_survival_tree
from longcart_py.survival.jackknife import critical_value
from longcart_py.survival.kaplan_meier import limits
from longcart_py.tree.nodes import Tree
from longcart_py.tree.rules import number
from longcart_py.tree.units import Units
from longcart_py.validation.risks import Risks
from longcart_py.validation.sample import Estimates, F, Plan, Prediction, Sample, Terms, by_node, or_root

CRITERIA = ("concordance", "brier")


@dataclass(frozen=True, eq=False)
class TimedSample(Sample[F]):
    """Rows that are followed to an event, and judged from `start` (or their beginning) to `horizon`."""

    rows: FollowUp
    start: float | None
    horizon: float

    @property
    def units(self) -> Units:
        return self.rows.units

    @property
    def tally(self) -> Floats:
        return (self.rows.outcome == FAILED).astype(float)

    def take(self, rows: Ints, copies: Floats | None) -> Self:
        units = self.units.take(rows)
        follow_up = self.rows.take(rows)._replace(copies=copies, subject=units.subject, cluster=units.cluster)
        return replace(self, covariates=self._covariates_of(rows), rows=follow_up)

    @cached_property
    def _order(self) -> Ints:
        return self.rows.time.argsort(kind="stable")

    @cached_property
    def _risks(self) -> Risks:
        """It holds the rows in `_order`."""
        return Risks(self.rows.take(self._order), self.start, self.horizon)


@dataclass(frozen=True, eq=False)
class SurvivalSample(TimedSample[SurvivalTree]):
    """A leaf's measure is its risk at the horizon. Unless events compete, it is shown as survival."""

    split_on: str | None

    @property
    def terms(self) -> Terms:
        name, word = ("incidence", "by") if self.split_on else ("survival", "at")
        title = f"{name.capitalize()} {word} time {number(self.horizon, 6)}"
        if self.start is not None:
            title += f", from time {number(self.start, 6)}"
        return Terms(CRITERIA, {name: title}, "share", "events", self.start, self.horizon)

    def regrow(self, like: SurvivalTree, plan: Plan, seed: int | None) -> SurvivalTree:
        settings = plan.settings(like.tree.settings)
        fitted, _ = grow_survival_tree(self.rows, self.covariates, like.spec, settings)
        return fitted.cut_back_to(plan.prune(fitted.tree)) if plan.prunings else fitted

    def tree_of(self, fitted: SurvivalTree) -> Tree[Any]:
        return fitted.tree

    def predict(self, fitted: SurvivalTree, positions: Ints) -> Prediction:
        risk = fitted.cumulative_incidence(positions, np.array([self.horizon]), 0, self.start).round(12)
        table = by_node(np.column_stack([fitted.risk(positions), risk]), positions, fitted.tree)
        return Prediction(self._measured(table[:, 1:]), or_root(table))

    def score(self, outcomes: Floats, reached: Ints) -> Floats:
        rivals_stay = self.split_on == "incidence"
        return self._risks.scores(outcomes[:, 0], outcomes[:, 1], reached[self._order], rivals_stay)

    def estimate(self, group: Ints, groups: int) -> Estimates:
        found = self._risks.estimates(group[self._order], groups)
        return found._replace(value=self._measured(found.value), centre=self._measured(found.centre))

    def shown(self, values: Floats) -> Floats:
        return values.clip(0, 1)

    def limits(self, estimates: Estimates, conf_level: float) -> tuple[Floats, Floats]:
        p, se = estimates.value[:, 0], estimates.se[:, 0]
        log_error = np.divide(se, p, out=np.zeros_like(p), where=p > 0)
        log_margin = critical_value(conf_level, estimates.clusters[:, 0]) * log_error
        lower, upper = limits(p, log_margin, "log-log", first=float(not self.split_on))
        return lower[:, None], upper[:, None]

    def _measured(self, risk: Floats) -> Floats:
        return risk if self.split_on else 1 - risk


@dataclass(frozen=True, eq=False)
class GroupSample(SurvivalSample):
    """Risk groups, of which `asked` are wanted. A group's first leaf stands for it."""

    asked: int | None

    def regrow(self, like: Any, plan: Plan, seed: int | None) -> Any:
        return GroupedTree.of(super().regrow(like.fitted, plan, seed), self.asked)

    def tree_of(self, fitted: Any) -> Tree[Any]:
        return fitted.fitted.tree

    def parts(self, fitted: Any) -> Ints:
        return np.array([np.argmax(fitted.group == number) for number in range(1, fitted.size + 1)])

    def reach(self, fitted: Any) -> Ints:
        return np.append(0, self.parts(fitted))[fitted.group[super().reach(fitted)]]

    def predict(self, fitted: Any, positions: Ints) -> Prediction:
        found = super().predict(fitted.pooled, np.unique(fitted.pooled_positions))
        return Prediction(*(table[fitted.pooled_positions] for table in found))
