"""The figure and the report that every kind of fitted tree offers."""

import os
from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import singledispatch
from typing import TYPE_CHECKING, Any, Literal

from longcart_py._checks import number_in, suggestion, whole_number
from longcart_py.errors import InputError, listing, named, warn
from longcart_py.storage.files import write_atomically
from longcart_py.tree.nodes import Tree

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from longcart_py.plots.tree import Leaves

Labels = Mapping[Any, str | None] | Literal[False] | None


class Routine(str):
    """A note on how the data were read, which a report gives with the data and not at the top."""


@dataclass(frozen=True)
class Request:
    """What a report was asked to show: the arguments of `Reporting.report`, checked."""

    labels: Mapping[str, str]
    title: str | None = None
    validation: Any = None
    evaluation: Any = None
    notes: Sequence[str] = ()
    source: str | None = None
    rows: int | None = None
    flags: Mapping[str, Any] | None = None
    timevar: str | None = None
    timevar_power: Any = None
    start: float | None = None
    groups: Any = None


@singledispatch
def page(result: object, request: Request) -> str:
    """A result's report as HTML. Each kind registers its own from the report folder, which lies above."""
    raise InputError(f"There is no report for a {type(result).__name__}.")


class Reporting:
    """Gives a fitted tree its `plot` and `report`."""

    tree: Tree[Any]

    @abstractmethod
    def leaf_panels(self, timevar: str | None = None, timevar_power: Any = None) -> "Leaves":
        """How the tree's figure shows a leaf."""

    def _outcome_labels(self) -> Mapping[Hashable, str | None]:
        """The columns other than covariates that figures name, each with its file's label or None."""
        return {}

    def _start(self, start: Any) -> float | None:
        """The time on which curves are conditional, checked."""
        return None if start is None else number_in("start", start)

    def plot(
        self,
        uniform: bool = False,
        branch: float = 1,
        compress: bool = False,
        nspace: float | None = None,
        margin: float = 0,
        minbranch: float = 0.3,
        *,
        ax: "Axes | None" = None,
        labels: Labels = None,
        start: Any = None,
        timevar: str | None = None,
        timevar_power: Sequence[float | None] | None = None,
        main: str | None = None,
        cex: float = 1,
    ) -> "Axes":
        """Draw the tree, with its rules, p-values and a panel for each leaf.

        Parameters
        ----------
        uniform, branch, compress, nspace, margin, minbranch, ax, labels, start, timevar, timevar_power, main,
        cex
            As in `longcart_py.plot`.

        Returns
        -------
        Axes
            Save with ``ax.figure.savefig(...)``.

        Examples
        --------
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> out = SurvCART(load_gbsg2(), timevar="time", censorvar="cens", gvars=["pnodes"])
        >>> ax = out.plot(labels={"pnodes": "Positive nodes", "time": "Days"})
        >>> ax.child_axes[0].get_xlabel()
        'Days'
        """
        from longcart_py.plots import tree

        shape = tree.Shape(
            uniform=uniform,
            branch=number_in("branch", branch, 0, 1, "[]"),
            compress=compress,
            nspace=branch if nspace is None else number_in("nspace", nspace, 0, 10, "[]"),
            margin=number_in("margin", margin, 0, 1, "[]"),
            minbranch=number_in("minbranch", minbranch, 0, 10, "[]"),
            title="" if main is None else str(main),
            text_size=number_in("cex", cex, 0, 10, "(]"),
        )
        leaves = leaves_of(self, timevar, timevar_power, self._start(start))
        return tree.draw_tree(self.tree, leaves, shape, ax, labels_of(self, labels))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        validation: Any = None,
        evaluation: Any = None,
        labels: Labels = None,
        title: str | None = None,
        notes: str | Sequence[str] = (),
        start: Any = None,
        timevar: str | None = None,
        timevar_power: Sequence[float | None] | None = None,
        source: str | None = None,
        rows: int | None = None,
        flags: Mapping[str, Any] | None = None,
        groups: Any = None,
    ) -> None:
        """Write a report: one HTML file that needs no network, and prints on A4 or letter paper.

        Parameters
        ----------
        path : str or path
            It is replaced only once the new page is complete.
        validation, evaluation : optional
            What ``validate()`` and ``evaluate(newdata)`` gave for this tree. Each adds a section.
        labels : dict or False, optional
            What to call columns, as in `longcart_py.plot`.
        title : str, optional
        notes : str or sequence of str
            Remarks for the box of what could make the result wrong.
        start : float, optional
            For a survival tree: make the curves and their tables conditional on reaching this time.
        timevar, timevar_power : optional
            For a longitudinal tree, as in `ProfilePlot`.
        source, rows : optional
            The name of the data, and how many rows it had before any were left out.
        flags : dict, optional
            Further settings to list, under their names as they were typed.
        groups : RiskGroups, optional
            This survival tree's risk groups, to show in place of its leaves.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> from longcart_py import SurvCART, load_gbsg2
        >>> out = SurvCART(load_gbsg2(), timevar="time", censorvar="cens", gvars=["horTh"])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "report.html")
        ...     out.report(path, title="Hormone therapy", labels={"time": "Days"})
        ...     "<h1>Hormone therapy</h1>" in path.read_text(encoding="utf-8")
        True
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must be the name of a file, such as 'report.html', not {path!r}.")
        if os.fspath(path).lower().endswith((".pdf", ".docx", ".doc", ".png")):
            raise InputError(
                f"A report is an HTML page, and {os.fspath(path)} would not open. End its name in .html; "
                "a browser prints it to PDF."
            )
        request = Request(
            labels=labels_of(self, labels),
            title=title,
            validation=validation,
            evaluation=evaluation,
            notes=[notes]
            if isinstance(notes, str)
            else [note if isinstance(note, str) else str(note) for note in notes or ()],
            source=source,
            rows=None if rows is None else whole_number("rows", rows),
            flags=flags,
            timevar=timevar,
            timevar_power=timevar_power,
            start=self._start(start),
            groups=groups,
        )
        if groups is not None and getattr(groups, "result", None) is not self:
            raise InputError("groups must be what this tree's risk_groups() returns.")
        from longcart_py.plots.lettering import one_hint

        with one_hint():
            write_atomically(path, page(self, request))


def leaves_of(result: Reporting, timevar: str | None, timevar_power: Any, start: float | None) -> "Leaves":
    """How the tree's figure shows a leaf, with curves from `start` if there is one."""
    leaves = result.leaf_panels(timevar, timevar_power)
    if start is None:
        return leaves
    if leaves.starting_at is None:
        raise InputError(f"{named('start')} is for the curves of a survival tree. Leave it out.")
    return leaves.starting_at(start)


