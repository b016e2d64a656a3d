"""A fitted treatment tree: each node's effect, and the curves of its two arms."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from longcart_py._arrays import Floats, Ints
from longcart_py.survival.follow_up import FollowUp
from longcart_py.survival.incidence import Incidence
from longcart_py.survival.kaplan_meier import Curve, kaplan_meier
from longcart_py.treatment.arms import CONTROL, TREATED, Trial
from longcart_py.treatment.effect import Effect, estimate, homogeneity
from longcart_py.treatment.model import Spec, TreatmentSummary
from longcart_py.treatment.restricted import Difference, difference, known_until
from longcart_py.tree.covariates import Covariate
from longcart_py.tree.nodes import Tree

SHORT_NAMES = {"hr": "HR", "rmst": "RMST diff.", "risk": "risk diff."}


class Group(NamedTuple):
    """A group's hazard ratio and, on an absolute `scale`, its difference. The methods speak of that scale."""

    effect: Effect
    difference: Difference | None = None
    scale: str = "hr"

    @classmethod
    def of(cls, trial: Trial, spec: Spec, adjust: Sequence[Covariate] | None = None) -> "Group":
        effect = estimate(trial, adjust)
        if spec.horizon is None:
            return cls(effect)
        trial = trial.take(trial.follow_up.time.argsort(kind="stable"))
        return cls(
            effect, difference(trial.arm(CONTROL), trial.arm(TREATED), spec.horizon, spec.effect), spec.effect
        )

    @property
    def estimate(self) -> tuple[float, float]:
        """The log ratio or the difference, and its standard error."""
        if self.difference is None:
            return self.effect.log_hr, self.effect.se
        return self.difference.treated - self.difference.control, self.difference.se

    @property
    def clusters(self) -> float:
        return (self.difference or self.effect).clusters

    @property
    def problem(self) -> str | None:
        """Why there is no estimate, if there is none."""
        if self.difference is None or not all(self.effect.subjects):
            return self.effect.problem
        return "an arm is not followed until the horizon" if math.isnan(self.difference.se) else None

    def interval(self, conf_level: float) -> tuple[float, float, float]:
        return (self.difference or self.effect).interval(conf_level)

    def texts(self, conf_level: float = 0.95, decimals: int = 3) -> list[str]:
        """The estimate and its limits. A difference is rounded where its interval's width has two digits."""
        if self.difference is None:
            return self.effect.ratio_texts(conf_level, decimals)
        values = np.array(self.interval(conf_level))
        if self.scale == "risk":
            return [f"{100 * value:.1f}%" for value in values]
        width = values[2] - values[1]
        places = max(1 - math.floor(math.log10(width)), 0) if width > 0 else 2
        return [f"{value:.{places}f}" for value in values]


