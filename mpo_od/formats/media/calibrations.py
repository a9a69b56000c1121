"""Media calibrations as files hold them: the DSN's cards, and series of measurements."""

import re
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from mpo_od.constants import HOUR, YEAR
from mpo_od.environment.time_tags import NANO, Tags, nanoseconds
from mpo_od.numerics.arrays import Array, Mask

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
_SEASONAL_S = YEAR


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

    def covers(self, tags: Tags) -> Mask:
        later = np.searchsorted(self.tags, tags)
        before, after = (self.tags[np.clip(k, 0, len(self.tags) - 1)] for k in (later - 1, later))
        near = np.minimum(np.abs(tags - before), np.abs(tags - after)) <= _HELD_S * NANO
        return near | ((before < after) & (after - before <= _LONGEST_GAP_S * NANO))

    def at(self, tags: Tags) -> Array:
        return np.interp(tags - self.tags[0], self.tags - self.tags[0], self.values)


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

    def between(self, first: int, last: int) -> Self:
        """What an arc needs, with one series for each quantity and site."""
        margin, parts = (
            nanoseconds(_LONGEST_GAP_S),
            dict[tuple[Quantity, str], list[tuple[Tags, Array]]](),
        )
        for one in self.samples:
            if (own := (one.tags > first - margin) & (one.tags < last + margin)).any():
                parts.setdefault((one.quantity, one.site), []).append(
                    (one.tags[own], one.values[own])
                )
        samples = []
        for key, own_parts in parts.items():
            tags, values = map(np.concatenate, zip(*own_parts, strict=True))
            tags, firsts = np.unique(tags, return_index=True)
            samples.append(Samples(*key, tags, values[firsts]))
        return type(self)(
            [card for card in self.cards if card.end > first and card.start < last],
            samples,
            self.kinds(),
        )


def sites_of(station: str) -> tuple[str, ...]:
    """The station, and its complex if it is the DSN's."""
    found = re.fullmatch(r"DSS-([1-6])\d", station)
    return (station, ("C10", "C40", "C60")[(int(found[1]) - 1) // 2]) if found else (station,)
