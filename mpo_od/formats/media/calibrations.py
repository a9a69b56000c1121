"""Media calibrations as files hold them: the DSN's cards, and series of measurements."""

import re
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from mpo_od.constants import HOUR, YEAR
from mpo_od.environment.stations import plain_name
from mpo_od.environment.time_tags import NANO, Tags, nanoseconds
from mpo_od.errors import InputError
from mpo_od.numerics.arrays import Array, Indices, Mask
from mpo_od.remarks import remark

Medium = Literal["dry", "wet", "ionosphere"]
Quantity = Literal["dry", "wet", "electrons", "pressure", "temperature", "humidity"]
"""Zenith delays in m; electrons along the line of sight in TECU; hPa; K; per cent."""

CARD_HZ = 2295e6
"""The frequency for which a card gives the ionosphere's delay."""

RANGES: dict[Quantity, tuple[float, float]] = {
    "dry": (1.0, 3.0), "wet": (-0.05, 1.0), "electrons": (0.0, 1e3),
    "pressure": (400.0, 1100.0), "temperature": (200.0, 340.0), "humidity": (0.0, 105.0),
}  # fmt: skip

_LONGEST_GAP_S, _HELD_S = 2 * HOUR, 0.5 * HOUR  # the second reaches back to a pass's first uplink
_LONGEST_STEP_S, _EVEN_STEPS = 36 * HOUR, 1.5  # of a series that is sparse by design, such as daily
_SEASONAL_S = YEAR
_COMPLEXES = {
    "GOLDSTONE": "C10", "CANBERRA": "C40", "MADRID": "C60",
    "GDSCC": "C10", "CDSCC": "C40", "MDSCC": "C60",
}  # fmt: skip


