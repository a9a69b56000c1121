"""The files that others take from a run: a fit's orbit and residuals, and a simulation's data."""

from collections.abc import Iterator
from pathlib import Path

import tomli_w

from mpo_od.campaign.run_directory import RunDirectory
from mpo_od.environment.orbit import States
from mpo_od.environment.time import Epoch
from mpo_od.errors import InputError
from mpo_od.estimation.arc_data import ArcData
from mpo_od.estimation.arc_dynamics import ArcDynamics
from mpo_od.estimation.settings import Stage
from mpo_od.estimation.setup import GlobalEstimate
from mpo_od.formats import hdf5
from mpo_od.formats.arc_files import read_arc_data
from mpo_od.formats.atomic import write_text
from mpo_od.formats.icgem import write_icgem
from mpo_od.formats.oem import write_oem
from mpo_od.formats.residual_table import write_residuals
from mpo_od.formats.solution_file import Solution
from mpo_od.formats.spk import write_spk
from mpo_od.formats.tdm_writer import write_tdm
from mpo_od.formats.telemetry import write_manoeuvres, write_readings

MPO_NAIF_NUMBER = -121

_SHARED_TABLES = (
    "arcs",
    "dynamics",
    "earth",
    "spacecraft",
    "tracking",
    "accelerometer",
    "estimation",
)


def write_fit_products(run: RunDirectory, solution: Solution) -> None:
    def segments() -> Iterator[tuple[Epoch, States]]:
        return ((arc.span.epoch, part) for arc in solution.arcs() for part in arc.smooth_segments())

    body = run.record["inputs"]["spacecraft"] or MPO_NAIF_NUMBER
    write_spk(run.path / "orbit.bsp", segments(), body)
    write_oem(run.path / "orbit.oem", segments(), "Fitted to tracking", f"NAIF {body}", str(body))
    write_residuals(
        run.path / "residuals.csv", ((arc.span, arc.residuals) for arc in solution.arcs())
    )


def export(run: RunDirectory, out: Path, xml: bool = False) -> Path:
    """Write a simulation's data as a mission would. Gives the scenario to fit them by."""
    scenario = run.scenario
    if run.mode == "fit" or not all(map(run.has_data, range(scenario.arcs.count))):
        raise InputError(f"{run.path}: only the data of a finished simulation can be exported")
    field, suffix = hdf5.read_field_file(run.start_field), ".xml" if xml else ""
    files = {
        "tracking": f"tracking.tdm{suffix}",
        "orbit": f"orbit.oem{suffix}",
        "field": "start-field.gfc",
        "accelerometer": "accelerometer.csv",
        "manoeuvres": "manoeuvres.csv",
    }
    for name in (*files.values(), "fit.toml"):
        if (out / name).exists():
            raise InputError(f"{out / name}: it is there already; choose another directory")

    def arcs() -> Iterator[ArcData]:
        return (read_arc_data(run.arc_data(arc)) for arc in range(scenario.arcs.count))

    def predicted(data: ArcData) -> tuple[Epoch, States]:
        dynamics = ArcDynamics(data, scenario.setup(), Stage(), GlobalEstimate(field))
        orbit = dynamics.propagate(dynamics.nominal_values(), transition=False)
        return data.span.epoch, orbit.states(data.span.sample_times())

    write_tdm(
        out / files["tracking"],
        ((data.span.epoch, one) for data in arcs() for one in data.tracking),
    )
    write_oem(out / files["orbit"], map(predicted, arcs()), "Simulated navigation")
    write_icgem(out / files["field"], field)
    write_readings(out / files["accelerometer"], arcs())
    write_manoeuvres(out / files["manoeuvres"], arcs())
    tables = scenario.model_dump(mode="json", include=set(_SHARED_TABLES), exclude_defaults=True)
    tables |= {
        "arcs": tables.get("arcs", {}) | {"start": f"{scenario.start.isoformat()} TDB"},
        "earth": {name: bool(wanted) for name, wanted in scenario.earth},
        "dynamics": {
            key: value for key, value in tables.get("dynamics", {}).items() if key != "rotation"
        },
        "files": files | {"tracking": [files["tracking"]]},
    }
    write_text(out / "fit.toml", tomli_w.dumps({"format_version": 1} | tables))
    return out / "fit.toml"
