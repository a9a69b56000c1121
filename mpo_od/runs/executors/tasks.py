"""Where tasks run. The rest of the package knows only the standard `Executor`."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from dataclasses import dataclass
from typing import Any, TypeVar

import loky

from mpo_od.errors import MpoOdError
from mpo_od.numerics.blas import one_thread
from mpo_od.runs.progress import Progress, silent

Result = TypeVar("Result")


class WorkerLostError(MpoOdError):
    """A worker died with a task in hand."""


def run_all(
    executor: Executor,
    function: Callable[..., Result],
    jobs: Iterable[tuple[Any, ...]],
    most_waiting: int | None = None,
) -> Iterator[Result]:
    """The results as they come. `most_waiting` bounds the memory that large arguments take."""
    waiting: set[Future[Result]] = set()
    try:
        for arguments in jobs:
            waiting.add(executor.submit(_on_one_thread, function, *arguments))
            full = most_waiting is not None and len(waiting) >= most_waiting
            done, waiting = wait(waiting, timeout=None if full else 0, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)
        while waiting:
            done, waiting = wait(waiting, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)
    except Exception as error:
        if isinstance(error, BrokenExecutor | CancelledError) or type(error).__module__.startswith(
            "distributed"
        ):
            raise WorkerLostError(
                "a worker or its scheduler died, perhaps for lack of memory or at its time limit. "
                "The same command "
                "resumes"
            ) from error
        raise
    finally:
        if not isinstance(executor, loky.ProcessPoolExecutor):  # whose workers are killed instead
            for future in waiting:
                future.cancel()


def _on_one_thread(function: Callable[..., Result], *arguments: Any) -> Result:
    with one_thread():  # numba needs no limit: no kernel is parallel
        return function(*arguments)


@dataclass(frozen=True)
class Workers:
    """Where tasks run, and who is told how far they are."""

    executor: Executor
    progress: Progress = silent
