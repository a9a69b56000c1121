"""Read CCSDS Tracking Data Messages. Each keyword that bears on a value is applied or refused."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import ccsds_ndm
import numpy as np

from mpo_od.constants import SPEED_OF_LIGHT
from mpo_od.environment.stations import plain_name
from mpo_od.environment.time import TIME_SCALES
from mpo_od.environment.time_tags import NANO, Tags, nanoseconds, parse_tags
from mpo_od.errors import InputError
from mpo_od.formats.ccsds import parse_message, require_keyword
from mpo_od.formats.text import collector_paused
from mpo_od.formats.tracks import Channel, Track, Tracking, Uplink, range_rates_m_s
from mpo_od.numerics.arrays import Array
from mpo_od.tracking.bands import band_of, standard_turnaround
from mpo_od.tracking.series import Kind

_TO_END_OF_COUNT = {"START": 1.0, "MIDDLE": 0.5, "END": 0.0}
_FASTEST_KM_S, _FURTHEST_KM, _LONGEST_DELAY_S, _LONGEST_COUNT_S = 300.0, 3e10, 0.1, 86_400.0
_FOR_EVER = np.iinfo(np.int64).max // 2


@collector_paused()
def read_tdm(path: Path, halved: bool = True) -> Tracking:
    """`halved`: Doppler in km/s and range in km are half the round trip's, as is usual."""
    message, tracking = parse_message(path, ccsds_ndm.Tdm, "a TDM"), Tracking()
    segments = []
    for number, segment in enumerate(message.segments, start=1):
        segments.append(_Segment(f"{path}, segment {number}", segment, 1.0 if halved else 0.5))
        tracking.uplinks += segments[-1].uplinks()
    tracking.uplinks = Tracking.merged([tracking]).uplinks
    for segment in segments:
        segment.add_to(tracking)
    return tracking


