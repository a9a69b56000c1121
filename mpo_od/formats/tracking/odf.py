"""The Deep Space Network's Orbit Data File (DSN 820-013, TRK-2-18, revision E)."""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from mpo_od.environment.stations import plain_name
from mpo_od.environment.time_tags import NANO, Tags, from_calendar, nanoseconds
from mpo_od.errors import InputError
from mpo_od.formats.files import read_bytes
from mpo_od.formats.text import MAX_TEXT_BYTES
from mpo_od.formats.tracking.carriers import add_range_units
from mpo_od.formats.tracking.tracks import Channel, Reading, Track, range_rates_m_s
from mpo_od.formats.tracking.uplinks import Uplink, UplinkEvent
from mpo_od.remarks import remark
from mpo_od.tracking.bands import band_of

_RECORD_BYTES, _BLOCK_RECORDS = 36, 224
_LABEL = 101
_IDENTIFIER = 107
_ORBIT_DATA = 109
_RAMPS = 2030
_CLOCKS = 2040
_SUMMARY = 105
_END = -1
_KEYS = (_LABEL, _IDENTIFIER, _ORBIT_DATA, _RAMPS, _CLOCKS, _SUMMARY, _END)
_NO_TIME = "records whose time is missing, or that end before they start"

_BANDS = ("Ku", "S", "X", "Ka")
_TWO_WAY, _THREE_WAY, _RANGE = 12, 13, 37
_OTHER_TYPES = {
    range(1, 5): "Delta-DOD",
    range(5, 7): "unreduced Delta-DOR",
    range(11, 12): "one-way Doppler",
    range(41, 42): "tone range",
    range(51, 59): "angles",
}

# The widths in bits of the items of a record, in their order. A negative width is a signed item.
_ORBIT_ITEMS = {
    "seconds": 32, "milliseconds": 10, "receive_delay_ns": 22, "whole": -32, "billionths": -32,
    "format": 3, "receiver": 7, "sender": 7, "network": 2, "type": 6,
    "downlink": 2, "uplink": 2, "reference_band": 2, "invalid": 1,
    "item_15": 7, "spacecraft": 10, "receiver_unramped": 1, "reference_mhz": 46,
    "item_20": -20, "item_21": 22, "send_delay_ns": 22,
}  # fmt: skip
_RAMP_ITEMS = {
    "start": 32, "start_ns": 32, "rate": -32, "rate_billionths": -32, "ghz": 22, "station": 10,
    "hz": 32, "hz_billionths": 32, "end": 32, "end_ns": 32,
}  # fmt: skip
_CHANNEL_ITEMS = [
    *("type", "spacecraft", "receiver", "sender", "uplink", "downlink", "reference_band"),
    *("receiver_unramped", "receive_delay_ns", "send_delay_ns", "item_15"),
]


@dataclass(frozen=True)
class OdfRecords:
    """The items of every record, as whole numbers."""

    origin: np.datetime64
    """The UTC date from which seconds are counted, without leap seconds."""
    orbit_data: np.ndarray
    ramps: np.ndarray
    clock_records: int

    def tags(self, seconds: np.ndarray, billionths: np.ndarray) -> Tags:
        return from_calendar(self.origin + (seconds * NANO + billionths), "UTC")


def is_odf(head: bytes) -> bool:
    key = int.from_bytes(head[:4], "big")
    return key in (_LABEL, _IDENTIFIER, _ORBIT_DATA) and not head[16:36].strip(b"\0")


