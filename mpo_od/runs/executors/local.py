"""Worker processes on this machine."""

import ctypes
import importlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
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
    # Unlike the standard pool, loky starts workers without running the user's script again.
    executor = loky.ProcessPoolExecutor(
        workers, initializer=_follow_driver, initargs=(os.getpid(),), env=_ONE_THREAD | _NO_LEAK
    )
    try:
        for _ in range(workers):  # they load their code while the driver prepares their work
            executor.submit(_load_code)
        yield executor
    finally:
        executor.shutdown(kill_workers=True)


def keep_freed_memory() -> None:
    """Left alone, glibc hands each large array back to the system, and pays to get it again."""
    with suppress(AttributeError, OSError, TypeError):  # another C library
        set_option = ctypes.CDLL(None).mallopt
        set_option(_MMAP_THRESHOLD, 2**25)
        set_option(_TRIM_THRESHOLD, 2**28)


def _load_code() -> None:
    for name in ("mpo_od.runs.steps.task", "mpo_od.numerics.numba_cache", "scipy.linalg"):
        importlib.import_module(name)


def _follow_driver(driver: int) -> None:
    """Leave Ctrl-C to the driver, and end when it does, even if it was killed."""
    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == driver:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
