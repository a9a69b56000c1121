"""What the stations, the accelerometer and the operators report of a true arc."""

from dataclasses import dataclass

import numpy as np

from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.orbit import States
from mpo_od.estimation.arc_data import ArcData, ArcSpan, Manoeuvre
from mpo_od.numerics.arrays import Array, rotate_back
from mpo_od.numerics.gauss import gauss_rule
from mpo_od.simulation.draws import gaussian_error
from mpo_od.simulation.settings import MissionSettings
from mpo_od.simulation.stations import Stations
from mpo_od.simulation.world import TrueArc
from mpo_od.spacecraft.accelerometer import AccelerometerRecord
from mpo_od.spacecraft.attitude import RecordedAttitude
from mpo_od.tracking.network import Network


@dataclass(frozen=True)
class ArcTruth:
    """What is kept of the truth, to judge a solution by."""

    span: ArcSpan
    orbit: States
    bias_m_s2: Array


def observe(arc: TrueArc, mission: MissionSettings) -> tuple[ArcData, ArcTruth]:
    index, truth = arc.span.index, mission.truth
    orbit = arc.trajectory.states(arc.span.sample_times())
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
    bias = mission.accelerometer.bias_m_s2 * gaussian_error(
        mission, index // mission.accelerometer.bias_arcs, "bias", 3
    )
    attitude, accelerometer = _telemetry(arc, mission, bias)
    network = Network(Ephemeris(arc.span.epoch, arc.span.duration_s), mission.earth)
    data = ArcData(
        arc.span,
        first_state,
        Stations(arc, mission, network).track(),
        tuple(logged),
        attitude,
        accelerometer,
    )
    return data, ArcTruth(arc.span, orbit, bias)


def _telemetry(
    arc: TrueArc, mission: MissionSettings, bias: Array
) -> tuple[RecordedAttitude, AccelerometerRecord]:
    """Reading = bias + scale × truth + noise (HosseiniArani et al. 2025, eq. 1)."""
    settings, trajectory = mission.accelerometer, arc.trajectory
    edges = arc.span.telemetry_edges(settings.sample_s)
    count = len(edges) - 1
    nodes = trajectory.states(gauss_rule(2).times(edges[:-1], edges[1:]).ravel())
    felt = rotate_back(
        arc.attitude.body_to_icrf(nodes), trajectory.sensed_acceleration(nodes.times)
    )
    noise = settings.noise_m_s2 * gaussian_error(
        mission, arc.span.index, "accelerometer", (count, 3)
    )
    readings = bias + np.array(settings.scale) * 0.5 * (felt[::2] + felt[1::2]) + noise
    middles = trajectory.states(0.5 * (edges[:-1] + edges[1:]))
    return (
        RecordedAttitude.from_matrices(middles.times, arc.attitude.body_to_icrf(middles)),
        AccelerometerRecord(edges, readings, settings.noise_m_s2**2 * edges[1]),
    )
