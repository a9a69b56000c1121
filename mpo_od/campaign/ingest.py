"""The first step of a fit: from a user's files to the data of each arc."""

from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpo_od.campaign.arrivals import Arrivals
from mpo_od.campaign.executors import run_all
from mpo_od.campaign.passes import passes, resolved
from mpo_od.campaign.progress import Progress
from mpo_od.campaign.run_directory import RunDirectory
from mpo_od.campaign.scenario import Scenario
from mpo_od.campaign.sources import RawArc, Sources
from mpo_od.campaign.starting_orbit import starting_orbit
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.gravity_field import GravityField
from mpo_od.errors import EstimationError, PropagationError
from mpo_od.estimation.arc_data import ArcData
from mpo_od.formats import hdf5
from mpo_od.formats.arc_files import write_arc_data
from mpo_od.tracking.network import Network

_MOST_WAITING = 8


def ingest(
    run: RunDirectory, sources: Sources | None, executor: Executor, progress: Progress
) -> Arrivals:
    """Begin to write the files that are missing or damaged. Only then are the sources needed."""
    scenario = run.scenario
    if not (missing := [span for span in scenario.spans() if not run.has_data(span.index)]):
        return Arrivals()
    sources = sources or Sources.read(scenario.files)
    jobs = ((run.path, sources.cut(span, scenario.accelerometer)) for span in missing)
    writer = run_all(executor, _write_arc, jobs, _MOST_WAITING)
    return Arrivals([span.index for span in missing], writer, "Starting orbits", progress)


def arc_data(raw: RawArc, scenario: Scenario, field: GravityField) -> ArcData:
    """An arc that cannot be prepared says why in its `problem`."""
    network = Network(Ephemeris(raw.span.epoch, raw.span.duration_s), scenario.earth)
    found = list(passes(raw, network, scenario.tracking))
    data = replace(ArcData.empty(raw.span), tracking=tuple(series for _, series in found))
    if not found:
        return data
    data = replace(data, manoeuvres=raw.manoeuvres, accelerometer=raw.accelerometer)
    try:
        data, orbit = starting_orbit(data, raw.orbit, raw.attitude, scenario, field)
    except (EstimationError, PropagationError, np.linalg.LinAlgError) as error:
        return replace(data, problem=str(error))
    return replace(
        data, tracking=tuple(resolved(*pair, raw, network, orbit.states) for pair in found)
    )


def _write_arc(path: Path, raw: RawArc) -> int:
    run = RunDirectory(path)
    data = arc_data(raw, run.scenario, hdf5.read_field_file(run.start_field))
    write_arc_data(run.arc_data(raw.span.index), data)
    return raw.span.index
