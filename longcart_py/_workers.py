"""Running tasks on joblib's workers."""

from collections.abc import Iterable, Iterator
from typing import Any


def in_parallel(tasks: Iterable[Any], n_jobs: int | None, prefer: str | None = None) -> Iterator[Any]:
    """The results of joblib's tasks in order, as they come if the backend allows that."""
    from joblib.parallel import Parallel, get_active_backend

    streams = get_active_backend(prefer=prefer)[0].supports_return_generator
    return iter(Parallel(n_jobs, prefer=prefer, return_as="generator" if streams else "list")(tasks))
