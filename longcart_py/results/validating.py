"""The validation and the evaluation that every kind of fitted tree offers."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import singledispatch
from numbers import Integral
from typing import Any, NamedTuple

import pandas as pd

from longcart_py._checks import number_in, whole_number
from longcart_py.data.frames import as_frame
from longcart_py.errors import FitWarning, InputError, count, either, named, warn
from longcart_py.fitting.notes import progress_bar
from longcart_py.results.evaluation import Evaluation
from longcart_py.results.trust import same_tree
from longcart_py.results.validation import Validation
from longcart_py.tree.nodes import Stop, Tree
from longcart_py.validation.resampling import FOLDS, SHARE, resample
from longcart_py.validation.sample import Plan, Pruning, Sample

_FEWEST_SUBJECTS = 2 * FOLDS


class Reading(NamedTuple):
    """A frame to be read as a tree's own rows, or as a cohort from `outside`, and the times asked for."""

    rows: pd.DataFrame
    outside: bool
    horizon: Any
    start: Any

    @property
    def argument(self) -> str:
        return named("newdata" if self.outside else "data")


@singledispatch
def sample_of(result: object, reading: Reading) -> tuple[Sample[Any], Any]:
    """A result's sample of some rows, and its fit on arrays. Each kind registers its own in samples.py."""
    raise InputError(f"A {type(result).__name__} cannot be validated.")


class Validating:
    """Gives a fitted tree its `validate` and `evaluate`."""

    tree: Tree[Any]
    source: Mapping[str, Any]
    # The calls of `prune` that made this tree, which validation repeats.
    prunings: tuple[Pruning, ...] = ()

    @property
    @abstractmethod
    def _rows(self) -> pd.DataFrame | None: ...

    def validate(
        self,
        replicates: int = 200,
        seed: int = 0,
        n_jobs: int | None = 1,
        *,
        data: Any = None,
        horizon: Any = None,
        start: Any = None,
        conf_level: float = 0.95,
        progress: bool = True,
    ) -> Validation:
        """Estimate how well the tree will hold in new subjects, by repeating its fit on subsamples.

        Each replicate takes 80% of the subjects, without replacement and with all their rows. It repeats
        the tests, the cuts and any pruning, and is then judged by the subjects who were left out.

        Parameters
        ----------
        replicates : int
            At least 5. A multiple of 5 leaves every subject out equally often.
        seed : int
            One seed gives one result, on any number of workers.
        n_jobs : int, optional
            joblib's workers: -1 for every core, or None for what ``joblib.parallel_config`` says.
        data : DataFrame, optional
            The rows that the tree was fitted to. Only a loaded tree needs them.
        horizon : float or timedelta, optional
            When survival and the Brier score are taken. By default it is the median time at which
            follow-up ends, rounded down to two digits. Not for longitudinal trees.
        start : float or timedelta, optional
            For a survival tree: judge it among those who are free of events on reaching this time.
        conf_level : float
        progress : bool
            Show a bar if the work takes more than a second.

        Returns
        -------
        Validation
            Print it for a short reading.

        Examples
        --------
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> out = SurvCART(load_gbsg2(), None, "time", "cens", ["pnodes", "progrec"], method="corrected")
        >>> check = out.validate(replicates=20, horizon=1825)
        >>> check.accuracy.round(2)
                     apparent  corrected
        concordance      0.69       0.65
        brier            0.21       0.23
        """
        replicates, seed = whole_number("replicates", replicates, FOLDS), whole_number("seed", seed)
        level = number_in("conf_level", conf_level, 0, 1)
        if n_jobs is not None and (
            isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or not n_jobs
        ):
            raise InputError(f"{named('n_jobs')} must be a number of workers, or -1 for all; not {n_jobs!r}.")
        if "r_fit" in self.source:
            raise InputError(
                "R's fit does not record all its covariates and settings, so its search cannot be repeated. "
                "Fit the tree here, or use evaluate(newdata)."
            )
        rows = self._rows if data is None else as_frame(data)
        if rows is None:
            raise InputError(
                "A loaded tree holds no rows, and validation fits it again. Give the rows that it was "
                "fitted to, as in validate(data=frame). For another cohort, use evaluate(newdata)."
            )
        sample, fitted = sample_of(self, Reading(rows, False, horizon, start))
        self._require_repeatable(sample, fitted, data is not None)
        plan = Plan(SHARE, self.prunings)
        with progress_bar(replicates, progress, "Validating", " trees") as advance:
            found = resample(sample, fitted, plan, replicates, seed, n_jobs, advance)
        if len(found) < replicates:
            lost = f"No model fits {replicates - len(found):,} of the {count(replicates, 'subsample')}"
            why = "as when a few subjects hold all the events of an arm, or all of a level in a formula"
            if not found:
                raise InputError(f"{lost}, {why}. There are too few to validate this tree.")
            warn(f"{lost}, {why}. The results come from the others.", FitWarning)
        return Validation(self, sample, fitted, found, seed, level)

    def evaluate(
        self, newdata: Any, *, horizon: Any = None, start: Any = None, conf_level: float = 0.95
    ) -> Evaluation:
        """Judge the tree's predictions in a cohort that had no part in fitting it.

        Parameters
        ----------
        newdata : DataFrame
            With the covariates that the tree splits on, and with the fit's outcome columns under the
            same names and codes. That includes any entry, weights, treatment and strata.
        horizon, start : float or timedelta, optional
            As in `validate`. If `newdata` is not followed until the default horizon, it gets its own.
        conf_level : float

        Returns
        -------
        Evaluation
            Print it for a short reading.

        Examples
        --------
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> data = load_gbsg2()
        >>> out = SurvCART(data[::2], None, "time", "cens", ["pnodes"], method="corrected", maxdepth=1)
        >>> out.evaluate(data[1::2], horizon=1825).leaves[["rule", "predicted", "observed"]].round(2)
                  rule  predicted  observed
        0   pnodes < 8       0.54      0.57
        1  pnodes >= 8       0.22      0.26
        """
        level, rows = number_in("conf_level", conf_level, 0, 1), as_frame(newdata, "newdata")
        if not len(rows):
            raise InputError(f"{named('newdata')} has no rows.")
        return Evaluation(self, *sample_of(self, Reading(rows, True, horizon, start)), level)

    def _require_repeatable(self, sample: Sample[Any], fitted: Any, is_given: bool) -> None:
        """The replicates speak of this tree only if the same steps, on all the rows, give it back."""
        again = sample.regrow(fitted, Plan(1, self.prunings), None)
        subjects = sample.units.count(sample.size)
        if again is not None and same_tree(self.tree, sample.tree_of(again)):
            if subjects < _FEWEST_SUBJECTS:
                raise InputError(
                    f"Validation needs {_FEWEST_SUBJECTS} subjects, and this tree has {subjects}."
                )
            return
        if not self.prunings and any(node.stop == Stop.PRUNED for node in self.tree.nodes):
            raise InputError(
                "An earlier release pruned this tree, and did not record how. Fit and prune it again."
            )
        if not is_given:
            raise InputError(
                "The tree's rows no longer give this tree: they were changed, or an earlier release "
                "fitted it. Fit it again."
            )
        raise InputError(
            f"{named('data')} ({count(subjects, 'subject')}) does not give this tree when fitted again. "
            "Give the rows that it was fitted to, in order. If an earlier release made it, fit it "
            f"again. For another cohort, use {either('evaluate(newdata)', 'longcart evaluate')}."
        )
