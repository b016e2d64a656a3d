"""Running tasks on joblib's workers."""

import multiprocessing
import sys
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_FORKS = ContextVar("forks", default=False)


@contextmanager
def forked_workers() -> Iterator[None]:
    """On Linux, fork the workers: they start at once, where joblib's spend seconds on imports.

    Only a program that owns its process, as the command line does, may ask for this.
    """
    token = _FORKS.set(sys.platform == "linux")
    try:
        yield
    finally:
        _FORKS.reset(token)


def in_parallel(tasks: Iterable[Any], n_jobs: int | None, prefer: str | None = None) -> Iterator[Any]:
    """The results of joblib's tasks in order, as they come if the backend allows that."""
    from joblib.parallel import Parallel, effective_n_jobs, get_active_backend

    if _FORKS.get() and (workers := effective_n_jobs(n_jobs)) > 1:
        with ProcessPoolExecutor(workers, multiprocessing.get_context("fork")) as pool:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of idle threads
                results = pool.map(_run, tasks)
            yield from results
        return
    streams = get_active_backend(prefer=prefer)[0].supports_return_generator
    yield from Parallel(n_jobs, prefer=prefer, return_as="generator" if streams else "list")(tasks)


def _run(task: Any) -> Any:
    function, arguments, keywords = task
    return function(*arguments, **keywords)
