"""Read CCSDS Tracking Data Messages. Each keyword is applied, counted as not used, or refused."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mpo_od.constants import SPEED_OF_LIGHT
from mpo_od.environment.time_tags import NANO, nanoseconds
from mpo_od.errors import InputError
from mpo_od.formats.ccsds.message import read_segments
from mpo_od.formats.fills import FILL_SIZE, is_fill
from mpo_od.formats.media.calibrations import RANGES, Quantity, Samples
from mpo_od.formats.text import collector_paused
from mpo_od.formats.tracking import tdm_keywords
from mpo_od.formats.tracking.carriers import add_range_units, add_received
from mpo_od.formats.tracking.tdm_segment import TdmSegment
from mpo_od.formats.tracking.tracks import IMPOSSIBLE, Reading, Track
from mpo_od.formats.tracking.uplinks import Uplink, UplinkEvent
from mpo_od.remarks import remark
from mpo_od.tracking.bands import band_of

_FASTEST_KM_S, _FURTHEST_KM, _LONGEST_DOR_S = 300.0, 3e10, 0.1
_CALIBRATIONS_OF_DOR = {"VLBI_DELAY", "CLOCK_BIAS", "CLOCK_DRIFT"}
_RAW_DOR = 'DOR that is not known to be calibrated by a quasar (files.dor = "calibrated" uses it)'
_MEDIA: dict[str, Quantity] = {
    "TROPO_DRY": "dry",
    "TROPO_WET": "wet",
    "STEC": "electrons",
    "PRESSURE": "pressure",
    "TEMPERATURE": "temperature",
    "RHUMIDITY": "humidity",
}
_DEGRADED = "DATA_QUALITY = DEGRADED (files.degraded = true uses them)"


@collector_paused()
def read_tdm(path: Path, reading: Reading) -> None:
    segments = list(map(TdmSegment, read_segments(path, "TDM", tdm_keywords.METADATA)))
    tracking, options = reading.tracking, reading.options
    raw_dor = any(_CALIBRATIONS_OF_DOR & one.columns.keys() for one in segments)
    for one in segments:
        count = sum(len(tags) for tags, _ in one.columns.values())
        tracking.records += count
        quality = one.segment.choice("DATA_QUALITY", ("RAW", "VALIDATED", "DEGRADED"), "RAW")
        if quality == "DEGRADED" and not options.degraded:
            tracking.unused[_DEGRADED] += count
            continue
        one.check_span()
        for keyword, (tags, _) in one.columns.items():
            if cause := _add(reading, one, keyword, raw_dor):
                tracking.unused[cause] += len(tags)
        one.segment.report_unread(tdm_keywords.DESCRIPTIVE)


def _add(reading: Reading, segment: TdmSegment, keyword: str, raw_dor: bool) -> str | None:
    """Add one keyword's records, or say why they are not used."""
    path, stem = segment.path, keyword.rstrip("_12345")
    mode = segment.segment.choice("MODE", ("SEQUENTIAL", "SINGLE_DIFF"), "SEQUENTIAL")
    if stem in ("TRANSMIT_FREQ", "TRANSMIT_FREQ_RATE"):
        return _uplink(reading, segment, keyword)
    if stem == "TRANSMIT_PHASE_CT":
        return _uplink_phases(reading, segment, keyword)
    if keyword in _MEDIA:
        return _media(reading, segment, keyword)
    if keyword == "DOR":
        ours = segment.segment.header.text("ORIGINATOR").upper() == "MPO-OD"
        applied = segment.metadata.text("CORRECTIONS_APPLIED").upper() == "YES"
        usable = ((ours or applied) and not raw_dor) or reading.options.calibrated_dor
        return _delta_dor(reading, segment, keyword) if usable else _RAW_DOR
    if stem not in _ROUND_TRIPS:
        return keyword
    if mode != "SEQUENTIAL":
        return f"differenced {keyword}"
    if len(path) != 3:
        return (
            f"{'one-way' if len(path) == 2 else 'PATH = ' + (','.join(path) or 'none')} {keyword}"
        )
    if keyword not in (stem, f"{stem}_{path[-1]}"):
        return f"{keyword}, which is not at the end of its path"
    return _ROUND_TRIPS[stem](reading, segment, keyword)


def _range_rates(reading: Reading, segment: TdmSegment, keyword: str) -> str | None:
    tags, values = segment.columns[keyword]
    possible = segment.possible(keyword, values, _FASTEST_KM_S, "km/s")
    values = (1e3 if reading.options.halved else 5e2) * (values + segment.correction("DOPPLER"))
    track = segment.track(segment.channel("doppler", segment.path), tags, values)
    reading.tracking.tracks.append(reading.tracking.kept(track, possible, IMPOSSIBLE))
    return None


