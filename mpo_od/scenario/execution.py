"""How a run is cut into tasks, and where their workers come from."""

from typing import Literal

from pydantic import Field

from mpo_od.settings import Settings

MAX_WORKERS = 1024

Option = str | int | float | bool | list[str]


class JobQueue(Settings):
    """Dask workers that dask-jobqueue asks a batch system for."""

    _acts_whole = True

    system: Literal["slurm", "pbs", "sge", "lsf"] = "slurm"
    jobs: int = Field(1, ge=1, le=10_000)
    cores: int = Field(1, ge=1, le=MAX_WORKERS)
    """In each job, with a worker on each."""
    memory_gb_per_core: float = Field(2.0, gt=0)
    options: dict[str, Option | dict[str, Option]] = Field(default_factory=dict)
    """Passed to the cluster's class, such as `queue`, `walltime` and `scheduler_options`."""
    patience_s: float = Field(60.0, gt=0)
    """Once all workers are gone for this long, as at their walltime, new jobs are submitted."""


class ExecutionSettings(Settings):
    arcs_per_task: int | None = Field(None, ge=1)
    keep_arc_normals: bool = False
    jobqueue: JobQueue | None = None
