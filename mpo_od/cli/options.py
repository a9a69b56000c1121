"""The options that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mpo_od.scenario.presets import PRESETS

if TYPE_CHECKING:
    from mpo_od.arcs.own_models import OwnModels
    from mpo_od.runs.store.directory import RunDirectory
    from mpo_od.scenario.scenario import Scenario

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help=f"A TOML file, or a preset: {', '.join(PRESETS)}.")
]
Directory = Annotated[Path, typer.Argument(metavar="DIR", help="The run directory.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The run directory.")]
TrueField = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="The true field: SHADR, ICGEM or `messenger`. By default, the scenario's.",
    ),
]
Days = Annotated[float | None, typer.Option(metavar="N", help="Days of tracking.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="The seed of all random errors.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Processes; by default, one a core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
]
Mpi = Annotated[
    bool, typer.Option("--mpi", help="Use the other MPI ranks. Under mpiexec this is the default.")
]
Report = Annotated[bool, typer.Option(help="Whether to draw report.html and its figures.")]
FormalOnly = Annotated[bool, typer.Option("--covariance", help="Formal errors only.")]

SbatchOptions = Annotated[
    list[str] | None,
    typer.Option(metavar="--NAME=VALUE", help="For sbatch, such as --option=--partition=short."),
]
Models = Annotated[
    Path | None,
    typer.Option(metavar="FILE.py", help="Run this file, and use the models that it defines."),
]


def own_models(path: Path | None) -> OwnModels:
    from mpo_od.arcs.own_models import OwnModels, load_models

    return OwnModels() if path is None else load_models(path)


def chosen_scenario(
    source: str, field: Path | None, days: float | None, seed: int | None, models: Path | None
) -> Scenario:
    from mpo_od.scenario.loading import load_scenario

    changes = {"truth.field": field, "arcs.days": days, "seed": seed}
    return load_scenario(source, own_models(models)).changed(
        {key: value for key, value in changes.items() if value is not None}
    )


def open_run(directory: Path, models: Path | None = None) -> RunDirectory:
    from mpo_od.runs.store.directory import RunDirectory

    run = RunDirectory(directory.absolute(), own_models(models))
    _ = run.scenario  # refuse a wrong directory before anything is written into it
    return run
