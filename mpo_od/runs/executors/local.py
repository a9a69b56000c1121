"""Worker processes on this machine."""

import ctypes
import gc
import importlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import loky

from mpo_od.errors import InputError
from mpo_od.scenario.execution import MAX_WORKERS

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
_NO_LEAK = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e11"}  # or a worker's matrices would pass for one
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # as malloc.h numbers them


class _InThisProcess(Executor):
    def submit(
        self, function: Callable[..., Result], /, *args: Any, **kwargs: Any
    ) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(function(*args, **kwargs))
        return future


class _Pool(loky.ProcessPoolExecutor):
    """Unlike the standard pool, loky starts workers without running the user's script again."""

    def __init__(self, size: int) -> None:
        self.size = size
        super().__init__(
            size, initializer=_follow_driver, initargs=(os.getpid(),), env=_ONE_THREAD | _NO_LEAK
        )


def require_workers(workers: int) -> None:
    if not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"the number of workers must be from 1 to {MAX_WORKERS}, not {workers}")


@contextmanager
def local_executor(workers: int | None, tasks: int) -> Iterator[Executor]:
    """Processes on this machine, by default one for each core that this one may use."""
    if workers is not None:
        require_workers(workers)
    workers = min(workers or loky.cpu_count(), tasks)
    if workers <= 1:
        yield _InThisProcess()
        return
    executor = _Pool(workers)
    try:
        import_ahead(executor, "mpo_od.runs.steps.task", "mpo_od.numerics.numba_cache")
        yield executor
    finally:
        executor.shutdown(kill_workers=True)


def tune_memory() -> None:
    """For a process that is ours, and not a user's script."""
    gc.set_threshold(10_000)  # the libraries' objects need not be searched as each is imported
    # Left alone, glibc hands each large array back to the system, and pays to get it again.
    with suppress(AttributeError, OSError, TypeError):  # another C library
        set_option = ctypes.CDLL(None).mallopt
        set_option(_MMAP_THRESHOLD, 2**25)
        set_option(_TRIM_THRESHOLD, 2**28)


def import_ahead(executor: Executor, *modules: str) -> None:
    """Let idle local workers load these while the driver prepares their work."""
    if isinstance(executor, _Pool):
        with suppress(BrokenExecutor):  # the next real task will say so
            for _ in range(executor.size):
                executor.submit(_import, modules)


def _import(modules: tuple[str, ...]) -> None:
    for name in modules:
        importlib.import_module(name)


def _follow_driver(driver: int) -> None:
    """Leave Ctrl-C to the driver, and end when it does, even if it was killed."""
    tune_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == driver:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