def read_records(path: Path) -> OdfRecords:
    content = read_bytes(path, MAX_TEXT_BYTES)
    if not is_odf(content):
        raise InputError(f"{path}: this is not an ODF")
    words = np.frombuffer(content, ">u4", len(content) // _RECORD_BYTES * 9).reshape(-1, 9)
    keys = words[:, 0].view(">i4")
    headers = np.flatnonzero(np.isin(keys, _KEYS) & ~words[:, 4:].any(axis=1))
    if _END not in keys[headers]:
        raise InputError(
            f"{path}: it ends at record {len(words)} with no end-of-file group; is it cut short?"
        )
    headers = headers[: np.argmax(keys[headers] == _END) + 1]
    if words[headers[-1] + _BLOCK_RECORDS :].any():  # the rest of the last block may hold anything
        raise InputError(f"{path}, record {headers[-1] + 2}: data follow the end-of-file group")

    def group(key: int) -> np.ndarray:
        parts = [words[first + 1 : last] for first, last in pairwise(headers) if keys[first] == key]
        return np.concatenate([words[:0], *parts])

    orbit_data = _unpack(group(_ORBIT_DATA), _ORBIT_ITEMS)
    if (unknown := np.flatnonzero(orbit_data["format"] != 2)).size:
        raise InputError(
            f"{path}, orbit data record {unknown[0] + 1}: its format is "
            f"{orbit_data['format'][unknown[0]]}; only format 2, in use since 1997, is read"
        )
    ramps = _unpack(group(_RAMPS), _RAMP_ITEMS)
    return OdfRecords(_origin(path, group(_LABEL)), orbit_data, ramps, len(group(_CLOCKS)))


def read_odf(path: Path, reading: Reading) -> None:
    records, tracking = read_records(path), reading.tracking
    data = records.orbit_data
    tracking.records += len(data) + len(records.ramps) + records.clock_records
    tracking.unused["clock offsets"] += records.clock_records
    tracking.unused["records marked invalid"] += int(data["invalid"].sum())
    data = data[data["invalid"] == 0]
    tracking.unused[_NO_TIME] += int((data["seconds"] == 0).sum())
    data = data[data["seconds"] != 0]
    data = data[np.lexsort([data[item] for item in _CHANNEL_ITEMS[::-1]])]
    changes = np.any([np.diff(data[item]) != 0 for item in _CHANNEL_ITEMS], axis=0)
    try:
        _add_uplinks(reading, records)
        for own in filter(len, np.split(data, np.flatnonzero(changes) + 1)):
            if reason := _why_unused(own):
                tracking.unused[reason] += len(own)
            else:
                _add_track(reading, records, own, str(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _unpack(words: np.ndarray, items: dict[str, int]) -> np.ndarray:
    table, bit = np.empty(len(words), [(name, np.int64) for name in items]), 0
    for name, width in items.items():
        word, skipped = divmod(bit, 32)
        pair = words[:, word].astype(np.uint64) << 32 | words[:, min(word + 1, 8)]
        aligned = pair << skipped
        table[name] = (aligned.view(np.int64) if width < 0 else aligned) >> (64 - abs(width))
        bit += abs(width)
    return table


def _origin(path: Path, label: np.ndarray) -> np.datetime64:
    day, clock = label[0, 7:].tolist() if len(label) else (0, 0)
    try:
        origin = datetime.strptime(f"{day or 19500101:08d} {clock:06d}", "%Y%m%d %H%M%S")
    except ValueError:
        origin = datetime.min
    if not 1900 <= origin.year <= 2050:
        raise InputError(f"{path}, record 2: the reference date {day} {clock} cannot be right")
    return np.datetime64(origin, "ns")


def _add_uplinks(reading: Reading, records: OdfRecords) -> None:
    """A ramp whose end is 0 runs until the next, and the last such one while tracking needs it."""
    ramps, tracking = records.ramps, reading.tracking
    timed = (ramps["start"] > 0) & ((ramps["end"] == 0) | (ramps["end"] >= ramps["start"]))
    tracking.unused[_NO_TIME] += int((~timed).sum())
    for number in np.unique(ramps["station"][timed]).tolist():
        own, station = ramps[timed & (ramps["station"] == number)], plain_name(f"DSS-{number}")
        frequencies_hz = (NANO * own["ghz"] + own["hz"]) + own["hz_billionths"] / NANO
        rates, is_open = own["rate"] + own["rate_billionths"] / NANO, own["end"] == 0
        starts = records.tags(own["start"], own["start_ns"])
        ends = records.tags(np.where(is_open, own["start"], own["end"]), own["end_ns"])
        later = np.append(np.sort(starts), 0)[np.searchsorted(np.sort(starts), starts, "right")]
        ends, last = np.where(is_open, later, ends), is_open & (starts == starts.max())
        whole = Uplink(station, "", starts, ends, frequencies_hz, rates, 0 * rates)
        tracking.add_ramps(whole[~last])
        for k in np.flatnonzero(last).tolist():
            if band := band_of(frequencies_hz[k]):
                tag = int(starts[k])
                event = UplinkEvent(tag, station, band, frequencies_hz[k], rates[k], tag, False)
                reading.events.append(event)
                tracking.supporting += 1
            else:
                tracking.unused["ramps in no known band"] += 1


def _why_unused(data: np.ndarray) -> str | None:
    first = data[0]
    if first["type"] not in (_TWO_WAY, _THREE_WAY, _RANGE):
        names = (name for types, name in _OTHER_TYPES.items() if first["type"] in types)
        return next(names, f"data type {first['type']}")
    if not (first["uplink"] and first["downlink"] and first["reference_band"]):
        return "Ku-band data"
    if first["type"] == _RANGE:
        return "three-way range" if first["sender"] != first["receiver"] else None
    if not (data["item_21"].all() and data["reference_mhz"].all()):
        raise InputError(f"Doppler at DSS-{first['receiver']} has no count time or no frequency")
    return None


def _add_track(reading: Reading, records: OdfRecords, data: np.ndarray, place: str) -> None:
    first = dict(zip(_CHANNEL_ITEMS, data[_CHANNEL_ITEMS][0].tolist(), strict=True))
    up, down, reference = (_BANDS[first[key]] for key in ("uplink", "downlink", "reference_band"))
    ranging, delay_ns = first["type"] == _RANGE, first["receive_delay_ns"]
    channel = Channel(
        "range" if ranging else "doppler",
        str(first["spacecraft"]),
        plain_name(f"DSS-{first['receiver']}"),
        plain_name(f"DSS-{first['sender']}") if first["sender"] != first["receiver"] else None,
        f"{up}/{down}",
        first["send_delay_ns"] / NANO,
        by_frequency=True,
        modulus=2.0 ** (first["item_15"] + 6) if ranging else 0.0,
        excess_s=(first["send_delay_ns"] + delay_ns) / NANO if ranging else 0.0,
    )
    middles = records.tags(data["seconds"], data["milliseconds"] * 1_000_000)
    observed, zeros = data["whole"] + data["billionths"] / NANO, np.zeros(len(data))
    if ranging:
        add_range_units(reading, Track(channel, place, middles - delay_ns, zeros, observed, zeros))
        return
    counts_s, references_hz = data["item_21"] / 100, data["reference_mhz"] / 1000
    ends = middles + nanoseconds(counts_s / 2) - delay_ns
    track = Track(channel, place, ends, counts_s, observed, references_hz)
    ramped_since = None if first["receiver_unramped"] else delay_ns
    reading.waiting.append((track, partial(_finish_doppler, reading, reference, ramped_since)))


def _finish_doppler(reading: Reading, reference: str, delay_ns: int | None, track: Track) -> None:
    """`delay_ns` is the receiver's, if its reference is ramped."""
    tracking, (up, down) = reading.tracking, track.channel.link.split("/")
    if delay_ns is not None:
        ramps, ends = tracking.uplink(track.channel.receiver, reference), track.tags + delay_ns
        starts = ends - nanoseconds(track.counts_s)
        covered = ramps.covers(starts, ends) if ramps else np.zeros(len(track), dtype=bool)
        track = tracking.kept(track, covered, "Doppler without its receiver's ramps")
        if ramps is None or not len(track):
            return
        track = replace(track, uplinks_hz=ramps.mean_hz(starts[covered], ends[covered]))
    # The observable is the receiver's reference less the received frequency (Moyer, section 13.3).
    turnaround, references_hz = reading.options.turnaround, track.uplinks_hz
    downlinks_hz = references_hz * turnaround(reference, down)
    uplinks_hz = references_hz if up == reference else downlinks_hz / turnaround(up, down)
    track = replace(
        track, values=range_rates_m_s(track.values, downlinks_hz), uplinks_hz=uplinks_hz
    )
    if tracking.uplink(track.channel.sender, up) is None:  # the orbit will show if it was steady
        remark(
            f"There are no ramps of {track.channel.sender}'s uplink. Its Doppler is used only "
            "where "
            "the orbit bears out that the reference frequency was sent."
        )
        tracking.tracks.append(track)
    else:
        tracking.tracks += [part for part, _, _ in tracking.by_uplink(track)]
