"""Tracking as files hold it, before it is cut into arcs. The ODF and TDM readers share this."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mpo_od.constants import SPEED_OF_LIGHT
from mpo_od.environment.time_tags import NANO, Tags
from mpo_od.numerics.arrays import Array, Indices, Mask
from mpo_od.tracking.series import Kind


@dataclass(frozen=True)
class Channel:
    """What the observations of one track have in common."""

    kind: Kind
    spacecraft: str
    receiver: str
    partner: str | None
    """The sender of a three-way link, or Delta-DOR's second receiver."""
    link: str
    send_delay_s: float = 0.0
    """From the sender's electronics to its antenna."""
    by_frequency: bool = False
    """The values need the sender's ramps: Doppler from frequencies, or range in range units."""
    modulus: float = 0.0
    """Range is known but for whole multiples of this, in its own unit."""
    excess_s: float = 0.0
    """What the electronics have added to a range's round trip."""

    @property
    def sender(self) -> str:
        return self.partner or self.receiver

    @property
    def uplink_band(self) -> str:
        return self.link.partition("/")[0]

    def __str__(self) -> str:
        if self.kind == "delta-dor":
            return f"Delta-DOR at {self.receiver} and {self.partner}"
        way = f"{self.partner} to {self.receiver}" if self.partner else self.receiver
        return f"{'three' if self.partner else 'two'}-way {self.link} {self.kind}, {way}"


@dataclass(frozen=True)
class Track:
    """Values are as in a `Series`, but for range in range units."""

    channel: Channel
    place: str
    tags: Tags
    """When each count ends at the antenna."""
    counts_s: Array
    values: Array
    uplinks_hz: Array
    """The nominal frequency against which each Doppler value stands. Zero if none is needed."""

    def __len__(self) -> int:
        return len(self.tags)

    def __getitem__(self, selection: Indices | Mask | slice) -> Self:
        tags, counts_s, values, uplinks_hz = (column[selection] for column in self._columns())
        return replace(self, tags=tags, counts_s=counts_s, values=values, uplinks_hz=uplinks_hz)

    @classmethod
    def joined(cls, parts: Sequence["Track"]) -> Self:
        columns = map(np.concatenate, zip(*(part._columns() for part in parts), strict=True))
        return cls(parts[0].channel, parts[0].place, *columns)

    def _columns(self) -> tuple[np.ndarray, ...]:
        return self.tags, self.counts_s, self.values, self.uplinks_hz


@dataclass(frozen=True)
class Uplink:
    """One station's transmitted frequency in one band, as lines in time."""

    station: str
    band: str
    starts: Tags
    ends: Tags
    frequencies_hz: Array
    rates_hz_s: Array

    def __getitem__(self, selection: Indices | Mask | slice) -> "Uplink":
        return Uplink(self.station, self.band, *(column[selection] for column in self._columns()))

    @classmethod
    def joined(cls, parts: Sequence["Uplink"]) -> "Uplink":
        """In the order of time. Of lines that start together, the longest is kept."""
        columns = map(np.concatenate, zip(*(part._columns() for part in parts), strict=True))
        whole = cls(parts[0].station, parts[0].band, *columns)
        whole = whole[np.lexsort((whole.ends, whole.starts))]
        return whole[np.append(np.diff(whole.starts) > 0, True) & (whole.ends > whole.starts)]

    def covers(self, firsts: Tags, lasts: Tags) -> Mask:
        """Whether the lines run without a break from each first to each last."""
        if len(self.starts) == 0:
            return np.zeros(len(firsts), dtype=bool)
        runs = np.append(0, np.cumsum(self.starts[1:] > self.ends[:-1] + NANO // 1000))
        first, last = self._lines(firsts), self._lines(lasts)
        return (firsts >= self.starts[0]) & (lasts <= self.ends[last]) & (runs[first] == runs[last])

    def mean_hz(self, firsts: Tags, lasts: Tags) -> Array:
        """The mean frequency from each first to each last."""
        base_hz = self.frequencies_hz[0]

        def gained(lines: Indices | slice, until: Tags) -> Array:
            elapsed = (until - self.starts[lines]) / NANO
            departure_hz = self.frequencies_hz[lines] - base_hz
            return elapsed * (departure_hz + 0.5 * self.rates_hz_s[lines] * elapsed)

        before = np.append(0.0, np.cumsum(gained(slice(-1), self.starts[1:])))
        first, last = self._lines(firsts), self._lines(lasts)
        cycles = (before[last] - before[first]) + gained(last, lasts) - gained(first, firsts)
        return base_hz + cycles * NANO / (lasts - firsts)

    def _lines(self, tags: Tags) -> Indices:
        return np.searchsorted(self.starts[1:], tags, side="right")

    def _columns(self) -> tuple[np.ndarray, ...]:
        return self.starts, self.ends, self.frequencies_hz, self.rates_hz_s


@dataclass
class Tracking:
    """The content of one or more files."""

    tracks: list[Track] = field(default_factory=list)
    uplinks: list[Uplink] = field(default_factory=list)
    unused: Counter[str] = field(default_factory=Counter)
    """How many records there are of each kind that the package cannot use."""

    @classmethod
    def merged(cls, files: Iterable["Tracking"]) -> Self:
        """One track for each channel, in the order of time and with no record twice."""
        result, tracks, uplinks = cls(), dict[Channel, list[Track]](), dict[object, list[Uplink]]()
        for file in files:
            result.unused.update(file.unused)
            for track in file.tracks:
                tracks.setdefault(track.channel, []).append(track)
            for uplink in file.uplinks:
                uplinks.setdefault((uplink.station, uplink.band), []).append(uplink)
        result.uplinks = [Uplink.joined(parts) for parts in uplinks.values()]
        singles = (result._without_repeats(Track.joined(parts)) for parts in tracks.values())
        result.tracks = sorted(
            filter(len, singles), key=lambda one: (one.tags[0], str(one.channel))
        )
        return result

    def uplink(self, station: str, band: str) -> Uplink | None:
        return next((up for up in self.uplinks if (up.station, up.band) == (station, band)), None)

    def _without_repeats(self, track: Track) -> Track:
        track = track[np.argsort(track.tags, kind="stable")]
        _, firsts, which = np.unique(track.tags, return_index=True, return_inverse=True)
        # Two receivers may have recorded the same signal, each with its own noise.
        agrees = np.abs(track.values - track.values[firsts][which]) < _SAME_SIGNAL
        disputed = np.bincount(which, ~agrees, len(firsts)) > 0
        self.unused += Counter({"records that contradict each other": int(disputed[which].sum())})
        return track[firsts[~disputed]]


_SAME_SIGNAL = 0.01


def range_rates_m_s(shortfalls_hz: Array, nominal_downlinks_hz: Array) -> Array:
    """From how far the received frequency is below the nominal one."""
    return 0.5 * SPEED_OF_LIGHT * shortfalls_hz / nominal_downlinks_hz
