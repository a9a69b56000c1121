"""Gaps in the accelerometer's readings: a line across each, and pulses for what the line misses."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mpo_od.dynamics.manoeuvres import Manoeuvre
from mpo_od.errors import EstimationError
from mpo_od.numerics.arrays import Array, norm
from mpo_od.spacecraft.accelerometer import AccelerometerRecord

_HARMLESS_S = 25.0
_LONGEST_PIECE_S = 1200.0
_MOST_PIECES = 100
_BURN_MARGIN_S = 15.0


def bridged(record: AccelerometerRecord) -> tuple[AccelerometerRecord, list[Manoeuvre]]:
    missing = ~np.isfinite(record.readings_m_s2.sum(axis=1))
    if not missing.any():
        return record, []
    if missing.mean() > 0.5:
        raise EstimationError("over half of its accelerometer readings are missing")
    places, step_s = np.arange(len(missing)), record.edges[1] - record.edges[0]
    known = record.readings_m_s2[~missing]
    filled = np.column_stack([np.interp(places, places[~missing], axis) for axis in known.T])
    pulses = []
    for first, after in np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(
        -1, 2
    ):
        if (length_s := (after - first) * step_s) > _HARMLESS_S:
            count = int(np.ceil(length_s / _LONGEST_PIECE_S))
            sigma = (
                step_s * _typical_miss(known, min(after - first, len(known) - 2)) / np.sqrt(count)
            )
            middles = record.edges[first] + length_s * (np.arange(count) + 0.5) / count
            pulses += [Manoeuvre(time, np.zeros(3), sigma, length_s / count) for time in middles]
    if len(pulses) > _MOST_PIECES:
        raise EstimationError(f"its accelerometer readings have more than {_MOST_PIECES} gaps")
    return replace(record, readings_m_s2=filled), pulses


def _typical_miss(readings: Array, length: int) -> float:
    """What a line would miss of the sum of `length` readings, tried wherever they are known."""
    sums = np.cumsum(readings, axis=0)
    before, after = readings[: -length - 1], readings[length + 1 :]
    misses = sums[length:-1] - sums[: -length - 1] - 0.5 * length * (before + after)
    return float(np.sqrt(np.mean(misses**2, axis=0)).max())


def without_thrust(
    record: AccelerometerRecord, manoeuvres: Iterable[Manoeuvre]
) -> AccelerometerRecord:
    """A burn that the readings feel would count twice. A line takes their place there."""
    readings, middles = record.readings_m_s2.copy(), record.middles
    for burn in (one for one in manoeuvres if one.steady and one.delta_v_m_s.any()):
        near = (
            np.abs(middles - burn.time_s) < burn.duration_s / 2 + _BURN_MARGIN_S + record.edges[1]
        )
        beside = ~near & np.isfinite(readings.sum(axis=1))
        if not (near.any() and beside.any()):
            continue
        line = np.column_stack(
            [np.interp(middles[near], middles[beside], axis) for axis in readings[beside].T]
        )
        felt_m_s = norm(np.nansum(readings[near] - line, axis=0)) * record.edges[1]
        # A sensor may also saturate, and then gives no reading.
        if felt_m_s > 0.1 * norm(burn.delta_v_m_s) or np.isnan(readings[near]).any():
            readings[near] = line
    return replace(record, readings_m_s2=readings)