def labels_of(result: Any, given: Labels) -> dict[str, str]:
    """What to call each column that has a label: the one `given`, or else its file's."""
    if given is False:
        return {}
    own: dict[str, str | None] = {name: feature.label for name, feature in result.tree.features.items()}
    own |= {str(name): label for name, label in getattr(result, "_outcome_labels", dict)().items()}
    if given is not None:
        if not hasattr(given, "items"):
            raise InputError(
                f"{named('labels')} must map column names to text, as in {{'age': 'Age (years)'}}, or be "
                f"False for the bare names; got {type(given).__name__}."
            )
        chosen = {str(name): label for name, label in given.items()}
        if wrong := [name for name, label in chosen.items() if not isinstance(label, str | None)]:
            raise InputError(f"{named('labels')} must hold text, and does not for {listing(wrong)}.")
        _warn_of_slips(chosen, own)
        own |= chosen
    return {name: label for name, label in own.items() if label}


def _warn_of_slips(chosen: Mapping[str, object], known: Mapping[str, object]) -> None:
    """A whole study's dictionary may be given, so only a name that is all but a known one is a slip."""
    unlabelled = {name.casefold(): name for name in known if name not in chosen}
    for name in chosen:
        if name not in known and (meant := unlabelled.get(name.strip().casefold())):
            warn(f"{named('labels')} has {name!r}, which is not used.{suggestion(name, [meant])}")
