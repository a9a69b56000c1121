"""The commands with which a pushbroom maps a planet, orbit by orbit."""

from collections.abc import Iterator
from dataclasses import dataclass

import erfa
import numpy as np

from mpo_od.numerics.arrays import Array, Indices, Mask, dot, norm
from mpo_od.planning.bodies import Body
from mpo_od.planning.flights import Flight
from mpo_od.planning.pushbroom import Pushbroom
from mpo_od.planning.slit import Slit

STEP_S = 4.0

_SEARCH_STEP_S = 60.0
_SHORTEST_SEGMENT_STEPS = 3
_SMEAR_SHARE = 0.25  # of the dwell time (their equation 8)
_SHORTEST_INTEGRATION_S = 1e-3


@dataclass(frozen=True)
class Segment:
    """A dark frame, and then frames with one set of parameters."""

    start_s: float
    end_s: float
    binning: int
    integration_s: float
    repetition_s: float
    frames: int
    """After binning."""
    resolution_m: float
    lowest_snr: float


@dataclass(frozen=True)
class Strip:
    """One orbit's pass over the day side. The arrays have a value for each of the slit's times."""

    slit: Slit
    edges: tuple[Array, Array]
    segments: list[Segment]
    resolutions_m: Array
    snrs: Array


def plan_strips(flight: Flight, body: Body, plan: Pushbroom) -> Iterator[Strip]:
    """An orbit is left out if an earlier season has mapped the longitudes about it."""
    mapped, season, last_s = list[float](), list[float](), -np.inf
    for times, period_s in _day_sides(flight, body, plan):
        if times[0] - last_s > 3 * period_s:
            mapped, season = mapped + season, []
        slit, last_s = Slit.at(times, flight, body), times[0]
        if not np.isfinite(slit.velocity).all():
            continue
        turn = np.diff(body.to_icrf(np.array([times[0], times[0] + period_s]))[:, :, 0], axis=0)
        step_rad, (longitudes, latitudes) = float(norm(turn)[0]), erfa.c2s(slit.boresight)
        longitude = float(longitudes[np.argmin(np.abs(latitudes))])
        apart = (np.array(mapped) - longitude + np.pi) % (2 * np.pi) - np.pi
        if all((np.abs(apart - side * step_rad) < step_rad).any() for side in (-2, 0, 2)):
            continue
        if (strip := _strip(slit, body, plan, step_rad, len(season))).segments:
            yield strip
        season.append(longitude)


def _day_sides(flight: Flight, body: Body, plan: Pushbroom) -> Iterator[tuple[Array, float]]:
    """The times of each, and the orbit's period."""
    times = np.arange(0.0, flight.duration_s - STEP_S, _SEARCH_STEP_S)
    states, covered = flight.states(times), flight.covers(times)
    lit = (dot(states.positions, body.sun(times)) > 0) & covered
    rates = norm(np.cross(states.positions, states.velocities)) / norm(states.positions) ** 2
    period_s = 2 * np.pi / rates[covered].mean() if covered.any() else np.inf
    in_season = plan.mapping.in_season(body.true_anomalies(times))
    for first, after in _runs(lit):
        if in_season[(first + after) // 2]:
            own = np.arange(times[max(first - 1, 0)], times[min(after, len(times) - 1)], STEP_S)
            if len(own := own[flight.covers(own)]) > _SHORTEST_SEGMENT_STEPS:
                yield own, period_s


def _strip(slit: Slit, body: Body, plan: Pushbroom, step_rad: float, number: int) -> Strip:
    instrument, mapping = plan.instrument, plan.mapping
    left, right = (slit.points(body, 0.0, side * instrument.fov_rad / 2) for side in (-1, 1))
    pixels_m, binnings = instrument.ifov_rad * slit.distance_m, np.array(instrument.binnings)
    binnings = binnings[
        np.argmin(np.abs(pixels_m[:, None] * binnings - mapping.resolution_m), axis=1)
    ]
    dwells_s = pixels_m / norm(slit.velocity)  # their equation 1
    brightness = instrument.dn_per_s(mapping.reflectance, slit.incidences(body), norm(slit.sun))

    # Where the swath is as wide as several orbits' steps, only every so many orbits observe.
    steps_m, strides = step_rad * np.hypot(*slit.boresight.T[:2]), np.array([1, *mapping.strides])
    strides = np.max(
        strides * (strides * steps_m[:, None] <= norm(right - left)[:, None]), axis=1, initial=1
    )
    on = (number % strides == 0) & (brightness > 0)

    levels = np.floor(np.log(dwells_s / dwells_s.min()) / np.log1p(mapping.dwell_tolerance)).astype(
        int
    )
    segments, snrs = [], np.zeros(len(on))
    for own in _parts(on, binnings, levels):
        binning, dwell_s = int(binnings[own][len(binnings[own]) // 2]), float(dwells_s[own].min())
        repetition_s = max(
            (1 - mapping.overlap) * dwell_s, instrument.readout_s + _SHORTEST_INTEGRATION_S
        )
        integration_s = min(
            _SMEAR_SHARE * dwell_s,
            instrument.brightest_dn / brightness[own].max(),
            repetition_s - instrument.readout_s,
        )
        start_s, end_s = slit.times[own][[0, -1]] + [-STEP_S / 2, STEP_S / 2]
        frames = int(
            np.ceil((end_s - start_s - instrument.dark_frame_s) / (binning * repetition_s))
        )
        binnings[own], snrs[own] = binning, instrument.snr(brightness[own], integration_s)
        if frames > 0:
            figures = float(binning * pixels_m[own].mean()), float(snrs[own].min())
            segments.append(
                Segment(start_s, end_s, binning, integration_s, repetition_s, frames, *figures)
            )
    return Strip(slit, (left, right), segments, binnings * pixels_m, snrs)


def _parts(on: Mask, binnings: Indices, levels: Indices) -> Iterator[slice]:
    """The runs in which nothing changes. One too short for a dark frame joins a neighbour."""
    changes = 1 + np.flatnonzero(np.diff(binnings) | np.diff(levels))
    for first, after in _runs(on):
        for change in changes[
            (changes > first) & (changes <= after - _SHORTEST_SEGMENT_STEPS)
        ].tolist():
            if change - first >= _SHORTEST_SEGMENT_STEPS:
                yield slice(first, change)
                first = change
        yield slice(first, after)


def _runs(mask: Mask) -> list[list[int]]:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()