def _frequencies(reading: Reading, segment: TdmSegment, keyword: str) -> str | None:
    tags, values = segment.columns[keyword]
    offset_hz = segment.metadata.number("FREQ_OFFSET") + segment.correction("RECEIVE")
    track = segment.track(segment.channel("doppler", segment.path), tags, values)
    _add_received(reading, segment, replace(track, uplinks_hz=track.uplinks_hz + offset_hz))
    return None


def _phase_counts(reading: Reading, segment: TdmSegment, keyword: str) -> str | None:
    ends, counts_s, frequencies_hz = segment.phase_rates(keyword)
    reading.tracking.supporting += len(segment.columns[keyword][0]) - len(ends)
    offsets_hz = np.full(len(ends), segment.metadata.number("FREQ_OFFSET"))
    channel = segment.channel("doppler", segment.path)
    _add_received(
        reading,
        segment,
        Track(
            channel, segment.place, segment.at_antenna(ends), counts_s, frequencies_hz, offsets_hz
        ),
    )
    return None


def _uplink_phases(reading: Reading, segment: TdmSegment, keyword: str) -> str | None:
    """Between two counts of the phase, the frequency is taken as a line."""
    ends, counts_s, means_hz = segment.phase_rates(keyword)
    means_hz = means_hz + segment.metadata.number("FREQ_OFFSET") * (means_hz < 1e9)
    if len(ends) == 0 or not (band := band_of(float(np.median(means_hz)))):
        return f"{keyword} whose rate is in no band"
    starts = ends - nanoseconds(counts_s)
    middles_s = (starts - starts[0]) / NANO + counts_s / 2
    slopes = np.diff(means_hz) / np.diff(middles_s)
    # Of the slopes on both sides the smaller holds, so that a step of the frequency stays a step.
    before, after = np.append(slopes[:1], slopes), np.append(slopes, slopes[-1:])
    rates = np.where(np.abs(before) < np.abs(after), before, after) if len(slopes) else 0 * means_hz
    delays_s = np.full(len(ends), segment.delay("TRANSMIT", keyword[-1]))
    reading.tracking.uplinks.append(
        Uplink(
            segment.station(keyword[-1]),
            band,
            starts,
            ends,
            means_hz - rates * counts_s / 2,
            rates,
            delays_s,
        )
    )
    reading.tracking.supporting += len(segment.columns[keyword][0])
    return None


def _media(reading: Reading, segment: TdmSegment, keyword: str) -> str | None:
    (tags, values), quantity = segment.columns[keyword], _MEDIA[keyword]
    lowest, highest = RANGES[quantity]
    sound = (values >= lowest) & (values <= highest)
    if not sound.any() and not is_fill(values).all():
        raise InputError(
            f"{segment.place}: {keyword} is about {np.median(values):.4g}, and in the standard's "
            f"unit must lie from {lowest:g} to {highest:g}"
        )
    reading.tracking.unused[IMPOSSIBLE] += int((~sound).sum())
    reading.tracking.supporting += int(sound.sum())
    own = np.flatnonzero(sound)[np.argsort(tags[sound], kind="stable")]
    if len(own):
        site, craft = segment.media_ends()
        file, craft = str(segment.segment.path), craft * (quantity == "electrons")
        reading.tracking.media.samples.append(
            Samples(quantity, site, tags[own], values[own], file, craft)
        )
    return None


def _add_received(reading: Reading, segment: TdmSegment, track: Track) -> None:
    filled = is_fill(track.values) & ((track.values < 0) | (track.values >= FILL_SIZE))
    if not len(track := reading.tracking.kept(track, ~filled, IMPOSSIBLE)):
        return
    down, stated = (
        band_of(float(np.median(track.uplinks_hz + track.values))),
        segment.band("RECEIVE"),
    )
    if down is None or stated not in ("?", down):
        where = "no band" if down is None else f"{down} band, and RECEIVE_BAND is {stated}"
        raise InputError(
            f"{segment.place}: RECEIVE_FREQ with FREQ_OFFSET is in {where}; is it in Hz?"
        )
    channel = replace(track.channel, link=f"{track.channel.uplink_band}/{down}")
    hint = "TURNAROUND_NUMERATOR and TURNAROUND_DENOMINATOR, or "
    add_received(reading, replace(track, channel=channel), segment.turnaround(), hint)


