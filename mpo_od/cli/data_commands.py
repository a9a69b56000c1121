"""The commands that work on a user's own files."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from mpo_od.campaign import comparison, jobs, products, stages
from mpo_od.campaign.file_settings import PATH_KEYS
from mpo_od.campaign.scenario import Scenario, load_scenario
from mpo_od.cli import options
from mpo_od.cli.commands import carry_out
from mpo_od.cli.display import announce, showing_progress
from mpo_od.formats.describe import describe

Tracking = Annotated[list[Path] | None, typer.Option(metavar="FILE...", help="ODF or TDM files.")]
Orbit = Annotated[
    Path | None, typer.Option(metavar="FILE", help="An OEM, an SPK or a meta-kernel.")
]
Field = Annotated[Path | None, typer.Option(metavar="FILE", help="The field, SHADR or ICGEM.")]
Readings = Annotated[
    Path | None, typer.Option(metavar="FILE.csv", help="Columns time, ax, ay, az.")
]
Log = Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Columns time, dvx, dvy, dvz.")]
Kernels = Annotated[list[Path] | None, typer.Option(metavar="FILE...", help="SPICE kernels.")]


class WithFileLists(TyperCommand):
    """`--tracking A B`, as a shell's `*` gives it, means `--tracking A --tracking B`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spread, listing = list[str](), None
        for word in args:
            if word.startswith("-"):
                listing = (
                    word.partition("=")[0] if re.match("--(tracking|kernels)(=|$)", word) else None
                )
            elif listing and spread[-1] != listing:
                spread.append(listing)
            spread.append(word)
        return super().parse_args(ctx, spread)


def fit(
    scenario: options.ScenarioName,
    out: options.Out,
    tracking: Tracking = None,
    orbit: Orbit = None,
    field: Field = None,
    accelerometer: Readings = None,
    manoeuvres: Log = None,
    kernels: Kernels = None,
    days: Annotated[float | None, typer.Option(metavar="N", help="Only the first days.")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    mpi: options.Mpi = False,
    report: options.Report = True,
    prepare: Annotated[
        bool, typer.Option("--prepare", help="Only make the directory, for sbatch.")
    ] = False,
) -> None:
    """Estimate orbits and a field from your own data. Run again, it resumes."""

    def job() -> jobs.Job:
        chosen = _with_files(scenario, tracking, orbit, field, accelerometer, manoeuvres, kernels)
        return jobs.fit_job(chosen, days=days)

    if prepare:
        announce(stages.prepare(job(), out), out)
    else:
        carry_out(job, out, workers, scheduler, mpi, report)


def residuals(
    out: options.Out,
    scenario: options.ScenarioName = "messenger",
    tracking: Tracking = None,
    orbit: Orbit = None,
    field: Field = None,
    accelerometer: Readings = None,
    manoeuvres: Log = None,
    kernels: Kernels = None,
) -> None:
    """Compare tracking with an orbit, without fitting. A sparse orbit file needs --field."""
    chosen = _with_files(scenario, tracking, orbit, field, accelerometer, manoeuvres, kernels)
    with showing_progress() as progress:
        summary = comparison.compare(chosen, out, progress)
    for kind, unit in (("doppler", "m_s"), ("range", "m"), ("delta_dor", "m")):
        if figures := summary.get(kind):
            size = f"{figures[f'median_size_{unit}']:.3g} {unit.replace('_', '/')}"
            print(f"{kind}: {figures['count']} residuals, half of them within {size}")
    print(f"Results: {out / 'residuals.png'}")


def inspect(files: Annotated[list[Path], typer.Argument(metavar="FILE...")]) -> None:
    """Say what files hold."""
    for path in files:
        print(*(re.sub(r"[\x00-\x1f\x7f]", "?", line) for line in describe(path)), sep="\n")


def export(
    directory: options.Directory,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")],
    xml: Annotated[bool, typer.Option("--xml", help="The TDM and OEM as XML.")] = False,
) -> None:
    """Write a simulation's data as TDM, OEM and CSV, with a scenario that fits them."""
    print(f"Fit them with the scenario {products.export(options.open_run(directory), out, xml)}")


def _with_files(source: str, *given: Path | list[Path] | None) -> Scenario:
    keys = (f"files.{key}" for key in PATH_KEYS)
    return load_scenario(source).changed(
        {key: value for key, value in zip(keys, given, strict=True) if value}
    )
