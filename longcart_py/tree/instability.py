"""The parameter instability tests of Kundu and Ghosh, for any model that has scores."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from longcart_py._arrays import Floats, Ints
from longcart_py.tree.covariates import Feature, Ranks
from longcart_py.tree.method import Method, first_smallest
from longcart_py.tree.model import NodeModel, Scores
from longcart_py.tree.tails import hochberg


class Component(NamedTuple):
    """One statistic: of a parameter (continuous covariate) or of a whole part (categorical)."""

    name: str
    part: int
    statistic: float
    df: int | None
    log_p: float


@dataclass(frozen=True)
class Instability:
    """One covariate's test in one node.

    Attributes
    ----------
    variable : str
    n : int
        The subjects who have a value of it.
    components : tuple of Component
    log_p : float
        The logarithm of the components' smallest Hochberg-adjusted p-value.
    part : int
        Where the evidence is strongest: 1 for the outcome, 2 for censoring.
    """

    variable: str
    n: int
    components: tuple[Component, ...]
    log_p: float
    part: int

    @property
    def pvalue(self) -> float:
        return math.exp(self.log_p)


class Standardised(NamedTuple):
    """A part's scores, and the same with unit variance."""

    scores: Scores
    z: Floats


class Choice(NamedTuple):
    """A node's most unstable covariate, with its p-value adjusted over all the tested ones."""

    test: Instability
    pvalue: float


def standardise(model: NodeModel[Any], method: Method) -> list[Standardised]:
    """The testable parts of a model."""
    parts = [Standardised(scores, method.standardise(scores)) for scores in model.scores()]
    return [part for part in parts if len(part.z)]


def supremum(z: Floats, codes: Ints, size: int) -> float:
    """The paper's D: the largest absolute cumulated score over a covariate's distinct values."""
    process = np.bincount(codes, z, size)
    process.cumsum(out=process)
    return float(max(process.max(), -process.min())) / math.sqrt(len(z))


def assess(
    feature: Feature, ranks: Ranks, model: NodeModel[Any], parts: Sequence[Standardised], method: Method
) -> Instability | None:
    """Test one covariate, given the node's standardised scores. None if there is nothing to test."""
    if ranks.size < 2:
        return None
    codes = ranks.codes
    if ranks.has_missing:
        known = ranks.known()
        codes, parts = codes[known], standardise(model.take(known), method)
    components = []
    for scores, z in parts:
        if feature.continuous:
            for name, row in zip(scores.names, z, strict=False):
                d = supremum(row, codes, ranks.size)
                components.append(Component(name, scores.part, d, None, method.log_p(d, None)))
        else:
            chi2, df = method.chi_squared(z, codes, ranks.size, scores)
            name = ", ".join(scores.names[: len(z)])
            components.append(Component(name, scores.part, chi2, df, method.log_p(chi2, df)))
    if not components:
        return None
    log_ps = [component.log_p for component in components]
    strongest = components[method.strongest([component.statistic for component in components], log_ps)]
    return Instability(feature.name, len(codes), tuple(components), min(hochberg(log_ps)), strongest.part)


def choose(tests: Sequence[Instability], method: Method) -> Choice:
    """The covariate with the smallest p-value."""
    log_ps = [test.log_p for test in tests]
    tied = {tests[i].variable: tests[i] for i in first_smallest(log_ps)}
    return Choice(tied[method.break_tie(list(tied))], math.exp(min(hochberg(log_ps))))


def rejudge(test: Instability, method: Method) -> Instability:
    """The same statistics, with another method's p-values."""
    components = tuple(c._replace(log_p=method.log_p(c.statistic, c.df)) for c in test.components)
    return replace(test, components=components, log_p=min(hochberg([c.log_p for c in components])))
