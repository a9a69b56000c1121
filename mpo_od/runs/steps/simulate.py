"""The first step of a run: the true orbit, and the data files that it gives."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from mpo_od.environment.earth_orientation import EarthOrientation
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.gravity_field import GravityField
from mpo_od.errors import PropagationError
from mpo_od.formats.gravity.fields import FieldSource, as_mercury_field
from mpo_od.ingest.ancillary import Ancillary
from mpo_od.ingest.geometry import in_named_frame, kernel_attitude
from mpo_od.ingest.settings import FileSettings
from mpo_od.numerics.blas import one_thread
from mpo_od.remarks import collected_remarks
from mpo_od.runs.executors.tasks import Workers, run_all
from mpo_od.runs.steps.arrivals import Arrivals
from mpo_od.runs.store import hdf5
from mpo_od.runs.store.arc_files import read_arc_truth, write_arc_data, write_arc_truth
from mpo_od.runs.store.directory import RunDirectory
from mpo_od.runs.store.record import file_digests, require_same_files
from mpo_od.scenario.scenario import Scenario
from mpo_od.simulation.instruments import observe
from mpo_od.simulation.settings import MissionSettings
from mpo_od.simulation.synthetic_field import synthetic_field
from mpo_od.simulation.world import TrueArc, World

_MOST_WAITING = 8


def true_field(scenario: Scenario, source: FieldSource | None = None) -> GravityField:
    """`source` comes before the scenario's own field."""
    source, degree = scenario.truth.field if source is None else source, scenario.truth.degree
    field = synthetic_field(degree) if source is None else as_mercury_field(source)
    return in_named_frame(
        field.to_degree(min(degree, field.degree)), scenario.dynamics, scenario.files
    )


def simulate(run: RunDirectory, files: FileSettings | None, workers: Workers) -> Arrivals:
    """Begin to write the files that are missing or damaged. `files` are the job's, if any."""
    scenario, field = run.scenario, hdf5.read_field_file(run.true_field)
    mission = MissionSettings(
        **{name: getattr(scenario, name) for name in MissionSettings.model_fields}
    )
    estimation = scenario.estimation
    # Where no coefficient is estimated, the starting field is held, as it is in a fit.
    degree = (
        estimation.carried_degree
        if estimation.degree >= 2
        else min(estimation.start_degree, field.degree)
    )
    known = field.to_degree(min(estimation.start_degree, degree, field.degree))
    physics = scenario.physics()
    if run.mode == "covariance":  # the nominal mission, which the estimator knows from the start
        known = field = field.to_degree(degree)
        mission, physics = mission.nominal(), physics.as_the_estimator_has_it()
    if not hdf5.is_sound(run.start_field, "field"):
        hdf5.write_field_file(run.start_field, known)
    missing = [arc for arc in range(scenario.arcs.count) if not run.has_data(arc)]
    if missing and files is None:
        require_same_files(run.record, file_digests(scenario.files, run.mode), run.path)
    world = World(mission, physics, field, run.mode == "covariance" and estimation.measured)
    # With no truth files to go on from, a covariance analysis that resumes flies from the start.
    keeps_truth = run.mode == "run"
    flown = missing if keeps_truth else list(range(max(missing, default=-1) + 1))
    jobs = (
        (run.arc_data(number), run.arc_truth(number) if keeps_truth else None, arc)
        for arc in _fly(run, world, files or scenario.files, flown)
        if (number := arc.span.index) in missing
    )
    writer = run_all(workers.executor, _observe, jobs, _MOST_WAITING)
    return Arrivals(missing, writer, "Simulating", workers.progress)


def _fly(
    run: RunDirectory, world: World, files: FileSettings, numbers: list[int]
) -> Iterator[TrueArc]:
    """The true orbit is unbroken, so arcs are flown in turn while the workers observe them."""
    spans, last = run.scenario.spans(), None
    with collected_remarks():  # the record has them already
        earth = Ancillary.read(files).earth(run.scenario.earth) if numbers else EarthOrientation()
    for number in numbers:
        try:
            if number == 0:
                with one_thread():
                    state = world.first_state()
            elif last is not None and last.span.index == number - 1:
                state = last.trajectory.final_state()
            else:
                state = read_arc_truth(run.arc_truth(number - 1)).final_state
            attitude = kernel_attitude(files, spans[number], run.scenario.accelerometer.sample_s)
            with one_thread():
                last = world.fly_arc(spans[number], state, attitude)
        except PropagationError as error:
            raise PropagationError(f"{spans[number]}: {error}") from None
        span = last.span
        yield (
            replace(last, earth=Ephemeris(span.epoch, span.duration_s, earth).earth_orientation[2])
            if earth.own
            else last
        )


def _observe(data_path: Path, truth_path: Path | None, arc: TrueArc) -> int:
    data, truth = observe(arc)
    write_arc_data(data_path, data)
    if truth_path:
        write_arc_truth(truth_path, truth)
    return arc.span.index
