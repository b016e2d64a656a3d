"""The longitudinal tree."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from longcart_py.data.arguments import tree_settings, whole_number
from longcart_py.data.columns import require_frame
from longcart_py.data.covariates import read_covariates
from longcart_py.data.longitudinal import read_visits
from longcart_py.errors import InputError
from longcart_py.r_api.fitting import progress_bar, warn_about
from longcart_py.r_api.longcart_result import LongCARTResult
from longcart_py.r_api.spelling import dotted_arguments
from longcart_py.r_api.story import tell
from longcart_py.tree import rules
from longcart_py.tree.grower import grow
from longcart_py.tree.method import METHODS


@dotted_arguments
def LongCART(
    data: pd.DataFrame,
    patid: Hashable,
    fixed: str,
    gvars: Sequence[Hashable],
    tgvars: Sequence[int | None] | None = None,
    minsplit: int = 40,
    minbucket: int = 20,
    alpha: float = 0.05,
    coef_digits: int = 2,
    print_lme: bool = False,
    *,
    method: str = "R",
    print: bool = False,
    progress: bool = False,
) -> LongCARTResult:
    """Grow a tree of mean profiles by parameter instability tests (Kundu and Harezlak).

    Each node fits a linear model with a random intercept, tests its coefficients against every
    covariate, and cuts the most unstable where the likelihood ratio is largest.

    Parameters
    ----------
    data : DataFrame
        One row a visit, in any order. It is not changed.
    patid : str
        The column that says whose visit it is.
    fixed : str
        The fixed effects as an R formula, such as "cd4 ~ time". It may hold categories,
        interactions, ``I(time^2)``, ``factor(x)``, and log, exp, sqrt and abs.
    gvars : sequence of str
        The columns to split on. Each must be constant within a subject.
    tgvars, alpha, method, print, progress
        As in `SurvCART`.
    minsplit, minbucket : int
        The fewest subjects in a node that is tested, and in a leaf.
    coef_digits : int
        The decimals of the coefficients in ``yval``. Predictions use the exact ones.
    print_lme : bool
        Print each node's table of coefficients.

    Returns
    -------
    LongCARTResult

    Raises
    ------
    InputError
        If an argument, a column or the formula cannot be used.

    Warns
    -----
    DataWarning, RMethodWarning
    """
    require_frame(data)
    settings = tree_settings(alpha, minsplit, minbucket, method)
    digits = whole_number("coef_digits", coef_digits)
    visits = read_visits(data, patid, fixed)
    covariates = read_covariates(visits.data, gvars, tgvars, visits.design.formula.response.columns)
    covariates = [visits.by_subject(covariate, "gvars") for covariate in covariates]
    if problems := visits.model.summary().problems:
        raise InputError(f"fixed: no model fits, because {problems[0]}. Check the outcome and patid.")

    subjects = np.arange(len(visits.model.visits))
    cut_digits = 15 if METHODS[method].rounds_longitudinal_cuts else None
    with progress_bar(len(subjects), progress) as advance:
        growth = grow(visits.model, subjects, covariates, settings, cut_digits=cut_digits, progress=advance)
    warn_about(growth.tree, growth.weaknesses)
    result = LongCARTResult(growth.tree, visits.design, visits.ids.name, digits, visits.data)
    if print_lme:
        _print_coefficients(result)
    if print:
        tell(result)
    return result


def _print_coefficients(result: LongCARTResult) -> None:
    for node in result.tree.nodes:
        print(f"Node {node.id} ({rules.rule(result.tree, node.id)})\n{result.coefficient_table(node.id)}\n")
