"""A user's files, read once, and cut into what each arc needs."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Self

import numpy as np

from mpo_od.campaign.file_settings import FileSettings
from mpo_od.campaign.geometry_files import GivenOrbit, kernel_attitude, kernel_paths
from mpo_od.constants import DAY
from mpo_od.environment import user_kernels
from mpo_od.environment.orbit import States
from mpo_od.environment.stations import STATIONS, Station
from mpo_od.environment.time import Epoch
from mpo_od.environment.time_tags import NANO, Tags, as_epoch, from_offsets, offsets
from mpo_od.errors import InputError
from mpo_od.estimation.arc_data import ArcSpan, Manoeuvre
from mpo_od.formats.identify import read_tracking
from mpo_od.formats.telemetry import ManoeuvreLog, Readings, read_manoeuvres, read_readings
from mpo_od.formats.tracks import Tracking
from mpo_od.numerics.binning import binned
from mpo_od.simulation.settings import AccelerometerSettings
from mpo_od.spacecraft.accelerometer import AccelerometerRecord
from mpo_od.spacecraft.attitude import RecordedAttitude

_LIGHT_TIME_S = (260.0, 740.0)  # from Mercury, at its nearest and its furthest
_LONGEST_ROUND_TRIP_S = 3600.0


@dataclass(frozen=True)
class RawArc:
    """The part of the files that bears on one arc."""

    span: ArcSpan
    tracking: Tracking
    stations: dict[str, Station]
    orbit: list[States]
    manoeuvres: tuple[Manoeuvre, ...]
    accelerometer: AccelerometerRecord | None
    attitude: RecordedAttitude | None


@dataclass(frozen=True)
class Sources:
    files: FileSettings
    tracking: Tracking
    stations: dict[str, Station]
    orbit: GivenOrbit
    readings: Readings | None
    log: ManoeuvreLog | None

    @classmethod
    def read(cls, files: FileSettings) -> Self:
        tracking = _read_tracking(files)
        return cls(
            files,
            tracking,
            _stations(tracking, files),
            GivenOrbit.read(files),
            read_readings(Path(files.accelerometer)) if files.accelerometer else None,
            read_manoeuvres(Path(files.manoeuvres)) if files.manoeuvres else None,
        )

    def whole_days(self) -> tuple[Epoch, int]:
        """The first midnight (TDB) and the days that hold the tracking within the orbit file."""
        first = as_epoch(min(track.tags[0] for track in self.tracking.tracks))
        last = as_epoch(max(track.tags[-1] for track in self.tracking.tracks))
        orbit_end = self.orbit.start + self.orbit.duration_s
        if last < self.orbit.start or first > orbit_end + DAY:
            raise InputError(
                f"{self.files.orbit}: it runs from {self.orbit.start} to {orbit_end}, and the "
                f"tracking from {first} to {last}"
            )
        start = (max(first + -_LIGHT_TIME_S[0], self.orbit.start) + (1e-3 - DAY)).next_midnight()
        return start, max(math.ceil((min(last + -_LIGHT_TIME_S[1], orbit_end) - start) / DAY), 1)

    def cut(self, span: ArcSpan, isa: AccelerometerSettings, orbit_step_s: float = 60.0) -> RawArc:
        first, last = from_offsets(span.epoch, np.array([0.0, span.duration_s + _LIGHT_TIME_S[1]]))
        tracks = [
            track[slice(*np.searchsorted(track.tags, [first, last]))]
            for track in self.tracking.tracks
        ]
        earliest = first - _LONGEST_ROUND_TRIP_S * NANO
        uplinks = [up[(up.ends > earliest) & (up.starts < last)] for up in self.tracking.uplinks]
        raw = RawArc(
            span, Tracking(list(filter(len, tracks)), uplinks), self.stations, [], (), None, None
        )
        if not raw.tracking.tracks:
            return raw
        record, attitude = self._telemetry(span, isa)
        return replace(
            raw,
            orbit=self.orbit.within(span, orbit_step_s),
            manoeuvres=self._manoeuvres(span),
            accelerometer=record,
            attitude=attitude or kernel_attitude(self.files, span, isa.sample_s),
        )

    def _manoeuvres(self, span: ArcSpan) -> tuple[Manoeuvre, ...]:
        if (log := self.log) is None:
            return ()
        times = np.round(offsets(log.tags, span.epoch, tdb=True), 6) + 0.0
        return tuple(
            Manoeuvre(float(times[k]), log.delta_vs_m_s[k], log.sigmas_m_s[k], log.durations_s[k])
            for k in np.flatnonzero((times >= 0) & (times < span.duration_s))
        )

    def _telemetry(
        self, span: ArcSpan, isa: AccelerometerSettings
    ) -> tuple[AccelerometerRecord | None, RecordedAttitude | None]:
        if (readings := self.readings) is None:
            return None, None
        own = _within(readings.tags, span)
        if own.stop - own.start < 2:
            return None, None
        times = offsets(readings.tags[own], span.epoch, tdb=True)
        edges = span.telemetry_edges(isa.sample_s)
        means = binned(times, readings.accelerations_m_s2[own], edges)
        record = AccelerometerRecord(
            edges, means, isa.noise_m_s2**2 * isa.sample_s, np.reshape(isa.spectrum, (-1, 2))
        )
        attitude = None
        if readings.quaternions is not None:
            middles = span.telemetry_times(isa.sample_s)
            matrices = RecordedAttitude(times, readings.quaternions[own]).at(middles)
            attitude = RecordedAttitude.from_matrices(middles, matrices)
        return record, attitude


def _within(tags: Tags, span: ArcSpan) -> slice:
    limits = from_offsets(span.epoch, np.array([0.0, span.duration_s]), tdb=True)
    return slice(*np.searchsorted(tags, limits).tolist())


def _read_tracking(files: FileSettings) -> Tracking:
    if not files.tracking:
        raise InputError("tracking is needed: give --tracking, or files.tracking in the scenario")
    halved = files.two_way_values == "half"
    tracking = Tracking.merged(read_tracking(Path(path), halved) for path in files.tracking)
    for track in [track for track in tracking.tracks if track.channel.kind not in files.use]:
        tracking.unused[f"{track.channel.kind}, which files.use leaves out"] += len(track)
    tracking.tracks = [track for track in tracking.tracks if track.channel.kind in files.use]
    if not tracking.tracks:
        others = ", ".join(tracking.unused) or "nothing"
        raise InputError(
            f"{files.tracking[0]}{' and the others' * (len(files.tracking) > 1)}: there is no two- "
            f"or three-way Doppler, range or Delta-DOR to use, only {others}"
        )
    # An ODF numbers its spacecraft and a TDM names it, so only like is compared with like.
    names = {track.channel.spacecraft: track.place for track in tracking.tracks}
    for numbered, count in Counter(map(str.isdigit, names)).items():
        if count > 1:
            first, second, *_ = (name for name in names if name.isdigit() == numbered)
            raise InputError(
                f"{names[second]} tracks the spacecraft {second}, and {names[first]} {first}"
            )
    return tracking


def _stations(tracking: Tracking, files: FileSettings) -> dict[str, Station]:
    """The scenario's come first, then the kernels', then the built-in ones."""
    places = {
        name: track.place
        for track in tracking.tracks
        for name in (track.channel.receiver, track.channel.sender)
    }
    stations = {}
    with user_kernels.loaded(kernel_paths(files)) as loaded:
        for name, place in places.items():
            own = Station(name, files.stations[name]) if name in files.stations else None
            if (station := own or loaded.station(name) or STATIONS.get(name)) is None:
                close = "".join(
                    f" (did you mean {one}?)" for one in get_close_matches(name, STATIONS, 1, 0.85)
                )
                raise InputError(
                    f"{place}: the station {name[:40]} is not known{close}; give its position in "
                    "files.stations, or a station kernel"
                )
            stations[name] = station
    return stations
