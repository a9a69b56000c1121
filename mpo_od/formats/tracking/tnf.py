"""Ramps, Doppler and range from a TNF. The numbers below are places in its records, in bytes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpo_od.environment.stations import plain_name
from mpo_od.environment.time_tags import NANO, Tags, nanoseconds
from mpo_od.formats.tracking.carriers import add_range_units, add_received
from mpo_od.formats.tracking.tnf_records import RECORD_TYPES, Records, read_parts
from mpo_od.formats.tracking.tracks import IMPOSSIBLE, Channel, Reading, Track, Tracking
from mpo_od.formats.tracking.uplinks import UplinkEvent
from mpo_od.numerics.arrays import Array, Indices
from mpo_od.tracking.bands import band_of, range_units_per_cycle
from mpo_od.tracking.series import RadioKind

_SEQUENTIAL, _RAMP, _PN, _FREQUENCY, _PHASE = 7, 9, 14, 16, 17
_SHORTEST = {_SEQUENTIAL: 339, _RAMP: 135, _PN: 359, _FREQUENCY: 212, _PHASE: 228}
_BANDS = {1: "S", 2: "X", 3: "Ka"}
_ENDS_OF_RAMPS, _INVALID_RAMP, _IN_LOCK, _TRANSPONDER_UNLOCKED = (4, 5), 6, 4, 1
_LONGEST_DELAY_S, _LONGEST_COUNT_S = 0.1, 3600.0
_LARGEST_Z_HEIGHT_S = 1e-3  # one that is not known is −99

# What the records of one signal have in common
_SIGNAL = {
    "spacecraft": (39, "u1"), "receiver": (82, "u1"), "sender": (112, "u1"), "mode": (113, "u1"),
    "coherence": (114, "u1"), "down": (115, "u1"), "up": (63, "u1"), "assumed_up": (87, "u1"),
    "assumed_mode": (85, "u1"), "assumed_sender": (86, "u1"), "channel": (84, "u1"),
    "send_delay": (70, "f8"), "receive_delay": (100, "f8"), "array_delay": (88, "f8"),
    "arrayed": (98, "u1"), "numerator": (136, "u4"), "denominator": (140, "u4"),
    "on_maser": (96, "u1"), "carrier_lock": (97, "u1"), "transponder_lock": (116, "u1"),
}  # fmt: skip
# The observable, the exciter's scalars, the modulus, the kind of measurement and its validity
_RANGE_FIELDS = {_SEQUENTIAL: (188, 254, 270, 290, 338), _PN: (180, 298, 314, 318, 358)}


@dataclass(frozen=True)
class _Signal:
    channel: Channel
    receive_delay_s: float
    turnaround: float | None
    receiver_channel: int


def read_tnf(path: Path, reading: Reading) -> None:
    tracking, phases = reading.tracking, defaultdict[_Signal, list[tuple[np.ndarray, ...]]](list)
    for part in read_parts(path):
        types = part.types
        for kind in np.unique(types).tolist():
            records = part[types == kind]
            if kind not in _SHORTEST:
                tracking.records += len(records)
                tracking.unused[f"{RECORD_TYPES[kind]} (type {kind})"] += len(records)
                continue
            records.require(records.lengths >= _SHORTEST[kind], f"it is too short for type {kind}")
            if kind == _RAMP:
                _add_ramps(reading, records)
                continue
            for signal, own in _by_signal(tracking, records, kind):
                if kind == _FREQUENCY:
                    _add_frequencies(reading, signal, own)
                elif kind == _PHASE:
                    phases[signal].append(_phases(own))
                else:
                    _add_range(reading, signal, own, kind)
    while phases:
        _add_phases(reading, *phases.popitem(), str(path))


def _delay_s(value: float) -> float:
    """One that is not known is −1."""
    return value if 0 < value < _LONGEST_DELAY_S else 0.0


def _add_ramps(reading: Reading, records: Records) -> None:
    tracking, tags = reading.tracking, records.tags(48)
    columns = [
        records.field(*one).tolist()
        for one in ((66, "u1"), (67, "u1"), (76, "f8"), (118, "f8"), (126, "f8"), (134, "u1"))
    ]
    tracking.records += len(records)
    for tag, on_maser, number, stated, delay, frequency_hz, rate, kind in zip(
        tags.tolist(), records.field(74, "u1").tolist(), *columns, strict=True
    ):
        station, band = plain_name(f"DSS-{number}"), band_of(frequency_hz) or _BANDS.get(stated, "")
        sound = band_of(frequency_hz) and np.isfinite(rate) and kind < _INVALID_RAMP and on_maser
        if sound and kind not in _ENDS_OF_RAMPS:
            reading.events.append(
                UplinkEvent(tag, station, band, frequency_hz, rate, tag, False, _delay_s(delay))
            )
        else:  # what was sent from here on is not known
            reading.events.append(UplinkEvent(tag, station, band, 0.0, 0.0, tag, True))
        if sound or kind in _ENDS_OF_RAMPS:
            tracking.supporting += 1
        else:
            tracking.unused["ramps that are marked invalid or unsynchronised, or in no band"] += 1


def _by_signal(
    tracking: Tracking, records: Records, kind: int
) -> Iterator[tuple[_Signal, Records]]:
    counted = kind in (_FREQUENCY, _PHASE)
    counts = records.field(188, "u2") if counted else np.ones(len(records), dtype=int)
    if counted:
        first, size = (194, 18) if kind == _FREQUENCY else (206, 22)
        records.require(
            first + size * counts <= records.lengths, "it is too short for its observables"
        )
    tracking.records += int(counts.sum())
    table = np.nan_to_num([records.field(*one) for one in _SIGNAL.values()], nan=-1.0)
    # Neighbours are mostly alike, so only the first of each run is sorted.
    new = np.append(True, (table[:, 1:] != table[:, :-1]).any(axis=0))
    keys, which = np.unique(table[:, new], axis=1, return_inverse=True)
    which = which[np.cumsum(new) - 1]
    for number, key in enumerate(keys.T.tolist()):
        own = which == number
        signal = _signal(dict(zip(_SIGNAL, key, strict=True)), "doppler" if counted else "range")
        if isinstance(signal, str):
            tracking.unused[signal] += int(counts[own].sum())
        else:
            yield signal, records[own]


def _signal(key: dict[str, float], kind: RadioKind) -> _Signal | str:
    """Or why it is not used. What was validated comes before what the receiver was told."""
    mode, receiver = key["mode"] or key["assumed_mode"], int(key["receiver"])
    if mode not in (2, 3):
        return f"one-way {kind}" if mode == 1 else f"{kind} whose mode is not known"
    if key["coherence"] > 1:
        return f"{kind} that is not coherent"
    sender = receiver if mode == 2 else int(key["sender"] or key["assumed_sender"])
    if sender == 0 or (kind == "range" and sender != receiver):
        return "three-way range" if sender else f"three-way {kind} that names no sender"
    up, down = _BANDS.get(int(key["assumed_up"] or key["up"]), "?"), _BANDS.get(int(key["down"]))
    if down is None:
        return "records in no band that is read"
    if key["carrier_lock"] != _IN_LOCK or key["transponder_lock"] == _TRANSPONDER_UNLOCKED:
        return "records out of lock"
    if not key["on_maser"]:
        return "records not synchronised with the station's frequency standard (fts_vld_flag)"
    names = [plain_name(f"DSS-{number}") for number in (receiver, sender)]
    channel = Channel(
        kind,
        str(int(key["spacecraft"])),
        names[0],
        names[1] if sender != receiver else None,
        f"{up}/{down}",
        _delay_s(key["send_delay"]),
    )
    delay_s = _delay_s(key["receive_delay"]) + _delay_s(key["array_delay"]) * bool(key["arrayed"])
    ratio = (
        key["numerator"] / key["denominator"] if key["numerator"] and key["denominator"] else None
    )
    return _Signal(channel, delay_s, ratio, int(key["channel"]))


def _observables(records: Records) -> tuple[Records, Indices, Tags, Array]:
    """A record for each observable, with its number in the record, its time and its count."""
    counts_s, tags, sizes = (
        np.round(records.field(190, "f4"), 4),
        records.tags(44),
        records.field(188, "u2"),
    )
    records.require(
        (counts_s >= 1e-3) & (counts_s <= _LONGEST_COUNT_S), "its count time cannot be right"
    )
    which = np.repeat(np.arange(len(records)), sizes)
    places = np.arange(len(which)) - (np.cumsum(sizes) - sizes)[which]
    return (
        records[which],
        places,
        tags[which] + nanoseconds(places * counts_s[which]),
        counts_s[which],
    )


def _add_frequencies(reading: Reading, signal: _Signal, whole: Records) -> None:
    """The tag is the middle of the count, and the observable the negative of the frequency."""
    records, places, middles, counts_s = _observables(whole)
    values = -records.field(194 + 18 * places, "f8")
    ends = middles + nanoseconds(counts_s / 2 - signal.receive_delay_s)
    track = Track(signal.channel, str(records.path), ends, counts_s, values, np.zeros(len(ends)))
    add_received(reading, reading.tracking.kept(track, values > 1e9, IMPOSSIBLE), signal.turnaround)


def _phases(whole: Records) -> tuple[np.ndarray, ...]:
    records, places, tags, counts_s = _observables(whole)
    high, low, fraction = (records.field(at + 22 * places, "u4") for at in (206, 210, 214))
    return tags, records.tags(194), counts_s, (high << 32) + low, fraction / 2**32


def _add_phases(
    reading: Reading, signal: _Signal, parts: list[tuple[np.ndarray, ...]], place: str
) -> None:
    tags, origins, steps_s, cycles, fractions = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    order = np.lexsort((tags, origins))
    tags, origins, steps_s, cycles, fractions = (
        one[order] for one in (tags, origins, steps_s, cycles, fractions)
    )
    counts_s = np.diff(tags) / NANO
    # The count starts again when the lock is lost, and is not trusted over a gap.
    joined = (np.diff(origins) == 0) & (counts_s > 0) & (counts_s < 1.5 * steps_s[1:])
    reading.tracking.supporting += len(tags) - int(joined.sum())
    counts_s, whole = counts_s[joined], np.diff(cycles)[joined]
    # It is stated as the negative of the phase, in unsigned words.
    sign = np.where(whole < 0, -1, 1)
    values = sign * (whole + np.diff(fractions)[joined]) / counts_s
    ends = tags[1:][joined] - nanoseconds(signal.receive_delay_s)
    track = Track(signal.channel, place, ends, counts_s, values, np.zeros(len(ends)))
    add_received(reading, reading.tracking.kept(track, values > 1e9, IMPOSSIBLE), signal.turnaround)


def _add_range(reading: Reading, signal: _Signal, records: Records, kind: int) -> None:
    observable, scalars, modulus, measurement, validity = _RANGE_FIELDS[kind]
    values, tracking = records.field(observable, "f8"), reading.tracking
    sound = (records.field(validity, "u1") == 1) & (values >= 0)
    round_trip = records.field(measurement, "u1") == 0
    tracking.unused["range that is marked invalid"] += int((~sound).sum())
    tracking.unused["range that is a calibration, or not a round trip"] += int(
        (sound & ~round_trip).sum()
    )
    calibrations = np.array([records.field(at, "f8") for at in (164, 172)])
    calibrated = (calibrations >= 0).all(axis=0)
    tracking.unused["range without a valid station calibration"] += int(
        (sound & round_trip & ~calibrated).sum()
    )
    transponder_s = records.field(128, "f8")
    if kind == _PN:
        # Only its downlink has an adjusted value. The station's calibrations hold the whole way
        # from the electronics to the antenna, and the Z-heights the rest to its reference point.
        values = values - calibrations.sum(axis=0)
        heights_s = np.array([records.field(at, "f4") for at in (78, 108)])
        excess_s = np.where(np.abs(heights_s) < _LARGEST_Z_HEIGHT_S, heights_s, 0.0).sum(axis=0)
        excess_s += np.maximum(transponder_s, 0.0)
    else:  # as in an ODF, the adjusted value has the nominal delays of the time tags put back in
        excess_s = np.full(len(records), signal.channel.send_delay_s + signal.receive_delay_s)
    # The file's range unit is a cycle of the uplink times 16 times the exciter's scalar.
    band, scalar = signal.channel.uplink_band, [records.field(scalars + k, "u4") for k in (0, 4)]
    stated = 16 * scalar[0] / np.maximum(scalar[1], 1)
    to_usual = (
        np.where(
            stated * scalar[1] > 0, range_units_per_cycle(band) / np.maximum(stated, 1e-9), 1.0
        )
        if band != "?"
        else np.ones(len(records))
    )
    keys = np.array([records.field(modulus, "u4") * to_usual, excess_s, transponder_s > 0])
    ends = records.tags(44) - nanoseconds(signal.receive_delay_s)
    usable = sound & round_trip & calibrated
    for key in np.unique(keys[:, usable], axis=1).T:
        own = usable & (keys == key[:, None]).all(axis=0)
        channel = replace(
            signal.channel,
            modulus=float(key[0]),
            excess_s=float(key[1]),
            with_transponder=bool(key[2]),
        )
        zeros = np.zeros(own.sum())
        add_range_units(
            reading,
            Track(channel, str(records.path), ends[own], zeros, (values * to_usual)[own], zeros),
        )
