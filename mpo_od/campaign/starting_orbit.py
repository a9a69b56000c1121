"""An arc's starting orbit and attitude, from the ephemeris that a user gave."""

from collections.abc import Sequence
from dataclasses import replace

from mpo_od.campaign.scenario import Scenario
from mpo_od.dynamics.model import SENSED_FORCES
from mpo_od.dynamics.trajectory import Trajectory
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.gravity_field import GravityField
from mpo_od.environment.orbit import States
from mpo_od.estimation.arc_data import ArcData
from mpo_od.estimation.ephemeris_fit import fit_ephemeris
from mpo_od.estimation.setup import GlobalEstimate
from mpo_od.spacecraft.attitude import NadirAttitude, RecordedAttitude, sun_pointing


def starting_orbit(
    data: ArcData,
    segments: Sequence[States],
    attitude: RecordedAttitude | None,
    scenario: Scenario,
    field: GravityField,
) -> tuple[ArcData, Trajectory]:
    """Without a recorded `attitude`, the scenario's law gives one."""
    setup = scenario.setup()
    estimate = GlobalEstimate(field)
    tolerance_m = scenario.files.orbit_tolerance_m
    data, span = replace(data, navigation=States.joined(segments)), data.span
    times = span.telemetry_times(scenario.accelerometer.sample_s)
    ephemeris = Ephemeris(span.epoch, span.duration_s)
    if attitude is None and scenario.files.attitude.lower() == "sun":
        attitude = RecordedAttitude.from_matrices(times, sun_pointing(ephemeris, times))
    if attitude is not None:
        return fit_ephemeris(replace(data, attitude=attitude), setup, estimate, tolerance_m)

    def nadir(orbit: Trajectory) -> RecordedAttitude:
        states = orbit.states(times)
        law = NadirAttitude.facing_the_sun(ephemeris, states.vectors[0])
        return RecordedAttitude.from_matrices(times, law.body_to_icrf(states))

    # The nadir law needs an orbit, and a first orbit must do without the forces that need the law.
    dark = setup.dynamics.model_copy(
        update={"forces": tuple(set(setup.dynamics.forces) - SENSED_FORCES)}
    )
    by_models = scenario.without_accelerometer().estimation
    _, rough = fit_ephemeris(
        data, replace(setup, dynamics=dark, settings=by_models), estimate, 10 * tolerance_m
    )
    data, orbit = fit_ephemeris(replace(data, attitude=nadir(rough)), setup, estimate, tolerance_m)
    return replace(data, attitude=nadir(orbit)), orbit
