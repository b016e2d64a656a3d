"""The result of SurvCART."""

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from longcart_py._checks import whole_number
from longcart_py.errors import InputError, count, named, setting, warn
from longcart_py.results import tables
from longcart_py.results.as_r import SurvCARTAsR
from longcart_py.results.groups import RiskGroups
from longcart_py.results.survival_fields import CENSORING_COLUMNS, EVENT_COLUMNS
from longcart_py.results.survival_predictions import SurvivalPredictions, check_band
from longcart_py.results.survival_tables import percent, rules_table, time_text
from longcart_py.results.tree_result import TreeResult
from longcart_py.storage.survival import CODEC
from longcart_py.survival.grouping import GroupedTree
from longcart_py.survival.model import SurvivalSummary
from longcart_py.tree.nodes import Node, Stop, Tree
from longcart_py.tree.rules import number

if TYPE_CHECKING:
    from longcart_py.plots.tree import Leaves


class SurvCARTResult(SurvivalPredictions, TreeResult[SurvivalSummary]):
    """A fitted survival tree. R's fields are attributes (``AIC_tree``) and keys (``["AIC.tree"]``).

    Attributes
    ----------
    Treeout : DataFrame
        A row for each node, with R's columns at full precision.
    tests : DataFrame
        Every covariate's test at every tested node.
    parameters : DataFrame
        Each node's fitted parameters.
    logLik_root, logLik_tree, AIC_root, AIC_tree : float
    ds : DataFrame or None
        The rows that were used; None in a loaded tree.

    Examples
    --------
    >>> from longcart_py import SurvCART, load_gbsg2
    >>> out = SurvCART(load_gbsg2(), None, "time", "cens", ["pnodes"], maxdepth=1)
    >>> out.Treeout[["ID", "n", "D", "median.T"]]
       ID    n    D  median.T
    0   1  686  299    1807.0
    1   2  583  226    2030.0
    2   3  103   73     747.0
    """

    codec = CODEC

    @cached_property
    def Treeout(self) -> pd.DataFrame:
        """A row for each node, in preorder, with R's columns at full precision.

        - ``ID``: the node's number. The root is 1, and node i has the children 2i and 2i + 1.
        - ``n``: its subjects, counted with frequency weights but without sampling weights. A subject
          with start-stop rows counts in every node that one of the rows reaches.
        - ``D``: its events, counted in the same way.
        - ``Q1.T``, ``median.T``, ``Q3.T``: the times by which 25%, 50% and 75% have had the event, by
          Kaplan-Meier or, with competing events, by cumulative incidence. NaN if not reached.
        - ``Q1.C``, ``median.C``, ``Q3.C``: the Kaplan-Meier quartiles of the time to censoring.
        - ``yval``: like ``median.T``, at the fit's `quantile`.
        - ``loglik``: the log-likelihood of the node's event distribution and, if it is tested, its
          censoring distribution. NaN if one of them has no maximum. With competing events the event
          distribution is that of the cause-specific hazard.
        - ``AIC``: -2 loglik + 2 parameters. Under sampling weights it is only a rough guide.
        - ``var``: the most unstable covariate, even if it is not significant. Missing if the node was
          not tested, or if that covariate had no usable cut.
        - ``index``: the cut, with ``var < index`` on the left. For an ordered category it is the place
          of the first right-hand level, from 1. NaN for a leaf or a split into sets of levels.
        - ``p (Instability)``: the p-value of ``var``, after Hochberg's adjustment over the covariates.
        - ``improve``: the rise in the event distribution's log-likelihood from the split.
        - ``Terminal``: whether the node is a leaf.
        """
        nodes = self.tree.nodes
        summaries = [node.summary for node in nodes]
        quantiles = np.array([(*s.event_quartiles, *s.censoring_quartiles, s.quantile) for s in summaries])
        loglik = np.array([summary.loglik for summary in summaries])
        return pd.DataFrame(
            {
                "ID": tables.id_column([node.id for node in nodes]),
                "n": np.array([node.n for node in nodes]),
                "D": np.array([summary.events for summary in summaries]),
                **dict(zip([*EVENT_COLUMNS, *CENSORING_COLUMNS, "yval"], quantiles.T, strict=True)),
                "loglik": loglik,
                "AIC": 2 * self.fitted.spec.n_parameters - 2 * loglik,
                **tables.split_columns(self.tree, lambda node: node.stop != Stop.NO_CUT),
            }
        )

    def as_r(self) -> SurvCARTAsR:
        """Give the result as R reports it, for comparisons with old analyses.

        Returns
        -------
        SurvCARTAsR
            The same fields with R's rounding, its rounded cuts and its censoring quartiles.

        Raises
        ------
        InputError
            If the tree was fitted with an option that R lacks.

        Examples
        --------
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> SurvCART(load_gbsg2(), None, "time", "cens", ["pnodes"]).as_r().AIC_root
        5297.6
        """
        call = self.call
        given = [named(name) for name, value in call.beyond_r.items() if value is not None]
        if given := given + [setting("missing", "route")] * (self.tree.settings.missing == "route"):
            raise InputError(
                f"as_r cannot show a tree with {' or '.join(given)}, which R lacks. Use the result itself."
            )
        return SurvCARTAsR(self)

    def rules(
        self, conf_level: float = 0.95, conf_type: str = "log-log", *, start: Any = None, horizon: Any = None
    ) -> pd.DataFrame:
        """List the leaves as rules, with redundant bounds merged.

        Parameters
        ----------
        conf_level : float
        conf_type : {"log-log", "log", "plain", "logit", "arcsin"}
            The scale of the band from which intervals are read.
        start : float or timedelta, optional
            Estimate for those who are free of events on reaching this time. The counts do not change.
        horizon : float or timedelta, optional
            Also give each leaf's curve at this time. With competing events there always is one: by
            default a round time at which every leaf still has 10 at risk, or a fifth of its most.

        Returns
        -------
        DataFrame
            ``node``, ``rule``, ``n``, ``events``, and ``median`` as in `Treeout` with its limits ``lower``
            and ``upper`` (NaN where not reached); ``summary`` puts those three in words. A horizon adds
            ``time``, ``survival``, ``survival.lower`` and ``survival.upper``. With competing events,
            ``competing`` counts them, the event's ``incidence``, ``incidence.lower`` and
            ``incidence.upper`` take the place of survival, and ``summary`` gives those. If the tree has a
            split on censoring, ``censoring.splits`` names the covariates of such splits in each rule.

        Examples
        --------
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> out = SurvCART(load_gbsg2(), None, "time", "cens", ["pnodes"], maxdepth=1)
        >>> out.rules()[["rule", "n", "events", "median"]]
                   rule    n  events  median
        0   pnodes < 10  583     226  2030.0
        1  pnodes >= 10  103      73   747.0
        """
        check_band(conf_level, conf_type)
        start = self._start(start)
        if horizon is not None:
            horizon = self._horizon(horizon, start)
        elif self.fitted.competing:
            common = self.fitted.common_time
            horizon = common if start is None or start < common else self.fitted.last_time
        return rules_table(self.fitted, conf_type, conf_level, start, horizon)

    def risk_groups(self, k: int | None = None) -> RiskGroups:
        """Merge the leaves, across branches, into groups of rising risk.

        The leaves are put in order of their hazard ratios, and parted where that keeps the most likelihood.

        Parameters
        ----------
        k : int, optional
            The number of groups. Left out, a group is added while it gains at least 4% of the deviance that
            all the leaves gain, and twice the log of the number of events.

        Returns
        -------
        RiskGroups

        Examples
        --------
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> out = SurvCART(load_gbsg2(), None, "time", "cens", ["pnodes", "progrec"], method="corrected")
        >>> out.risk_groups(3).rules()["group"].tolist()
        [1, 2, 3]
        """
        k = None if k is None else whole_number("k", k, 1)
        if k is not None and k > (leaves := len(self.tree.leaves)):
            warn(f"The tree has {count(leaves, 'leaf')}, so there are no more groups than that, and not {k}.")
        return RiskGroups(self, GroupedTree.of(self.fitted, k), k)

    def cox_aic(self) -> float:
        """Compute the criterion by which Kundu and Ghosh compare trees. Larger is better.

        Returns
        -------
        float
            2 loglik - 2 (leaves - 1) of a Cox model stratified by leaf, with Efron's ties. With
            competing events the model is of the event's cause-specific hazard.

        Raises
        ------
        InputError
            Under sampling weights or splits on incidence, which have no such likelihood.

        Examples
        --------
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> round(SurvCART(load_gbsg2(), None, "time", "cens", ["horTh"], alpha=0.001).cox_aic(), 1)
        -3576.2
        """
        self._require_likelihood("cox_aic")
        if self.fitted.spec.split_on == "incidence":
            raise InputError(
                f"cox_aic judges hazards, but with {named('competing')} this tree was split on incidence. "
                f"Fit it with {setting('split_on', 'hazard')}, or compare trees by validate()."
            )
        if lost := sum(self.fitted.stranded):
            left_out = count(lost, self.fitted.row_noun)
            warn(f"cox_aic leaves out {left_out} in no leaf, which flatters this tree.")
        return self.fitted.cox_aic()

    def prune(
        self, alpha: float | None = None, *, penalty: float | None = None, depth: int | None = None
    ) -> Self:
        if penalty is not None:
            self._require_likelihood("prune(penalty=...)")
        return super().prune(alpha, penalty=penalty, depth=depth)

    prune.__doc__ = TreeResult.prune.__doc__

    def heading(self) -> str:
        """What was fitted: the counts, the meaning of the columns, and the model."""
        call, spec, root = self.call, self.fitted.spec, self.tree[1]
        counts = [count(root.n, "subject"), count(root.summary.events, "event")]
        columns = [f"Event: {call.event_text}"]
        if call.competing:
            counts.append(count(root.summary.competing, "competing event"))
            aim = "cumulative incidence" if spec.split_on == "incidence" else "cause-specific hazard"
            columns += [f"competing: {', '.join(call.cause_texts[1:])}", f"splits on {aim}"]
        if call.entry is not None:
            columns.append(f"entry: {call.entry}")
        if call.weights is not None:
            columns.append(f"{call.weight_type} weights: {call.weights}")
        if call.cluster is not None:
            columns.append(f"clusters: {call.cluster}")
        if call.in_days:
            columns.append("times in days")
        model = (
            f"Event times {spec.time_dist}, censoring {spec.cens_dist or 'not tested'}, method {self.method}"
        )
        if self.tree.settings.alpha_scope == "tree":
            model += ", alpha for the whole tree"
        if lost := sum(self.fitted.stranded):
            model += (
                f"\nIn no leaf, for missing values: {count(lost, self.fitted.row_noun)}. "
                f"Keep them with {setting('missing', 'route')}."
            )
        elif not self.call.is_sample:
            model += f"; AIC {self.AIC_root:.1f} at the root, {self.AIC_tree:.1f} in the leaves"
        counts.append(count(len(self.tree.leaves), "leaf"))
        return f"SurvCART tree: {', '.join(counts)}\n{'; '.join(columns)}\n{model}"

    def describe(self, node: Node[SurvivalSummary]) -> str:
        """A node's counts, and its quantile or, with competing events, its incidence."""
        level, summary = self.fitted.spec.quantile, node.summary
        counts = f"n = {node.n}, events = {summary.events}"
        if self.fitted.competing:
            horizon = self.fitted.common_time
            share = self.fitted.incidence(node.id).at(np.array([horizon]))[0]
            risk = f"incidence {percent(share)} by {number(horizon, 6)}"
            return f"{counts}, competing = {summary.competing}, {risk}"
        name = "median" if level == 0.5 else f"{100 * level:g}% quantile"
        return f"{counts}, {name} {time_text(summary.quantile)}"

    def leaf_panels(self, timevar: str | None = None, timevar_power: Any = None) -> "Leaves":
        from longcart_py.plots.kaplan_meier import survival_leaves

        if timevar is not None or timevar_power is not None:
            raise InputError("timevar and timevar_power are for longitudinal trees. Leave them out.")
        return survival_leaves(self.fitted, str(self.timevar), self.call.cause_texts)

    def _require_likelihood(self, what: str) -> None:
        if self.call.is_sample:
            raise InputError(
                f"{what} needs a likelihood, and a fit with sampling {named('weights')} has none. "
                "Prune by alpha or depth, and compare trees by validate()."
            )

    def _outcome_labels(self) -> dict[Hashable, str | None]:
        return {self.timevar: self.call.time_label}

    def _parts(self) -> tuple[Any, ...]:
        return self.fitted, self.call

    def _with_tree(self, tree: Tree[SurvivalSummary]) -> Self:
        return type(self)(self.fitted.cut_back_to(tree), self.call, self.ds)
