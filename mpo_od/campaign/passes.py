"""From the tracks of a user's files to the series of one arc, a series for each pass."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mpo_od.campaign.sources import RawArc
from mpo_od.constants import HOUR, SPEED_OF_LIGHT
from mpo_od.dynamics.forces.base import Orbit
from mpo_od.environment.time import Epoch
from mpo_od.environment.time_tags import NANO, nanoseconds, offsets
from mpo_od.formats.tracks import Track, Uplink
from mpo_od.numerics.arrays import Array
from mpo_od.simulation.settings import TrackingSettings
from mpo_od.tracking.bands import range_units_per_cycle
from mpo_od.tracking.network import Network
from mpo_od.tracking.series import Ramps, Series
from mpo_od.tracking.visibility import light_time_s, mercury_elevation

_BREAK_BETWEEN_PASSES_S = 3 * HOUR
_MARGIN_S = 0.5  # more than the error of a light time to Mercury's centre


def passes(
    raw: RawArc, network: Network, settings: TrackingSettings
) -> Iterator[tuple[Track, Series]]:
    """What left the orbiter within the arc, above the mask and with its uplink known."""
    for track in raw.tracking.tracks:
        channel, ends = track.channel, offsets(track.tags, raw.span.epoch)
        station, partner = raw.stations[channel.receiver], raw.stations.get(channel.partner or "")
        one_way_s = light_time_s(network.ephemeris, ends)
        bounces = ends - one_way_s
        usable = (bounces - track.counts_s > _MARGIN_S) & (
            bounces < raw.span.duration_s - _MARGIN_S
        )
        usable &= mercury_elevation(network.link(station, partner), ends) > np.radians(
            settings.elevation_mask_deg
        )
        uplink = (
            raw.tracking.uplink(channel.sender, channel.uplink_band)
            if channel.by_frequency
            else None
        )
        if uplink is not None:
            sent = track.tags - nanoseconds(2 * one_way_s)
            first = sent - nanoseconds(track.counts_s + _MARGIN_S)
            last = track.tags if channel.kind == "range" else sent + nanoseconds(_MARGIN_S)
            usable &= uplink.covers(first, last)
        elif channel.by_frequency and channel.kind == "range":
            continue
        kept = np.flatnonzero(usable)
        for own in filter(
            len, np.split(kept, 1 + np.flatnonzero(np.diff(ends[kept]) > _BREAK_BETWEEN_PASSES_S))
        ):
            part = track[own]
            series = Series(
                station,
                ends[own],
                part.counts_s,
                part.values,
                0 * part.values,
                channel.kind,
                channel.link,
                partner,
            )
            if uplink is not None and channel.kind == "doppler":
                series = _with_ramps(series, part, uplink, raw.span.epoch)
            yield part, settings.with_sigmas(series, network.ephemeris)


def resolved(track: Track, series: Series, raw: RawArc, network: Network, orbit: Orbit) -> Series:
    """Range in metres, with its ambiguity settled by the orbit. Other kinds stay as they are."""
    channel = track.channel
    if channel.kind != "range":
        return series
    excess_m = 0.5 * SPEED_OF_LIGHT * channel.excess_s
    if not (channel.modulus or channel.by_frequency):
        return replace(series, values=series.values - excess_m)
    predicted_m = network.model(series).compute(orbit).values
    predicted, units_per_m = predicted_m + excess_m, np.ones(len(series))
    if channel.by_frequency:  # range units count the cycles sent during the round trip
        uplink = raw.tracking.uplink(channel.sender, channel.uplink_band)
        assert uplink is not None
        sent = track.tags - nanoseconds(2 * predicted / SPEED_OF_LIGHT)
        units_per_m = (
            2
            * range_units_per_cycle(uplink.band)
            * uplink.mean_hz(sent, track.tags)
            / SPEED_OF_LIGHT
        )
    misses = series.values - predicted * units_per_m
    if channel.modulus:
        misses -= channel.modulus * np.round(misses / channel.modulus)
    return replace(series, values=predicted_m + misses / units_per_m)


def _with_ramps(series: Series, track: Track, uplink: Uplink, epoch: Epoch) -> Series:
    """Put the whole pass against one nominal frequency, and the ramps as departures from it."""
    nominal_hz = track.uplinks_hz[0]
    higher: Array = (track.uplinks_hz - nominal_hz) / nominal_hz
    values = series.values * (1 + higher) - 0.5 * SPEED_OF_LIGHT * higher
    lines = uplink[(uplink.ends > track.tags[0] - HOUR * NANO) & (uplink.starts < track.tags[-1])]
    starts = offsets(lines.starts, epoch) + track.channel.send_delay_s
    departures = (lines.frequencies_hz - nominal_hz) / nominal_hz
    return replace(
        series, values=values, ramps=Ramps(starts, departures, lines.rates_hz_s / nominal_hz)
    )
