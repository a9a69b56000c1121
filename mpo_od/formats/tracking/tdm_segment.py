"""One segment of a Tracking Data Message: its records by keyword, and what its metadata mean."""

import re
from collections import defaultdict
from decimal import Decimal, localcontext
from itertools import pairwise

import numpy as np

from mpo_od.environment.stations import STATIONS, plain_name
from mpo_od.environment.time_tags import NANO, Tags, nanoseconds
from mpo_od.errors import InputError
from mpo_od.formats.ccsds.segments import Segment
from mpo_od.formats.fills import is_fill
from mpo_od.formats.media.calibrations import site_name
from mpo_od.formats.tracking import tdm_keywords
from mpo_od.formats.tracking.tracks import Channel, Track
from mpo_od.numerics.arrays import Array, Mask
from mpo_od.remarks import remark
from mpo_od.settings import not_one_of
from mpo_od.tracking.series import RadioKind

_TO_END_OF_COUNT = {"START": 1.0, "MIDDLE": 0.5, "END": 0.0}
_LONGEST_DELAY_S, _LONGEST_COUNT_S = 0.1, 86_400.0


class TdmSegment:
    def __init__(self, segment: Segment) -> None:
        self.segment, self.metadata, self.place = segment, segment.metadata, segment.place
        parts = defaultdict[str, list[tuple[Tags, Array]]](list)
        self._phases = defaultdict[str, list[str]](list)
        for rows in segment.rows():
            tags, values = segment.tags(rows), segment.values(rows, 1)[:, 0]
            spellings = dict.fromkeys(rows.keywords)
            words = np.array(rows.keywords) if len(spellings) > 1 else None
            for spelling in spellings:
                if (keyword := spelling.upper()) not in tdm_keywords.DATA:
                    line = rows.lines[rows.keywords.index(spelling)]
                    raise InputError(
                        f"{segment.path}, line {line}: the keyword "
                        f"{not_one_of(keyword, tdm_keywords.DATA)}"
                    )
                own = slice(None) if words is None else words == spelling
                parts[keyword].append((tags[own], values[own]))
                if "PHASE_CT" in keyword:  # its digits are more than a double holds
                    self._phases[keyword] += np.array(rows.numbers[0], object)[own].tolist()
        self.columns: dict[str, tuple[Tags, Array]] = {
            keyword: (
                np.concatenate([one[0] for one in own]),
                np.concatenate([one[1] for one in own]),
            )
            for keyword, own in parts.items()
        }
        self.path = self.path_of("PATH")

    def path_of(self, keyword: str) -> list[str]:
        text = self.metadata.text(keyword)
        path = [number.strip() for number in text.split(",") if number.strip()]
        if not set(path) <= set("12345"):
            raise InputError(f"{self.place}: {keyword} = {text} must list participants 1 to 5")
        return path

    def participant(self, number: str) -> str:
        if not (name := self.metadata.text(f"PARTICIPANT_{number}")):
            raise InputError(f"{self.place}: PARTICIPANT_{number} is used but not named")
        return name.upper()

    def station(self, number: str) -> str:
        return plain_name(self.participant(number))

    def media_ends(self) -> tuple[str, str]:
        """Where media were measured, and toward which spacecraft if one is named.

        The site is the path's receiver, or else the participant on the ground.
        """
        order = dict.fromkeys([*self.path[-1:], *(self.path or "12345")])
        names = [self.participant(k) for k in order if f"PARTICIPANT_{k}" in self.metadata]
        on_ground = [
            name
            for name in names
            if site_name(name) in STATIONS or re.fullmatch(r"DSS-\d+|C\d0", site_name(name))
        ]
        site = next(iter(on_ground or names), None) or self.participant("1")
        others = (name for name in names if name not in (site, *on_ground))
        return site_name(site), next(others, "")

    def phase_rates(self, keyword: str) -> tuple[Tags, Array, Array]:
        """The end, the length and the mean frequency of each step from one count to the next."""
        tags, values = self.columns[keyword]
        known = np.flatnonzero(~(is_fill(values) & (values < 0)))
        tags, firsts = np.unique(tags[known], return_index=True)
        words = self._phases[keyword]
        with localcontext(prec=50):
            cycles = [Decimal(words[k].lower().replace("d", "e")) for k in known[firsts].tolist()]
            steps = np.array([float(later - earlier) for earlier, later in pairwise(cycles)])
        counts_s = np.diff(tags) / NANO
        for name in ("INTEGRATION_INTERVAL", "INTEGRATION_REF"):  # a count is of an instant
            self.metadata.text(name)
        # The count may have started again in a gap.
        joined = counts_s < 1.5 * np.median(counts_s) if len(steps) else np.zeros(0, dtype=bool)
        return tags[1:][joined], counts_s[joined], (steps / counts_s)[joined]

    def band(self, way: str) -> str:
        return self.metadata.text(f"{way}_BAND", "?").capitalize().replace("/", "-")

    def channel(self, kind: RadioKind, path: list[str]) -> Channel:
        sender, receiver = map(self.station, path[::2])
        partner, link = (
            None if sender == receiver else sender,
            f"{self.band('TRANSMIT')}/{self.band('RECEIVE')}",
        )
        delay_s = self.delay("TRANSMIT", path[0])
        return Channel(kind, self.participant(path[1]), receiver, partner, link, delay_s)

    def track(self, channel: Channel, tags: Tags, values: Array) -> Track:
        """With its times at the antenna, at the end of each count."""
        count_s = shift_s = 0.0
        if channel.kind == "doppler":
            count_s = self.metadata.number("INTEGRATION_INTERVAL")
            if not 1e-3 <= count_s <= _LONGEST_COUNT_S:
                raise InputError(
                    f"{self.place}: Doppler needs an INTEGRATION_INTERVAL of 1 ms to 1 day"
                )
            shift_s = (
                count_s
                * _TO_END_OF_COUNT[self.segment.choice("INTEGRATION_REF", tuple(_TO_END_OF_COUNT))]
            )
        tags = self.at_antenna(tags + nanoseconds(shift_s))
        return Track(channel, self.place, tags, np.full(len(tags), count_s), values, 0 * values)

    def at_antenna(self, tags: Tags) -> Tags:
        self.segment.choice("TIMETAG_REF", ("RECEIVE",), "RECEIVE")
        return tags - nanoseconds(self.delay("RECEIVE", (self.path or self.path_of("PATH_1"))[-1]))

    def turnaround(self) -> float | None:
        upper, lower = (
            self.metadata.number(f"TURNAROUND_{part}") for part in ("NUMERATOR", "DENOMINATOR")
        )
        if (upper or lower) and not (upper > 0 and lower > 0):
            raise InputError(
                f"{self.place}: TURNAROUND_NUMERATOR and TURNAROUND_DENOMINATOR must both be "
                "positive"
            )
        return upper / lower if upper else None

    def correction(self, name: str) -> float:
        """What is still to be added."""
        value = self.metadata.number(f"CORRECTION_{name}")
        return value and value * (self.segment.choice("CORRECTIONS_APPLIED", ("YES", "NO")) == "NO")

    def delay(self, way: str, number: str) -> float:
        delay_s = self.metadata.number(keyword := f"{way}_DELAY_{number}")
        self.possible(keyword, np.array([delay_s]), _LONGEST_DELAY_S, "s")
        return delay_s

    def possible(self, keyword: str, values: Array, limit: float, unit: str) -> Mask:
        """Which values can be right. If most cannot, their unit is wrong."""
        plain = np.abs(values[~is_fill(values)])
        if len(plain) and (size := np.median(plain)) > limit:
            raise InputError(
                f"{self.place}: {keyword} is about {size:.3g}, which cannot be in {unit}"
            )
        return (np.abs(values) <= limit) & ~(is_fill(values) & (values < 0))

    def check_span(self) -> None:
        start, stop = (self.segment.date(f"{edge}_TIME") for edge in ("START", "STOP"))
        for tags, _ in self.columns.values():
            if (
                tags.min() < (start or tags.min()) - NANO
                or tags.max() > (stop or tags.max()) + NANO
            ):
                remark(
                    f"{self.place}: records outside START_TIME to STOP_TIME are used like the "
                    "others"
                )
        listed = {word.strip().upper() for word in self.metadata.text("DATA_TYPES").split(",")}
        if absent := sorted(listed - {"", *self.columns}):
            remark(
                f"{self.place}: DATA_TYPES lists {', '.join(absent)[:200]}, which it does not hold"
            )
