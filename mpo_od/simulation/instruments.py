"""What the stations, the accelerometer and the operators report of a true arc."""

from dataclasses import dataclass

import numpy as np

from mpo_od.dynamics.propagator import Pulse
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.orbit import States
from mpo_od.environment.stations import STATIONS
from mpo_od.estimation.arc_data import ArcData, ArcSpan
from mpo_od.numerics.arrays import Array, rotate_back
from mpo_od.numerics.gauss import gauss_rule
from mpo_od.simulation.draws import gaussian_error, generator
from mpo_od.simulation.settings import MissionSettings
from mpo_od.simulation.world import TrueArc
from mpo_od.spacecraft.accelerometer import AccelerometerRecord
from mpo_od.spacecraft.attitude import RecordedAttitude
from mpo_od.tracking.doppler import DopplerModel, DopplerSeries, range_rate_of
from mpo_od.tracking.ground import GroundTrack
from mpo_od.tracking.light_time import Link
from mpo_od.tracking.visibility import mercury_elevation, unobstructed

# Counts keep this clear of an arc's ends, so that every estimate of the orbit covers them.
_EDGE_MARGIN_S = 1.0
_LONGEST_LIGHT_TIME_S = 800.0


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
            Pulse(pulse.time_s, pulse.delta_v_m_s + mission.desaturations.knowledge_m_s * error)
        )
        if pulse.time_s == 0.0:  # an arc's first state is the one before such a pulse
            first_state[3:] -= pulse.delta_v_m_s
    bias = mission.accelerometer.bias_m_s2 * gaussian_error(
        mission, index // mission.accelerometer.bias_arcs, "bias", 3
    )
    attitude, accelerometer = _telemetry(arc, mission, bias)
    data = ArcData(
        arc.span, first_state, _track(arc, mission), tuple(logged), attitude, accelerometer
    )
    return data, ArcTruth(arc.span, orbit, bias)


def _telemetry(
    arc: TrueArc, mission: MissionSettings, bias: Array
) -> tuple[RecordedAttitude, AccelerometerRecord]:
    """Reading = bias + scale × truth + noise (HosseiniArani et al. 2025, eq. 1)."""
    settings, trajectory = mission.accelerometer, arc.trajectory
    count = max(round(arc.span.duration_s / settings.sample_s), 3)
    edges = np.linspace(0.0, arc.span.duration_s, count + 1)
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


def _track(arc: TrueArc, mission: MissionSettings) -> tuple[DopplerSeries, ...]:
    """One station at a time holds the link: the one that sees Mercury highest."""
    settings, span = mission.tracking, arc.span
    ephemeris = Ephemeris(span.epoch, span.duration_s)
    stations = [STATIONS[name] for name in settings.stations]
    links = [Link(ephemeris, GroundTrack.build(ephemeris, station)) for station in stations]
    ends = np.arange(0.0, span.duration_s + _LONGEST_LIGHT_TIME_S, settings.count_s)
    sigma = range_rate_of(settings.noise_hz)
    noise = sigma * gaussian_error(mission, span.index, "doppler", len(ends))
    outliers = _outliers(mission, span.index, len(ends))

    elevations, light_times = zip(*(mercury_elevation(link, ends) for link in links), strict=True)
    bounces = ends - light_times[0]
    usable = (
        (bounces - settings.count_s > _EDGE_MARGIN_S)
        & (bounces < span.duration_s - _EDGE_MARGIN_S)
        & (np.max(elevations, axis=0) > np.radians(settings.elevation_mask_deg))
    )
    highest = np.argmax(elevations, axis=0)
    found = []
    for number, (station, link) in enumerate(zip(stations, links, strict=True)):
        own = np.flatnonzero(usable & (highest == number))
        if len(own) == 0:
            continue
        counts = np.full(len(own), settings.count_s)
        model = DopplerModel(link, ends[own], counts)
        trips = model.round_trips(arc.trajectory)
        positions = arc.trajectory.positions(trips.bounce_times)
        clear = model.at_boundaries(
            unobstructed(trips, positions, settings.solar_exclusion_radii)
        ).all(axis=1)
        if clear.any():
            errors = mission.truth.noise_scales.get(station.name, 1.0) * noise + outliers
            values = (model.range_rates(trips) + errors[own])[clear]
            found.append(
                DopplerSeries(
                    station, ends[own][clear], counts[clear], values, np.full(len(values), sigma)
                )
            )
    return tuple(found)


def _outliers(mission: MissionSettings, arc: int, count: int) -> Array:
    draws, truth = generator(mission.seed, arc, "outliers"), mission.truth
    return np.where(
        draws.random(count) < truth.outlier_share, draws.normal(0, truth.outlier_m_s, count), 0.0
    )