class _Segment:
    def __init__(self, place: str, segment: Any, two_way_share: float) -> None:
        self._place, self._metadata, self._share = place, segment.metadata, two_way_share
        scale = require_keyword(place, "TIME_SYSTEM", self._word("time_system"), TIME_SCALES)
        rows: dict[str, list[tuple[str, float]]] = {}
        for row in segment.data.observations:
            rows.setdefault(row.keyword, []).append((row.epoch, row.value))
        self._columns: dict[str, tuple[Tags, Array]] = {}
        for keyword, pairs in rows.items():
            dates, values = zip(*pairs, strict=True)
            try:
                tags = parse_tags(dates, scale)
            except InputError as error:
                raise InputError(f"{place}, {keyword}: {error}") from None
            if not (finite := np.isfinite(np.array(values, dtype=float))).all():
                raise InputError(
                    f"{place}: {keyword} at {dates[np.argmin(finite)]} is not a number"
                )
            self._columns[keyword] = tags, np.array(values, dtype=float)

    def uplinks(self) -> list[Uplink]:
        found = []
        for number in "12345":
            if f"TRANSMIT_FREQ_{number}" in self._columns:
                found += self._uplink(number)
        return found

    def add_to(self, tracking: Tracking) -> None:
        path = self._path("path")
        round_trip = len(path) == 3 and self._word("mode", "SEQUENTIAL") == "SEQUENTIAL"
        for keyword, (tags, values) in self._columns.items():
            if keyword.startswith("TRANSMIT_FREQ"):
                continue
            received = keyword in ("RECEIVE_FREQ", f"RECEIVE_FREQ_{path[-1] if path else ''}")
            if keyword == "DOR":
                tracking.tracks.append(self._delta_dor(tags, values))
            elif not (received or keyword in ("DOPPLER_INTEGRATED", "RANGE")):
                tracking.unused[keyword] += len(tags)
            elif not round_trip:
                way = "one-way" if len(path) == 2 else f"PATH = {','.join(path) or 'none'}"
                tracking.unused[f"{way} {keyword}"] += len(tags)
            elif keyword == "RANGE" and path[0] != path[2]:
                tracking.unused["three-way RANGE"] += len(tags)
            elif keyword == "RANGE":
                tracking.tracks.append(self._range(tracking, path, tags, values))
            elif received:
                tracking.tracks.append(self._frequencies(tracking, path, tags, values))
            else:
                values = values + self._correction("doppler")
                self._require_below(keyword, values, _FASTEST_KM_S, "km/s")
                channel = self._channel("doppler", path)
                tracking.tracks.append(self._track(channel, path, tags, 1e3 * self._share * values))

    def _frequencies(self, tracking: Tracking, path: list[str], tags: Tags, values: Array) -> Track:
        offset_hz = self._number("freq_offset") + self._correction("receive")
        down = band_of(offset_hz + values[0])
        if down is None:
            raise InputError(
                f"{self._place}: RECEIVE_FREQ with FREQ_OFFSET is in no band; is it in Hz?"
            )
        uplink = self._senders_uplink(tracking, path, "RECEIVE_FREQ")
        ratio = standard_turnaround(uplink.band, down)
        if self._metadata.turnaround_numerator or self._metadata.turnaround_denominator:
            ratio = self._number("turnaround_numerator") / (
                self._number("turnaround_denominator") or np.inf
            )
        nominal_hz = uplink.frequencies_hz[0]
        shortfalls_hz = (ratio * nominal_hz - offset_hz) - values
        if not np.median(np.abs(shortfalls_hz)) < 2e-3 * ratio * nominal_hz:
            raise InputError(
                f"{self._place}: RECEIVE_FREQ is not near TRANSMIT_FREQ times the turnaround ratio "
                f"{ratio:.6g}; check TURNAROUND_NUMERATOR and TURNAROUND_DENOMINATOR"
            )
        channel = replace(
            self._channel("doppler", path), link=f"{uplink.band}/{down}", by_frequency=True
        )
        values = range_rates_m_s(shortfalls_hz, ratio * nominal_hz)
        return replace(self._track(channel, path, tags, values), uplinks_hz=0 * values + nominal_hz)

    def _range(self, tracking: Tracking, path: list[str], tags: Tags, values: Array) -> Track:
        units = require_keyword(
            self._place, "RANGE_UNITS", self._word("range_units", "KM"), ("KM", "S", "RU")
        )
        require_keyword(
            self._place,
            "RANGE_MODE",
            self._word("range_mode", "COHERENT"),
            ("COHERENT", "CONSTANT"),
        )
        scale = {"KM": 1e3 * self._share, "S": SPEED_OF_LIGHT / 2, "RU": 1.0}[units]
        values, channel = values + self._correction("range"), self._channel("range", path)
        if units == "KM":
            self._require_below("RANGE", values, _FURTHEST_KM, "km")
        if units == "RU":
            band = self._senders_uplink(tracking, path, "RANGE_UNITS = RU").band
            channel = replace(
                channel, link=f"{band}/{channel.link.partition('/')[2]}", by_frequency=True
            )
        delays = (
            ("transmit", path[0]),
            ("receive", path[1]),
            ("transmit", path[1]),
            ("receive", path[2]),
        )
        excess_s = sum(self._delay(way, number) for way, number in delays)
        channel = replace(channel, modulus=scale * self._number("range_modulus"), excess_s=excess_s)
        return self._track(channel, path, tags, scale * values)

    def _delta_dor(self, tags: Tags, values: Array) -> Track:
        first, second = self._path("path_1"), self._path("path_2")
        if len(first) != 2 or len(second) != 2 or first[0] != second[0]:
            raise InputError(
                f"{self._place}: DOR needs PATH_1 and PATH_2 from one sender, as 1,2 and 1,3"
            )
        self._require_below("DOR", values, 0.1, "s")
        channel = self._channel("delta-dor", [second[1], *first])
        lag_s = self._delay("receive", second[1]) - self._delay("receive", first[1])
        return self._track(channel, first, tags, SPEED_OF_LIGHT * (values - lag_s))

    def _channel(self, kind: Kind, path: list[str]) -> Channel:
        sender, receiver = (plain_name(self._participant(number)) for number in path[::2])
        up, down = (self._word(f"{way}_band", "?").capitalize() for way in ("transmit", "receive"))
        partner = None if sender == receiver else sender
        delay_s = self._delay("transmit", path[0])
        return Channel(kind, self._participant(path[1]), receiver, partner, f"{up}/{down}", delay_s)

    def _track(self, channel: Channel, path: list[str], tags: Tags, values: Array) -> Track:
        require_keyword(
            self._place, "TIMETAG_REF", self._word("timetag_ref", "RECEIVE"), ("RECEIVE",)
        )
        count_s = shift_s = 0.0
        if channel.kind == "doppler":
            count_s = self._number("integration_interval")
            where = self._word("integration_ref", "none")
            if not 1e-3 <= count_s <= _LONGEST_COUNT_S:
                raise InputError(
                    f"{self._place}: Doppler needs an INTEGRATION_INTERVAL of 1 ms to 1 day"
                )
            require_keyword(self._place, "INTEGRATION_REF", where, tuple(_TO_END_OF_COUNT))
            shift_s = count_s * _TO_END_OF_COUNT[where]
        tags = tags + nanoseconds(shift_s - self._delay("receive", path[-1]))
        return Track(channel, self._place, tags, np.full(len(tags), count_s), values, 0 * values)

    def _uplink(self, number: str) -> list[Uplink]:
        """A frequency holds until the next. So does a rate, which also carries the frequency on."""
        events: dict[int, list[float | None]] = {}
        for slot, keyword in enumerate((f"TRANSMIT_FREQ_{number}", f"TRANSMIT_FREQ_RATE_{number}")):
            for tag, value in zip(*self._columns.get(keyword, ((), ())), strict=True):
                events.setdefault(int(tag), [None, None])[slot] = float(value)
        lines: list[tuple[int, float, float]] = []
        for tag, (frequency_hz, rate) in sorted(events.items()):
            last_tag, last_hz, last_rate = lines[-1] if lines else (tag, np.nan, 0.0)
            if frequency_hz is None:
                frequency_hz = last_hz + last_rate * (tag - last_tag) / NANO
            lines.append((tag, frequency_hz, last_rate if rate is None else rate))
        lines = [line for line in lines if not np.isnan(line[1])]
        starts, frequencies_hz, rates = map(np.array, zip(*lines, strict=True))
        frequencies_hz += self._correction("transmit")
        if (band := band_of(frequencies_hz[0])) is None:
            return []
        station, ends = plain_name(self._participant(number)), np.append(starts[1:], _FOR_EVER)
        return [Uplink(station, band, starts, ends, frequencies_hz, rates)]

    def _senders_uplink(self, tracking: Tracking, path: list[str], purpose: str) -> Uplink:
        sender, band = plain_name(self._participant(path[0])), self._word("transmit_band")
        for candidates in (self.uplinks(), tracking.uplinks):
            own = [
                up for up in candidates if up.station == sender and band in ("", up.band.upper())
            ]
            if len(own) == 1:
                return own[0]
        raise InputError(
            f"{self._place}: {purpose} needs the TRANSMIT_FREQ of {sender}, in Hz and in one band"
        )

    def _correction(self, name: str) -> float:
        """What is still to be added."""
        if not (value := self._number(f"correction_{name}")):
            return 0.0
        applied = self._word("corrections_applied", "none")
        return value * (
            require_keyword(self._place, "CORRECTIONS_APPLIED", applied, ("YES", "NO")) == "NO"
        )

    def _delay(self, way: str, number: str) -> float:
        delay_s = self._number(f"{way}_delay_{number}")
        self._require_below(
            f"{way.upper()}_DELAY_{number}", np.array([delay_s]), _LONGEST_DELAY_S, "s"
        )
        return delay_s

    def _path(self, key: str) -> list[str]:
        path = [number.strip() for number in self._word(key).split(",") if number.strip()]
        if not set(path) <= set("12345"):
            raise InputError(
                f"{self._place}: {key.upper()} = {self._word(key)} must list participants 1 to 5"
            )
        return path

    def _participant(self, number: str) -> str:
        if not (name := self._word(f"participant_{number}")):
            raise InputError(f"{self._place}: PARTICIPANT_{number} is used but not named")
        return name

    def _word(self, key: str, default: str = "") -> str:
        return str(getattr(self._metadata, key) or default).upper()

    def _number(self, key: str) -> float:
        value = float(getattr(self._metadata, key) or 0.0)
        if not np.isfinite(value):
            raise InputError(f"{self._place}: {key.upper()} is not a number")
        return value

    def _require_below(self, keyword: str, values: Array, limit: float, unit: str) -> None:
        if (size := np.median(np.abs(values))) > limit:
            raise InputError(
                f"{self._place}: {keyword} is about {size:.3g}, which cannot be in {unit}"
            )
