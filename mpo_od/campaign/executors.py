"""Where tasks run. The rest of the package knows only the standard `Executor`."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from typing import Any, TypeVar

import loky
from threadpoolctl import threadpool_limits

from mpo_od.errors import InputError

MAX_WORKERS = 1024

Result = TypeVar("Result")

_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "NUMBA_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ),
    "1",
)

# Left alone, glibc hands each large array back to the system and then pays to get it again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}


class _InThisProcess(Executor):
    def submit(
        self, function: Callable[..., Result], /, *args: Any, **kwargs: Any
    ) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(function(*args, **kwargs))
        return future


@contextmanager
def local_executor(workers: int | None, tasks: int) -> Iterator[Executor]:
    """Processes on this machine, by default one for each core that this one may use."""
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"the number of workers must be from 1 to {MAX_WORKERS}, not {workers}")
    workers = min(workers or loky.cpu_count(), tasks)
    if workers == 1:
        yield _InThisProcess()
        return
    # Unlike the standard pool, loky starts workers without running the user's script again.
    executor = loky.ProcessPoolExecutor(workers, env=_ONE_THREAD | _KEEP_MEMORY)
    try:
        yield executor
    finally:
        executor.shutdown(kill_workers=True)


def run_all(
    executor: Executor,
    function: Callable[..., Result],
    jobs: Iterable[tuple[Any, ...]],
    most_waiting: int | None = None,
) -> Iterator[Result]:
    """The results as they come. `most_waiting` bounds the memory that large arguments take."""
    waiting: set[Future[Result]] = set()
    for arguments in jobs:
        waiting.add(executor.submit(_on_one_thread, function, *arguments))
        full = most_waiting is not None and len(waiting) >= most_waiting
        done, waiting = wait(waiting, timeout=None if full else 0, return_when=FIRST_COMPLETED)
        yield from (future.result() for future in done)
    while waiting:
        done, waiting = wait(waiting, return_when=FIRST_COMPLETED)
        yield from (future.result() for future in done)


def _on_one_thread(function: Callable[..., Result], *arguments: Any) -> Result:
    # Threads would compete with the other workers, and make sums depend on their number.
    with threadpool_limits(1):
        return function(*arguments)
