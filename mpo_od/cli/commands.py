"""The commands and their options."""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from mpo_od.campaign import pipeline
from mpo_od.campaign.propagation import propagate_file
from mpo_od.campaign.scenario import PRESETS, Scenario, load_scenario
from mpo_od.cli.display import print_result, showing_progress
from mpo_od.dynamics.model import FORCE_NAMES
from mpo_od.errors import EstimationError, InputError, MpoOdError
from mpo_od.formats.hdf5 import PACKAGE_VERSION

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_SCENARIO_HELP = f"A TOML file, or a preset: {', '.join(PRESETS)}."
ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help=_SCENARIO_HELP)]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The run directory.")]
TrueField = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="The true field, SHADR or ICGEM. Without it, a synthetic one."
    ),
]
Days = Annotated[float | None, typer.Option(metavar="N", help="Days of tracking.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="The seed of all random errors.")]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Processes; by default, one a core.")
]


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a log in a narrow encoding must not end a run
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="mpo-od")
    except (MpoOdError, OSError, MemoryError) as error:
        print(f"Error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mpo-od {PACKAGE_VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Orbits and Mercury's gravity field from BepiColombo's Doppler and accelerometer data."""


@app.command()
def run(
    out: Out,
    scenario: ScenarioName = "quick",
    field: TrueField = None,
    days: Days = None,
    seed: Seed = None,
    workers: Workers = None,
) -> None:
    """Simulate, estimate and report. Run again, it resumes."""
    chosen = _scenario(scenario, field, days, seed)
    with showing_progress() as progress:
        result = pipeline.run(chosen, out=out, workers=workers, progress=progress)
    _conclude(result)


@app.command()
def covariance(
    out: Out,
    scenario: ScenarioName = "quick",
    field: TrueField = None,
    days: Days = None,
    seed: Seed = None,
    workers: Workers = None,
) -> None:
    """Formal errors only, with no noise and no iteration."""
    chosen = _scenario(scenario, field, days, seed)
    with showing_progress() as progress:
        result = pipeline.covariance(chosen, out=out, workers=workers, progress=progress)
    _conclude(result)


@app.command()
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
) -> None:
    """Propagate an orbit about Mercury."""
    count = propagate_file(start, out, field, degree, forces, days, step)
    print(f"Wrote {count} states to {out}")


def _scenario(source: str, field: Path | None, days: float | None, seed: int | None) -> Scenario:
    changes = {"truth.field": field, "arcs.days": days, "seed": seed}
    return load_scenario(source).changed(
        {key: value for key, value in changes.items() if value is not None}
    )


def _conclude(result: pipeline.RunResult) -> None:
    print_result(result)
    if not result.summary.get("converged", True):
        raise EstimationError(
            f"the iterations did not converge: the last step was {result.solution.parameters.step_sigma:.3g} σ. "
            "Allow the last stage more iterations, or start from a higher degree"
        )
