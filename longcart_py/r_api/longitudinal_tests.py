"""The instability tests for repeated measures."""

from collections.abc import Hashable

import pandas as pd

from longcart_py.data.arguments import one_of
from longcart_py.data.columns import column, require_frame
from longcart_py.data.covariates import read_covariate
from longcart_py.data.longitudinal import read_visits
from longcart_py.r_api.stability_result import StabilityResult, run_test
from longcart_py.tree.method import METHODS


def StabCat(
    data: pd.DataFrame, patid: Hashable, fixed: str, splitvar: Hashable, *, method: str = "R"
) -> StabilityResult:
    """Test whether the coefficients of a mean profile differ between the levels of a covariate.

    For survival data, use ``StabCat.surv``.

    Parameters
    ----------
    data, patid, fixed
        As in `LongCART`.
    splitvar : str
        The covariate. It must be constant within a subject.
    method : {"R", "corrected"}
        R divides the statistic by observations where subjects belong, so its test hardly ever
        rejects. "corrected" has the stated level.

    Returns
    -------
    StabilityResult
        With one chi-squared.
    """
    return _test(data, patid, fixed, splitvar, False, method)


def StabCont(
    data: pd.DataFrame, patid: Hashable, fixed: str, splitvar: Hashable, *, method: str = "R"
) -> StabilityResult:
    """Test whether the coefficients of a mean profile change along an ordered covariate.

    For survival data, use ``StabCont.surv``.

    Parameters
    ----------
    data, patid, fixed
        As in `LongCART`.
    splitvar : str
        A number or an ordered category. It must be constant within a subject.
    method : {"R", "corrected"}

    Returns
    -------
    StabilityResult
        With the supremum of the cumulated score for each coefficient.
    """
    return _test(data, patid, fixed, splitvar, True, method)


def _test(
    data: pd.DataFrame, patid: Hashable, fixed: str, splitvar: Hashable, continuous: bool, method: str
) -> StabilityResult:
    require_frame(data)
    one_of("method", method, METHODS)
    visits = read_visits(data, patid, fixed, also_needed=[splitvar])
    covariate = read_covariate(column(visits.data, splitvar, "splitvar"), continuous, "splitvar")
    covariate = visits.by_subject(covariate, "splitvar")
    test = run_test(covariate.feature, covariate.values, visits.model, method)
    return StabilityResult(test, visits.model.summary().parameters, method)