@dataclass(frozen=True)
class Card:
    """One command of TRK-2-23. Its values are metres."""

    medium: Medium
    kinds: tuple[str, ...]
    form: Literal["NRMPOW", "TRIG", "CONST"]
    coefficients: tuple[float, ...]
    start: int
    end: int
    site: str
    """A station, or a complex such as C10."""
    spacecraft: int | None
    place: str

    @property
    def seasonal(self) -> bool:
        return self.end - self.start > _SEASONAL_S * NANO

    def at(self, tags: Tags) -> Array:
        elapsed_s = (tags - self.start) / NANO
        if self.form != "TRIG":
            return np.polyval(
                self.coefficients[::-1], 2 * elapsed_s * NANO / (self.end - self.start) - 1
            )
        period_s, mean, *waves = self.coefficients
        phases = np.multiply.outer(
            2 * np.pi * elapsed_s / period_s, np.arange(1, len(waves) // 2 + 1)
        )
        return mean + np.cos(phases) @ waves[::2] + np.sin(phases) @ waves[1::2]


@dataclass(frozen=True)
class Samples:
    quantity: Quantity
    site: str
    tags: Tags
    values: Array
    file: str = ""
    spacecraft: str = ""
    """Toward which the electrons were counted, if that is said."""

    def covers(self, tags: Tags) -> Mask:
        """Between two values, unless that is a gap; and for half a step beside each."""
        steps_s = np.diff(self.tags) / NANO
        around_s = np.fmax(np.append(np.nan, steps_s[:-1]), np.append(steps_s[1:], np.nan))
        sparse = (steps_s <= _LONGEST_STEP_S) & ~(steps_s > _EVEN_STEPS * around_s)
        # The electrons are those toward a spacecraft, and so exist only during its passes.
        joined = (steps_s <= _LONGEST_GAP_S) | (sparse & (self.quantity != "electrons"))
        halves_s = np.pad(np.where(joined, steps_s / 2, 0.0), 1)
        reach = nanoseconds(np.maximum(np.maximum(halves_s[:-1], halves_s[1:]), _HELD_S))
        later = np.searchsorted(self.tags, tags)
        before, after = (np.clip(k, 0, len(self.tags) - 1) for k in (later - 1, later))
        return (np.abs(tags - self.tags[before]) <= reach[before]) | (
            np.abs(tags - self.tags[after]) <= reach[after]
        )

    def at(self, tags: Tags) -> Array:
        return np.interp(tags - self.tags[0], self.tags - self.tags[0], self.values)

    def __getitem__(self, selection: Indices | Mask | slice) -> Self:
        return replace(self, tags=self.tags[selection], values=self.values[selection])

    def joined(self, other: "Samples") -> Self:
        """One series. Two would zigzag where they overlap, so this one holds there.

        Electrons that one message gives in two segments add up, as the ionosphere's and the solar
        wind's do.
        """
        inside = self._holds(other.tags)
        differs = not np.allclose(self.at(other.tags[inside]), other.values[inside], 1e-6, 0.0)
        what = f"the {self.quantity} at {self.site}"
        if differs and self.quantity == "electrons" and inside.sum() > 1:
            if self.file != other.file:
                raise InputError(
                    f"{other.file}: it and {self.file} give different STEC at {self.site} for the "
                    "same time. Leave one out, or put both in one message to add them"
                )
            remark(f"{self.file}: two segments give {what} for the same time; they are added")
            tags = np.union1d(self.tags, other.tags)
            values = sum(one.at(tags) * one._holds(tags) for one in (self, other))
            return replace(self, tags=tags, values=np.asarray(values))
        if differs:
            remark(
                f"{other.file}: not used: {inside.sum()} values of {what}; {self.file} has others"
            )
        tags = np.append(self.tags, other.tags[~inside])
        return replace(self, tags=tags, values=np.append(self.values, other.values[~inside]))[
            np.unique(tags, return_index=True)[1]
        ]

    def _holds(self, tags: Tags) -> Mask:
        return self.covers(tags) & (tags >= self.tags[0]) & (tags <= self.tags[-1])


@dataclass
class Media:
    cards: list[Card] = field(default_factory=list)
    samples: list[Samples] = field(default_factory=list)

    given: frozenset[str] = frozenset()
    """The `kinds` of the whole from which this was cut."""

    def kinds(self) -> frozenset[str]:
        """Which of `troposphere`, `dated` (for it) and `ionosphere` there are."""
        names = {card.medium + " dated" * (not card.seasonal) for card in self.cards}
        names |= {f"{one.quantity} dated" for one in self.samples}
        air = {name for name in names if not name.startswith(("ionosphere", "electrons"))}
        found = {"troposphere": air, "dated": air - {"dry", "wet"}, "ionosphere": names - air}
        return frozenset(kind for kind, own in found.items() if own)

    def merged(self) -> Self:
        """With one series for each quantity, site and spacecraft."""
        series = dict[tuple[str, ...], Samples]()
        for one in self.samples:
            key = (one.quantity, one.site, one.spacecraft)
            series[key] = series[key].joined(one) if key in series else one
        return replace(self, samples=list(series.values()))

    def between(self, first: int, last: int) -> Self:
        """What an arc needs. Two values beyond each end tell a series' step there."""
        samples = []
        for one in self.merged().samples:
            earliest, latest = np.searchsorted(one.tags, [first, last]).tolist()
            samples.append(one[max(earliest - 2, 0) : latest + 2])
        cards = [card for card in self.cards if card.end > first and card.start < last]
        return type(self)(cards, samples, self.kinds())


def site_name(name: str) -> str:
    """A station's plain name, or C10, C40 or C60 in any way that a complex of the DSN is named."""
    name = plain_name(name)
    if found := re.fullmatch(r"(?:DSS|SPC|DSCC|C)-?([146]0)", name):
        return f"C{found[1]}"
    return _COMPLEXES.get(name, name)


def sites_of(station: str) -> tuple[str, ...]:
    """The station, and its complex if it is the DSN's."""
    found = re.fullmatch(r"DSS-([1-6])\d", station)
    return (station, ("C10", "C40", "C60")[(int(found[1]) - 1) // 2]) if found else (station,)