@dataclass(frozen=True, eq=False)
class TrialTree:
    """A tree with the estimates of its nodes.

    `exits` holds, for each arm, every row once: at the deepest node that it helps to estimate, in order
    of time. In an honest tree the subjects who found the subgroups stay at the root. So the root's
    estimates are always the whole trial's, and only the tree's own nodes count those who grew it.
    """

    tree: Tree[TreatmentSummary]
    spec: Spec
    effects: Mapping[int, Effect]
    exits: tuple[tuple[FollowUp, ...], ...]

    @classmethod
    def of(
        cls,
        tree: Tree[TreatmentSummary],
        spec: Spec,
        trial: Trial,
        reached: Ints,
        adjust: Sequence[Covariate] | None = None,
    ) -> Self:
        """From the position in the tree at which each row stays."""
        order = trial.follow_up.time.argsort(kind="stable")
        trial, reached = trial.take(order), reached[order]
        effects: dict[int, Effect] = {}
        exits: tuple[list[FollowUp], ...] = ([], [])
        members = {1: np.arange(len(order))}
        for position, node in enumerate(tree.nodes):
            rows = members.pop(node.id)
            effects[node.id] = estimate(trial.take(rows), adjust and [c.take(order[rows]) for c in adjust])
            depth = reached[rows]
            if node.split:
                right = depth >= tree.position[2 * node.id + 1]
                members |= {2 * node.id: rows[(depth > position) & ~right], 2 * node.id + 1: rows[right]}
            staying = rows[depth == position]
            for arm in (CONTROL, TREATED):
                exits[arm].append(trial.follow_up.take(staying[trial.treated[staying] == arm]))
        return cls(tree, spec, effects, tuple(map(tuple, exits)))

    def follow_up(self, node_id: int, arm: int) -> FollowUp:
        """One arm's rows in a node, in order of time. An honest node may have none."""
        merged = FollowUp.joined(self.exits[arm][self.tree.subtree(node_id)])
        return merged.take(merged.time.argsort(kind="stable"))

    def curve(self, node_id: int, arm: int) -> Curve | None:
        """One arm's Kaplan-Meier curve in a node, if anyone is there."""
        rows = self.follow_up(node_id, arm)
        return kaplan_meier(rows) if len(rows.time) else None

    def shown_curve(self, node_id: int, arm: int) -> Curve | Incidence | None:
        """That curve or, where events compete, the event's cumulative incidence."""
        curve = self.curve(node_id, arm)
        return Incidence(curve) if curve and self.spec.competing else curve

    def difference(self, node_id: int, horizon: float, scale: str) -> Difference:
        """A node's arms, compared by their "rmst" or their "risk"."""
        return difference(self.follow_up(node_id, CONTROL), self.follow_up(node_id, TREATED), horizon, scale)

    def group(self, node_id: int) -> "Group":
        """A node's effect on the scale of the tree."""
        if self.spec.horizon is None:
            return Group(self.effects[node_id])
        return Group(
            self.effects[node_id],
            self.difference(node_id, self.spec.horizon, self.spec.effect),
            self.spec.effect,
        )

    def survival(self, reached: Ints, times: Floats, arm: int, cause: int | None = None) -> Floats:
        """One arm's chance of no event by `times`, or of a `cause`'s, at each routed position."""
        positions, back = np.unique(reached, return_inverse=True)
        probabilities = np.full((len(positions), len(times)), np.nan)
        for row, position in zip(probabilities, positions, strict=True):
            if curve := self.curve(self.tree.nodes[position].id, arm):
                row[:] = (curve if cause is None else Incidence(curve, cause)).at(times)
        return probabilities[back]

    @property
    def reported(self) -> list[int]:
        """The root, and then the leaves below it."""
        return [1, *(leaf.id for leaf in self.tree.leaves if leaf.id > 1)]

    @cached_property
    def first_time(self) -> float:
        """Where the curves begin: at the first entry, or at 0."""
        entries = [piece.entry for pieces in self.exits for piece in pieces if piece.entry is not None]
        return float(np.concatenate(entries).min()) if entries else 0.0

    @cached_property
    def last_time(self) -> float:
        return max(float(piece.time[-1]) for pieces in self.exits for piece in pieces if len(piece.time))

    @cached_property
    def horizon(self) -> float:
        """The last time at which both arms' curves are known in the whole trial and in every leaf."""
        groups = (self.follow_up(i, arm) for i in self.reported for arm in (CONTROL, TREATED))
        return min(self.last_time, *(known_until(rows) for rows in groups if len(rows.time)))

    def homogeneity(self) -> float:
        """The p-value of Wald's test that the leaves have one effect. NaN with under two estimates."""
        return homogeneity(*np.array([self.group(leaf.id).estimate for leaf in self.tree.leaves]).T)

    def cut_back_to(self, tree: Tree[TreatmentSummary]) -> Self:
        """The same subjects under a pruned tree."""
        exits = tuple(
            tuple(
                pieces[self.tree.position[node.id]] if node.split else self.follow_up(node.id, arm)
                for node in tree.nodes
            )
            for arm, pieces in enumerate(self.exits)
        )
        return type(self)(tree, self.spec, {node.id: self.effects[node.id] for node in tree.nodes}, exits)
