"""A job: a scenario made definite by its files, ready to be given a run directory."""

import hashlib
import time
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpo_od.campaign.arrivals import Arrivals
from mpo_od.campaign.geometry_files import GivenOrbit, in_named_frame, kernel_attitude
from mpo_od.campaign.ingest import ingest
from mpo_od.campaign.progress import Progress
from mpo_od.campaign.run_directory import Mode, RunDirectory
from mpo_od.campaign.scenario import Scenario
from mpo_od.campaign.simulate import simulate, true_field
from mpo_od.campaign.sources import Sources
from mpo_od.campaign.starting_orbit import starting_orbit
from mpo_od.constants import DAY
from mpo_od.environment.gravity_field import GravityField
from mpo_od.errors import EstimationError, InputError, PropagationError
from mpo_od.estimation.arc_data import ArcData, ArcSpan
from mpo_od.formats.fields import FieldSource, as_mercury_field


@dataclass(frozen=True)
class Job:
    mode: Mode
    scenario: Scenario
    field: GravityField
    """The true field of a simulation, or the one that a fit starts from."""
    started: float
    """By `time.monotonic`."""
    sources: Sources | None = None

    def claim(self, run: RunDirectory) -> None:
        run.claim(self.scenario, self.mode, self.field, self._inputs())

    def _inputs(self) -> dict[str, Any]:
        """What the record keeps of a fit's files. Their order and their names do not matter."""
        if self.sources is None:
            return {}
        files, digests = self.scenario.files, set()
        for path in filter(
            None,
            (*files.tracking, files.orbit, files.accelerometer, files.manoeuvres, *files.kernels),
        ):
            with Path(path).open("rb") as file:
                digests.add(hashlib.file_digest(file, "sha256").digest())
        tracking = self.sources.tracking
        return {
            "sha256": hashlib.sha256(b"".join(sorted(digests))).hexdigest(),
            "usable": sum(map(len, tracking.tracks)),
            "unused": dict(tracking.unused),
            "spacecraft": self._naif_number(),
        }

    def _naif_number(self) -> int | None:
        assert self.sources is not None
        names = (track.channel.spacecraft for track in self.sources.tracking.tracks)
        in_odf = next((-int(name) for name in names if name.isdecimal() and len(name) < 9), None)
        return self.scenario.files.spacecraft or self.sources.orbit.body or in_odf


def simulation_job(mode: Mode, scenario: Scenario, field: FieldSource | None = None) -> Job:
    started, truth = time.monotonic(), true_field(scenario, field)
    if scenario.files.orbit is not None:
        scenario = _from_orbit_file(scenario, truth)
    scenario.require_flyable()
    return Job(mode, scenario, truth, started)


def fit_job(scenario: Scenario, field: FieldSource | None = None, days: float | None = None) -> Job:
    """Unless the scenario names the arcs' start, they cover the tracking, or its first `days`."""
    started, files = time.monotonic(), scenario.files
    if scenario.estimation.non_gravitational == "accelerometer" and files.accelerometer is None:
        raise InputError(
            "this scenario uses an accelerometer: give --accelerometer, or set "
            'estimation.non_gravitational = "models"'
        )
    start_field, sources = given_field(scenario, field), Sources.read(files)
    if start_field is None:
        raise InputError("a field is needed: give --field, or files.field in the scenario")
    return Job("fit", covering(scenario, sources, days), start_field, started, sources)


def given_field(scenario: Scenario, source: FieldSource | None) -> GravityField | None:
    files = scenario.files
    if (source := files.field if source is None else source) is None:
        return None
    field = in_named_frame(as_mercury_field(source), scenario.dynamics, files)
    return (
        field
        if files.field_degree is None
        else field.to_degree(min(files.field_degree, field.degree))
    )


def covering(scenario: Scenario, sources: Sources, days: float | None) -> Scenario:
    changes: dict[str, Any] = {"earth": scenario.earth.for_real_data().model_dump()}
    start, all_days = sources.whole_days()
    if scenario.arcs.start is None:
        changes |= {"arcs.start": str(start), "arcs.days": all_days}
    return scenario.changed(changes | ({} if days is None else {"arcs.days": days}))


def begin_data(
    run: RunDirectory, executor: Executor, progress: Progress, sources: Sources | None = None
) -> Arrivals:
    """Begin to write the data of a directory's arcs."""
    if run.mode == "fit":
        return ingest(run, sources, executor, progress)
    return simulate(run, executor, progress)


def _from_orbit_file(scenario: Scenario, field: GravityField) -> Scenario:
    """The true orbit starts from a fit to the file's first day of arcs."""
    given = GivenOrbit.read(scenario.files)
    start = given.start.next_midnight() if scenario.arcs.start is None else scenario.start
    span = ArcSpan(0, start, min(scenario.arcs.days, 1.0) * DAY)
    attitude = kernel_attitude(scenario.files, span, scenario.accelerometer.sample_s)
    loose = scenario.changed({"files.orbit_tolerance_m": 1e9}).without_accelerometer()
    try:
        data, _ = starting_orbit(ArcData.empty(span), given.within(span), attitude, loose, field)
    except (EstimationError, PropagationError) as error:
        raise InputError(f"{scenario.files.orbit}: {span}: {error}") from None
    date = f"{start.isoformat()} TDB"
    return scenario.changed(
        {"arcs.start": date, "orbit": {"epoch": date, "state": data.first_state.tolist()}}
    )