def _range(reading: Reading, segment: TdmSegment, keyword: str) -> str | None:
    (tags, values), path = segment.columns[keyword], segment.path
    if segment.station(path[0]) != segment.station(path[2]):
        return "three-way RANGE"
    mode = segment.segment.choice("RANGE_MODE", ("COHERENT", "CONSTANT", "ONE_WAY"), "COHERENT")
    if mode == "ONE_WAY":
        return "RANGE_MODE = ONE_WAY"
    units = segment.segment.choice("RANGE_UNITS", ("KM", "S", "RU"), "KM")
    if units == "RU" and mode == "CONSTANT":
        return "RANGE in RU with RANGE_MODE = CONSTANT, whose unit is not defined"
    scale = {"KM": 1e3 if reading.options.halved else 5e2, "S": SPEED_OF_LIGHT / 2, "RU": 1.0}[
        units
    ]
    if units == "S":
        remark(
            f"{segment.segment.path}: RANGE in seconds is read as the whole round trip's light "
            "time; files.two_way_values acts only on km and km/s"
        )
    modulus = segment.metadata.number("RANGE_MODULUS")
    limit = 1e3 * _FURTHEST_KM / scale if units != "RU" else FILL_SIZE / 10
    possible = segment.possible(keyword, values, limit, units.replace("KM", "km").replace("S", "s"))
    possible &= (values > 0) if not modulus else (values >= 0)
    delays = zip(("TRANSMIT", "RECEIVE") * 2, (path[0], path[1], path[1], path[2]), strict=True)
    excess_s = sum(segment.delay(way, number) for way, number in delays)
    on_board = bool(segment.delay("RECEIVE", path[1]) or segment.delay("TRANSMIT", path[1]))
    channel = replace(
        segment.channel("range", path),
        modulus=scale * modulus,
        excess_s=excess_s,
        with_transponder=on_board,
    )
    track = segment.track(channel, tags, scale * (values + segment.correction("RANGE")))
    track = reading.tracking.kept(track, possible, IMPOSSIBLE)
    if units == "RU":
        add_range_units(reading, track)
    else:
        reading.tracking.tracks.append(track)
    return None


def _delta_dor(reading: Reading, segment: TdmSegment, keyword: str) -> str | None:
    first, second = segment.path_of("PATH_1"), segment.path_of("PATH_2")
    if len(first) != 2 or len(second) != 2 or first[0] != second[0]:
        raise InputError(
            f"{segment.place}: DOR needs PATH_1 and PATH_2 from one sender, as 1,2 and 1,3"
        )
    tags, values = segment.columns[keyword]
    possible = segment.possible(keyword, values, _LONGEST_DOR_S, "s")
    lag_s = segment.delay("RECEIVE", second[1]) - segment.delay("RECEIVE", first[1])
    channel = segment.channel("delta-dor", [second[1], *first])
    track = segment.track(channel, tags, SPEED_OF_LIGHT * (values - lag_s))
    reading.tracking.tracks.append(reading.tracking.kept(track, possible, IMPOSSIBLE))
    return None


def _uplink(reading: Reading, segment: TdmSegment, keyword: str) -> str | None:
    (tags, values), number, is_rate = segment.columns[keyword], keyword[-1], "RATE" in keyword
    if len(segment.path) > 1 and number != segment.path[0]:
        return f"{keyword}, which is not at the start of its path"
    first = min(int(own.min()) for own, _ in segment.columns.values())
    last = max(int(own.max()) for own, _ in segment.columns.values())
    stop = segment.segment.date("STOP_TIME") or first
    station, delay_s = segment.station(number), segment.delay("TRANSMIT", number)
    correction_hz = segment.correction("TRANSMIT")
    frequencies = segment.columns.get(f"TRANSMIT_FREQ_{number}", ((), np.zeros(1)))[1]
    band = band_of(float(np.median(frequencies))) or segment.band("TRANSMIT").strip("?")
    # A count that is tagged at its start ends after the segment's last time.
    until = max(last, stop) + round(segment.metadata.number("INTEGRATION_INTERVAL") * NANO) * (
        last >= stop
    )
    event = partial(
        UplinkEvent, station=station, known_until=until, closed=stop > first, delay_s=delay_s
    )
    for tag, value, filled in zip(
        tags.tolist(), values.tolist(), is_fill(values).tolist(), strict=True
    ):
        if is_rate and not filled:
            reading.events.append(event(tag, band=band, frequency_hz=None, rate_hz_s=value))
        elif not is_rate and (own := band_of(value)):
            reading.events.append(
                event(tag, band=own, frequency_hz=value + correction_hz, rate_hz_s=None)
            )
        else:  # what was sent from here on is not known
            reading.events.append(UplinkEvent(tag, station, band, 0.0, 0.0, tag, True))
            reading.tracking.unused[f"{keyword} in no band, or a fill value"] += 1
            continue
        reading.tracking.supporting += 1
    return None


_ROUND_TRIPS = {
    "DOPPLER_INTEGRATED": _range_rates,
    "RECEIVE_FREQ": _frequencies,
    "RECEIVE_PHASE_CT": _phase_counts,
    "RANGE": _range,
}
