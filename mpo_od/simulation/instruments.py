"""What the stations, the accelerometer and the operators report of a true arc."""

from dataclasses import dataclass

import numpy as np

from mpo_od.dynamics.planets import planet_partials
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.orbit import States
from mpo_od.estimation.arc_data import ArcData, ArcSpan, Manoeuvre
from mpo_od.numerics.arrays import Array, rotate
from mpo_od.simulation.accelerometer import telemetry
from mpo_od.simulation.draws import gaussian_error
from mpo_od.simulation.stations import Stations
from mpo_od.simulation.world import TrueArc
from mpo_od.tracking.network import Network
from mpo_od.tracking.observables import PathTerm
from mpo_od.tracking.terms import antenna_term, gamma_term, planets_term


@dataclass(frozen=True)
class ArcTruth:
    """What is kept of the truth, to judge a solution by."""

    span: ArcSpan
    orbit: States
    """Of the accelerometer's vertex."""
    bias_m_s2: Array
    final_state: Array
    """Of the centre of mass."""


def observe(arc: TrueArc) -> tuple[ArcData, ArcTruth]:
    index, mission = arc.span.index, arc.world.mission
    orbit, truth = _vertex_orbit(arc), mission.truth
    state_sigmas = np.repeat([truth.position_error_m, truth.velocity_error_m_s], 3)
    first_state = orbit.vectors[0] + state_sigmas * gaussian_error(mission, index, "state", 6)
    log_errors = gaussian_error(mission, index, "desaturation", (len(arc.desaturations), 3))
    logged = []
    for pulse, error in zip(arc.desaturations, log_errors, strict=True):
        logged.append(
            Manoeuvre(pulse.time_s, pulse.delta_v_m_s + mission.desaturations.knowledge_m_s * error)
        )
        if pulse.time_s == 0.0:  # an arc's first state is the one before such a pulse
            first_state[3:] -= pulse.delta_v_m_s
    attitude, accelerometer, bias = telemetry(arc)
    network = Network(
        Ephemeris(arc.span.epoch, arc.span.duration_s), mission.earth, _path_terms(arc)
    )
    data = ArcData(
        arc.span,
        first_state,
        Stations(arc, mission, network).track(),
        tuple(logged),
        attitude,
        accelerometer,
    )
    return data, ArcTruth(arc.span, orbit, bias, arc.trajectory.final_state())


def _vertex_orbit(arc: TrueArc) -> States:
    orbit = arc.trajectory.states(arc.span.sample_times())
    to_vertex = -np.array(arc.world.mission.truth.centre_of_mass_m)
    if not to_vertex.any():
        return orbit
    now, later = (
        rotate(arc.attitude_at(orbit.times + step_s), to_vertex) for step_s in (0.0, 1e-3)
    )
    return States(orbit.times, orbit.positions + now, orbit.velocities + (later - now) / 1e-3)


def _path_terms(arc: TrueArc) -> list[PathTerm]:
    world, terms = arc.world, list[PathTerm]()
    truth = world.mission.truth
    if world.spacecraft.antenna is not None:
        terms.append(
            antenna_term(
                world.spacecraft.antenna, arc.attitude_at, np.array(truth.centre_of_mass_m)
            )
        )
    if truth.offsets:
        terms.append(gamma_term)
    if truth.offsets and world.dynamics.corrected_planets:
        terms.append(planets_term(planet_partials(world.timeline), arc.span.epoch))
    return terms
