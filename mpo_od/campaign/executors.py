"""Where tasks run. The rest of the package knows only the standard `Executor`."""

import importlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import Any, Literal, TypeVar

import loky
from pydantic import Field
from threadpoolctl import threadpool_limits

from mpo_od.errors import InputError, MpoOdError
from mpo_od.settings import Settings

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
# Nor may loky take a worker's matrices for a leak, and restart it.
_KEEP_MEMORY = {
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e11",
}

_MPI_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
_CONNECT_TIMEOUT_S = 20
_CLUSTER_CLASSES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
}


class WorkerLostError(MpoOdError):
    """A worker died with a task in hand."""


class JobQueue(Settings):
    """Dask workers that dask-jobqueue asks a batch system for."""

    system: Literal["slurm", "pbs", "sge", "lsf"] = "slurm"
    jobs: int = Field(1, ge=1, le=10_000)
    cores: int = Field(1, ge=1, le=MAX_WORKERS)
    """In each job, with a worker on each."""
    memory_gb_per_core: float = Field(2.0, gt=0)
    options: dict[str, str | int | float | bool | list[str]] = Field(default_factory=dict)
    """Passed to the cluster's class, such as `queue`, `account` and `walltime`."""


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
        workers, initializer=_follow_driver, initargs=(os.getpid(),), env=_ONE_THREAD | _KEEP_MEMORY
    )
    try:
        yield executor
    finally:
        executor.shutdown(kill_workers=True)


@contextmanager
def dask_executor(cluster: str | JobQueue) -> Iterator[Executor]:
    """The workers of the scheduler at an address, or new ones from a batch system."""
    distributed = _optional("distributed", "dask")
    with ExitStack() as stack:
        try:
            target = (
                cluster if isinstance(cluster, str) else stack.enter_context(_start_jobs(cluster))
            )
            client = stack.enter_context(distributed.Client(target, timeout=_CONNECT_TIMEOUT_S))
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            what = (
                f"the Dask scheduler at {cluster}"
                if isinstance(cluster, str)
                else "execution.jobqueue"
            )
            raise InputError(
                f"{what} cannot be used: {' '.join(str(error).split())[:300]}"
            ) from None
        # A task's result is its files, so an equal task must not be answered from Dask's memory.
        yield client.get_executor(pure=False)


def under_mpiexec() -> bool:
    return any(os.environ.get(name, "1") not in ("", "1") for name in _MPI_SIZE_VARIABLES)


@contextmanager
def mpi_executor() -> Iterator[Executor | None]:
    """On rank 0, the other ranks. They serve until it is done, and then get None."""
    with _optional("mpi4py.futures", "mpi").MPICommExecutor() as executor:
        yield executor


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
                "a worker or its scheduler died, perhaps for lack of memory. The same command "
                "resumes"
            ) from error
        raise
    finally:
        if not isinstance(executor, loky.ProcessPoolExecutor):  # whose workers are killed instead
            for future in waiting:
                future.cancel()


def _on_one_thread(function: Callable[..., Result], *arguments: Any) -> Result:
    # Threads would compete with the other workers, and make sums depend on their number.
    # Numba needs no limit: no kernel is parallel.
    with threadpool_limits(1):
        return function(*arguments)


def _follow_driver(driver: int) -> None:
    """Leave Ctrl-C to the driver, and end when it does, even if it was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == driver:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _start_jobs(queue: JobQueue) -> Any:
    cluster_class = getattr(_optional("dask_jobqueue", "dask"), _CLUSTER_CLASSES[queue.system])
    sizes = {
        "cores": queue.cores,
        "processes": queue.cores,
        "memory": f"{queue.cores * queue.memory_gb_per_core}GB",
    }
    return cluster_class(n_workers=queue.jobs * queue.cores, **sizes | queue.options)


def _optional(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        raise MpoOdError(
            f"{module} is needed for this: install mpo-od with its '{extra}' extra ({cause})"
        ) from None
