"""From received frequencies and range units to tracks, once the uplinks are known."""

from dataclasses import replace
from functools import partial

import numpy as np

from mpo_od.errors import InputError
from mpo_od.formats.tracking.tracks import IMPOSSIBLE, Reading, Track, range_rates_m_s

_FASTEST_SHARE = 2e-3  # of the frequency: 300 km/s, two-way


def add_received(
    reading: Reading, track: Track, turnaround: float | None = None, hint: str = ""
) -> None:
    """The mean frequency of each count is the track's `uplinks_hz` plus its `values`, for now."""
    reading.waiting.append((track, partial(_finish_received, reading, turnaround, hint)))


def add_range_units(reading: Reading, track: Track) -> None:
    def finish(whole: Track) -> None:
        reading.tracking.tracks += [part for part, _, _ in reading.tracking.by_uplink(whole)]

    reading.waiting.append((track, finish))


def _finish_received(reading: Reading, turnaround: float | None, hint: str, whole: Track) -> None:
    tracking = reading.tracking
    for track, uplink, lines in tracking.by_uplink(whole):
        channel = track.channel
        ratio = turnaround or reading.options.turnaround(*channel.link.split("/"))
        nominal_hz = uplink.frequencies_hz[lines[0]]
        shortfalls_hz = (ratio * nominal_hz - track.uplinks_hz) - track.values
        misses = np.abs(shortfalls_hz + ratio * (uplink.frequencies_hz[lines] - nominal_hz))
        if not np.median(misses) < _FASTEST_SHARE * ratio * nominal_hz:
            raise InputError(
                f"{track.place}: the received frequency is not near the one sent times the "
                f"turnaround ratio {ratio:.6g}; check {hint}files.turnaround"
            )
        track = replace(
            track,
            values=range_rates_m_s(shortfalls_hz, ratio * nominal_hz),
            uplinks_hz=np.full(len(track), nominal_hz),
        )
        delays_s, possible = uplink.delays_s[lines], misses < _FASTEST_SHARE * ratio * nominal_hz
        delays_s = np.full(len(track), channel.send_delay_s) if channel.send_delay_s else delays_s
        tracking.kept(track, possible, IMPOSSIBLE)
        for delay_s in np.unique(delays_s[possible]).tolist():
            own = track[possible & (delays_s == delay_s)]
            tracking.tracks.append(replace(own, channel=replace(channel, send_delay_s=delay_s)))
