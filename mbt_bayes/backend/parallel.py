"""A parallel map with a progress bar."""

from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any, TypeVar

from joblib import Parallel, delayed
from tqdm import tqdm

from mbt_bayes.errors import DataError

Result = TypeVar("Result")


def progress_bar(label: str | None, total: int) -> Any:
    """A bar on standard error. It stays hidden without a label, and for work under a second."""
    return tqdm(
        desc=label, total=total, disable=label is None, leave=False, delay=1, mininterval=0.5
    )


def checked_jobs(jobs: int) -> int:
    """Refuse what is not a number of workers."""
    if isinstance(jobs, bool) or not isinstance(jobs, Integral) or jobs == 0:
        raise DataError(f"jobs must be a number of workers, or -1 for one a core; got {jobs!r}.")
    return int(jobs)


def parallel_map(
    function: Callable[[Any], Result], items: Iterable[Any], jobs: int, label: str | None = None
) -> list[Result]:
    """``[function(item) for item in items]``, on ``jobs`` workers (-1 for one a core).

    Workers are threads, as the compiled code releases the GIL, unless the caller has chosen
    another backend with ``joblib.parallel_config``. Items carry their own seeds, so results do
    not depend on the workers.
    """
    tasks = [delayed(function)(item) for item in items]
    results = []
    with progress_bar(label, len(tasks)) as bar:
        for result in Parallel(checked_jobs(jobs), prefer="threads", return_as="generator")(tasks):
            results.append(result)
            bar.update()
    return results
