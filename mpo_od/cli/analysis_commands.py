"""The commands under `isa` and `plan`."""

from pathlib import Path
from typing import Annotated

import typer

import mpo_od
from mpo_od.cli.data_commands import Kernels, Orbit, WithFileLists
from mpo_od.cli.display import showing_progress

isa = typer.Typer(help="The accelerometer on its own.", no_args_is_help=True, rich_markup_mode=None)
plan = typer.Typer(
    help="What an orbit lets an imager see.", no_args_is_help=True, rich_markup_mode=None
)

Out = Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")]
Scenario = Annotated[
    str | None, typer.Option("--scenario", metavar="FILE", help="Its orbit is propagated.")
]
Field = Annotated[Path | None, typer.Option(metavar="FILE", help="The field to propagate in.")]
Solution = Annotated[Path | None, typer.Option(metavar="DIR", help="Use this run's orbit.")]
Start = Annotated[str | None, typer.Option(metavar="DATE", help="When the plan begins.")]
Days = Annotated[float | None, typer.Option(metavar="N", help="How long it runs.")]


@isa.command()
def events(
    readings: Annotated[Path, typer.Argument(metavar="FILE.csv", help="Columns time, ax, ay, az.")],
    out: Out,
    orbit: Annotated[
        Path | None, typer.Option(metavar="FILE.oem", help="About Mercury, Venus or the Earth.")
    ] = None,
    spacecraft: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="The sensors' place, mass and inertia.")
    ] = None,
    torques: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Columns time, tx, ty, tz.")
    ] = None,
    threshold: Annotated[
        float, typer.Option(metavar="SIGMA", help="How far an event stands out.")
    ] = 7.0,
) -> None:
    """Find unexpected accelerations."""
    with showing_progress():
        summary = mpo_od.find_events(
            readings,
            out=out,
            orbit=orbit,
            spacecraft=spacecraft,
            torques=torques,
            threshold_sigma=threshold,
        )
    for event in summary["events"]:
        print(
            f"{event['start']} to {event['end']}: ΔV {event['delta_v_m_s']:.3g} ± "
            f"{event['sigma_m_s']:.2g} m/s"
        )
        if "point_m" in event:
            point, free = (
                ", ".join(f"{x:.3f}" for x in event[key]) for key in ("point_m", "free_direction")
            )
            print(
                f"  It acted at ({point}) ± {event['point_sigma_m']:.2g} m, or anywhere along "
                f"({free}) from there."
            )
    print(f"Events: {len(summary['events'])}. Results: {out / 'events.png'}")


@plan.command(cls=WithFileLists)
def vihi(
    out: Out,
    instrument: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="By default, VIHI.")
    ] = None,
    scenario: Scenario = None,
    field: Field = None,
    orbit: Orbit = None,
    kernels: Kernels = None,
    attitude: Annotated[
        str | None, typer.Option(metavar="FRAME", help="In the kernels; by default, nadir.")
    ] = None,
    solution: Solution = None,
    start: Start = None,
    days: Days = None,
) -> None:
    """Plan a pushbroom's global mapping of Mercury."""
    from mpo_od.planning import plan_vihi

    figures = plan_vihi(
        out=out,
        instrument=instrument,
        scenario=scenario,
        field=field,
        orbit=orbit,
        kernels=kernels or (),
        attitude=attitude,
        solution=solution,
        start=start,
        days=days,
    )["plan"]
    print(f"{figures['orbits']} orbits from {figures['start'][:10]} to {figures['end'][:10]}")
    print(
        f"{figures['covered_fraction']:.1%} of the surface at {figures['mean_resolution_m']:.0f} "
        "m/px"
    )
    print(f"{figures['compressed_gbit']:.3g} Gbit, compressed")
    if "geolocation_rms_m" in figures:
        print(f"The orbit's errors move a pixel by {figures['geolocation_rms_m']:.2g} m")
    print(f"Results: {out / 'timeline.csv'}")


@plan.command(cls=WithFileLists)
def access(
    out: Out,
    case: Annotated[
        str, typer.Argument(metavar="CASE", help="A TOML file, eureca or mercury.")
    ] = "eureca",
    targets: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Columns name, latitude, longitude.")
    ] = None,
    scenario: Scenario = None,
    field: Field = None,
    orbit: Orbit = None,
    kernels: Kernels = None,
    solution: Solution = None,
    start: Start = None,
    days: Days = None,
) -> None:
    """Find when targets on the surface can be seen."""
    from mpo_od.planning import plan_access

    figures = plan_access(
        case,
        out=out,
        targets=targets,
        scenario=scenario,
        field=field,
        orbit=orbit,
        kernels=kernels or (),
        solution=solution,
        start=start,
        days=days,
    )["plan"]
    print(
        f"{figures['targets_seen']} of {figures['targets']} targets are seen. Results: "
        f"{out / 'targets.csv'}"
    )
