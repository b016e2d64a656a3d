"""Opening a saved tree of any kind."""

import os
from pathlib import Path
from typing import Any

from longcart_py.results.from_r import load_r_fit
from longcart_py.results.pickling import restore
from longcart_py.storage import files


def load(path: str | os.PathLike[str]) -> Any:
    """Read a tree that its ``save`` method wrote, or a fit that R saved. Nothing in the file is ever run.

    Parameters
    ----------
    path : str or path
        A name that ends in .rds, .rda or .RData is taken for a SurvCART or LongCART fit of the R package.

    Returns
    -------
    The result that was saved
        It prints, plots and predicts as the original did. Only ``ds`` or ``data`` is None. R's fit keeps
        its rows, and gets back the exact cuts that R shows rounded.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large or from a newer release.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from longcart_py import SurvCART, load, load_gbsg2
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "tree.json")
    ...     SurvCART(load_gbsg2(), None, "time", "cens", ["horTh"]).save(path)
    ...     load(path).varnam
    ['horTh']
    """
    if Path(path).suffix.lower() in (".rds", ".rda", ".rdata"):
        return load_r_fit(Path(path))
    return files.load(path, restore)
