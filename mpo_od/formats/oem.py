"""CCSDS Orbit Ephemeris Messages."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ccsds_ndm
import numpy as np

from mpo_od.environment.orbit import States
from mpo_od.environment.time import TIME_SCALES, Epoch
from mpo_od.environment.time_tags import Tags, offsets, parse_tags
from mpo_od.errors import InputError
from mpo_od.formats.ccsds import Segment, parse_message, require_keyword, write_message
from mpo_od.formats.text import collector_paused

# NAIF's planetary frame, which files call J2000 or EME2000, is the ICRF.
_ICRF_NAMES = ("ICRF", "ICRF1", "ICRF2", "ICRF3", "EME2000", "J2000")
_CENTRES = {
    "MERCURY": ("MERCURY", "MERCURY BARYCENTER", "199", "1"),
    "VENUS": ("VENUS", "VENUS BARYCENTER", "299", "2"),
    "EARTH": ("EARTH", "399"),
}
_COMPONENTS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_STATES_PER_WRITE = 10_000
_SAME_STATE_M, _SAME_TIME_S = 1e-3, 1e-7


@dataclass(frozen=True)
class OrbitFile:
    """An ephemeris, with times from its earliest state, and the names that came with it."""

    epoch: Epoch
    segments: tuple[States, ...]
    """In the order of their starts. The orbit may jump from one to the next."""
    object_name: str = "MPO"
    object_id: str = "2018-080A"
    centre: str = "MERCURY"

    @property
    def states(self) -> States:
        """All in the order of time. Where segments overlap, the later one holds."""
        return States.joined(self.within(0.0, np.inf))

    def within(self, first_s: float, duration_s: float) -> list[States]:
        """The segments over a span, both its ends included, with times from its start."""
        found, last_s = [], first_s + duration_s
        followers = [*(segment.times[0] for segment in self.segments[1:]), np.inf]
        for segment, follower_s in zip(self.segments, followers, strict=True):
            end_s = last_s + _SAME_TIME_S
            end_s = follower_s - _SAME_TIME_S if follower_s < last_s - _SAME_TIME_S else end_s
            part = segment[slice(*np.searchsorted(segment.times, [first_s - _SAME_TIME_S, end_s]))]
            if (
                len(part)
                and part.times[0] < last_s - _SAME_TIME_S
                and follower_s > first_s + _SAME_TIME_S
            ):
                found.append(
                    States.of(np.clip(part.times - first_s, 0.0, duration_s), part.vectors)
                )
        return found


@collector_paused()
def read_oem(path: str | Path, centres: tuple[str, ...] = ("MERCURY",)) -> OrbitFile:
    """An ephemeris in ICRF axes. States outside the useable span are left out."""
    path = Path(path)
    message, parts = parse_message(path, ccsds_ndm.Oem, "an OEM"), []
    names = {segment.metadata.object_id.upper() for segment in message.segments}
    if len(names) > 1:
        raise InputError(
            f"{path}: it holds more than one OBJECT_ID: {', '.join(sorted(names))[:200]}"
        )
    for number, segment in enumerate(message.segments, start=1):
        place, metadata = f"{path}, segment {number}", segment.metadata
        spellings = {spelling: centre for centre in centres for spelling in _CENTRES[centre]}
        centres = (
            spellings[
                require_keyword(place, "CENTER_NAME", metadata.center_name, tuple(spellings))
            ],
        )
        require_keyword(place, "REF_FRAME", metadata.ref_frame, _ICRF_NAMES)
        scale = require_keyword(place, "TIME_SYSTEM", metadata.time_system, TIME_SCALES)
        try:
            parts += _useable_states(segment, scale)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    if not parts:
        raise InputError(f"{path}: the file holds no state")
    parts.sort(key=lambda part: part[1][0])
    epoch, first_tag = parts[0][0], parts[0][1][:1]
    start = offsets(first_tag, epoch, tdb=True)
    segments = [
        States.of(offsets(tags, epoch, tdb=True) - start, table) for _, tags, table in parts
    ]
    metadata = message.segments[0].metadata
    return OrbitFile(epoch, tuple(segments), metadata.object_name, metadata.object_id, centres[0])


def write_oem(
    path: str | Path,
    segments: Iterable[tuple[Epoch, States]],
    comment: str = "",
    object_name: str = OrbitFile.object_name,
    object_id: str = OrbitFile.object_id,
) -> None:
    """In TDB, with epochs to 1 ns. XML if the name ends in .xml, or else KVN."""
    names = {"OBJECT_NAME": object_name, "OBJECT_ID": object_id}
    names |= {"CENTER_NAME": "MERCURY", "REF_FRAME": "ICRF", "TIME_SYSTEM": "TDB"}

    def part(epoch: Epoch, states: States) -> Segment:
        first, last = ((epoch + time).isoformat() for time in states.times[[0, -1]])
        span = {"START_TIME": first, "STOP_TIME": last}
        return Segment(names | span, _COMPONENTS, _rows(epoch, states))

    write_message(Path(path), "OEM", (part(*pair) for pair in segments), comment)


def _useable_states(segment: Any, scale: str) -> list[tuple[Epoch, Tags, np.ndarray]]:
    dates, metadata = segment.data.state_vector_epochs, segment.metadata
    if not dates:
        return []
    tags, table = parse_tags(dates, scale), 1e3 * segment.data.state_vector_numpy[:, :6]
    if not (finite := np.isfinite(table).all(axis=1)).all():
        raise InputError(f"the state at {dates[np.argmin(finite)]} is not a number")
    unique, firsts, which = np.unique(tags, return_index=True, return_inverse=True)
    if (other := np.abs(table - table[firsts][which]).max(axis=1) > _SAME_STATE_M).any():
        raise InputError(f"there are two different states at {dates[np.argmax(other)]}")
    for limit, sign in ((metadata.useable_start_time, 1), (metadata.useable_stop_time, -1)):
        if limit:
            inside = sign * (unique - parse_tags([limit], scale)) >= 0
            unique, firsts = unique[inside], firsts[inside]
    return [(Epoch.parse(dates[firsts[0]], scale), unique, table[firsts])] if len(firsts) else []


def _rows(epoch: Epoch, states: States) -> Iterator[tuple[str, list[float]]]:
    for first in range(0, len(states), _STATES_PER_WRITE):
        part = states[first : first + _STATES_PER_WRITE]
        for time, vector in zip(part.times.tolist(), (part.vectors / 1e3).tolist(), strict=True):
            yield (epoch + time).isoformat(), vector
