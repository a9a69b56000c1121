"""The commands that do a whole job."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mpo_od.cli import options
from mpo_od.cli.display import conclude, showing_progress
from mpo_od.dynamics.settings import FORCE_NAMES
from mpo_od.environment.rotation import ROTATIONS
from mpo_od.errors import InputError

if TYPE_CHECKING:
    from mpo_od.runs.jobs import Job
    from mpo_od.scenario.effects import Mode


def simulation(mode: Mode) -> Callable[..., None]:
    """`run` and `covariance` take the same options."""

    def command(
        out: options.Out,
        scenario: options.ScenarioName = "quick",
        field: options.TrueField = None,
        days: options.Days = None,
        seed: options.Seed = None,
        workers: options.Workers = None,
        scheduler: options.Scheduler = None,
        mpi: options.Mpi = False,
        report: options.Report = True,
        models: options.Models = None,
    ) -> None:
        from mpo_od.runs.jobs import simulation_job

        def job() -> Job:
            return simulation_job(
                mode, options.chosen_scenario(scenario, field, days, seed, models)
            )

        carry_out(job, out, workers, scheduler, mpi, report)

    return command


def carry_out(
    job: Callable[[], Job],
    out: Path,
    workers: int | None,
    scheduler: str | None,
    mpi: bool,
    report: bool,
) -> None:
    """The job is made only where it is driven, and not on the other MPI ranks."""
    from mpo_od.runs import pipeline

    with chosen_executor(workers, scheduler, mpi) as (executor, driving):
        if not driving:
            return
        with showing_progress() as progress:
            result = pipeline.carry_out(job(), out, workers, executor, report, progress)
    conclude(result)


@contextmanager
def chosen_executor(
    workers: int | None, scheduler: str | None, mpi: bool
) -> Iterator[tuple[Executor | None, bool]]:
    """With whether this process drives. An MPI rank that has served as a worker does not."""
    from mpo_od.runs.executors import clusters, local

    local.tune_memory()
    if (workers is not None) + (scheduler is not None) + mpi > 1:
        raise InputError("give only one of --workers, --scheduler and --mpi")
    mpi = mpi or (clusters.under_mpiexec() and workers is None and scheduler is None)
    pool: AbstractContextManager[Executor | None] = nullcontext()
    if mpi or scheduler is not None:
        pool = clusters.mpi_executor() if scheduler is None else clusters.dask_executor(scheduler)
    with pool as executor:
        yield executor, not mpi or executor is not None


def propagate(
    start: Annotated[Path, typer.Argument(metavar="START.oem", help="Its first state is used.")],
    field: Annotated[Path, typer.Option(metavar="FILE", help="The field, SHADR or ICGEM.")],
    out: Annotated[Path, typer.Option(metavar="END.oem", help="The ephemeris to write.")],
    degree: Annotated[int | None, typer.Option(metavar="N", help="By default, the file's.")] = None,
    forces: Annotated[
        str, typer.Option(metavar="A,B", help=f"Any of {', '.join(FORCE_NAMES)}; or all.")
    ] = "gravity",
    days: Annotated[float, typer.Option(metavar="D", help="How long to propagate.")] = 1.0,
    step: Annotated[
        float, typer.Option(metavar="S", help="Seconds between the states written.")
    ] = 60.0,
    rotation: Annotated[
        str | None,
        typer.Option(metavar="NAME", help=f"{', '.join(ROTATIONS)}, or field for the field's own."),
    ] = None,
    models: options.Models = None,
) -> None:
    """Propagate an orbit about Mercury."""
    from mpo_od.runs.propagation import PropagationOptions, propagate_file

    with showing_progress():
        chosen = PropagationOptions(
            degree, forces, days, step, rotation, options.own_models(models)
        )
        count = propagate_file(start, out, field, chosen)
    print(f"Wrote {count} states to {out}")
