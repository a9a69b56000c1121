"""What the stations sent: a frequency that changes along straight lines, the ramps."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpo_od.constants import HOUR
from mpo_od.environment.time_tags import NANO, Tags
from mpo_od.numerics.arrays import Array, Indices, Mask

# An open line goes on while tracking that needs it follows within this time.
_OPEN_LINE_S = 6 * HOUR


@dataclass(frozen=True)
class Uplink:
    """One station's transmitted frequency in one band, as lines in time."""

    station: str
    band: str
    starts: Tags
    ends: Tags
    frequencies_hz: Array
    rates_hz_s: Array
    delays_s: Array
    """From the electronics to the antenna, where the ramps' own records state it."""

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

    def last_before(self, tags: Tags, within_s: float) -> Indices:
        """The line that ran last before each time, or −1 if none did so recently."""
        lines = np.searchsorted(self.starts, tags, side="right") - 1
        ends = np.append(self.ends, np.iinfo(np.int64).min)[lines]
        return np.where(ends > tags - round(within_s * NANO), lines, -1)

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
        return self.starts, self.ends, self.frequencies_hz, self.rates_hz_s, self.delays_s


@dataclass(frozen=True)
class UplinkEvent:
    """A new frequency, a new rate or both, in a format that does not say when they end."""

    tag: int
    station: str
    band: str
    """Empty if it is not known."""
    frequency_hz: float | None
    rate_hz_s: float | None
    known_until: int
    """The end of the data among which it stands."""
    closed: bool
    """Its file says that it ends there."""
    delay_s: float = 0.0


def uplinks_of(
    events: Iterable[UplinkEvent], tracked: Mapping[str, Tags]
) -> tuple[list[Uplink], int]:
    """The lines, and how many rates have no frequency to start from.

    A frequency or a rate holds until the next, but not past its data. `tracked` has, by sender,
    the sorted times of the tracking that needs an uplink.
    """
    lines, bands, orphans = defaultdict[tuple[str, str], list[_Line]](list), dict[str, str](), 0
    pauses = {
        name: np.append(np.flatnonzero(np.diff(tags) > _OPEN_LINE_S * NANO), len(tags) - 1)
        for name, tags in tracked.items()
    }

    def end_of(event: UplinkEvent) -> int:
        tags, reach = tracked.get(event.station, ()), round(_OPEN_LINE_S * NANO)
        following = int(np.searchsorted(tags, event.known_until))
        if event.closed:
            return event.known_until
        if following == len(tags) or tags[following] > event.known_until + reach:
            return event.known_until + NANO
        own = pauses[event.station]
        return int(tags[own[np.searchsorted(own, following)]]) + NANO

    for event in sorted(events, key=lambda event: (event.tag, event.frequency_hz is None)):
        band = bands[event.station] = event.band or bands.get(event.station, "")
        own, end = lines[event.station, band], end_of(event)
        last = own[-1] if own and own[-1].end >= event.tag else None
        if (frequency_hz := event.frequency_hz) is None:
            if last is None:
                orphans += 1
                continue
            frequency_hz = last.frequency_hz + last.rate_hz_s * (event.tag - last.start) / NANO
        rate, rate_end = event.rate_hz_s, end
        if rate is None:
            carried = last is not None and last.rate_end > event.tag + NANO
            rate, rate_end = (last.rate_hz_s, last.rate_end) if last and carried else (0.0, end)
        delay_s = event.delay_s or (last.delay_s if last and event.frequency_hz is None else 0.0)
        if last is not None:
            own[-1] = last._replace(end=event.tag)
        own.append(_Line(event.tag, end, frequency_hz, rate, delay_s, rate_end))
    return [
        Uplink(*key, *list(map(np.array, zip(*own, strict=True)))[:5])
        for key, own in lines.items()
        if own
    ], orphans


class _Line(NamedTuple):
    start: int
    end: int
    frequency_hz: float
    rate_hz_s: float
    delay_s: float
    rate_end: int
