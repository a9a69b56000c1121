"""How the mission is cut into arcs."""

import math
from itertools import pairwise

from pydantic import Field

from mpo_od.arcs.data import ArcSpan
from mpo_od.constants import DAY, HOUR
from mpo_od.environment.time import DateText, Epoch
from mpo_od.settings import Settings
from mpo_od.tracking.conjunctions import blackouts

MAX_DAYS = 7305
MAX_ARCS = 20_000

_SHORTEST_ARC_S = HOUR


class ArcSettings(Settings):
    start: DateText | None = None
    """By default, the first midnight (TDB) from the orbit's epoch."""
    days: float = Field(30, ge=_SHORTEST_ARC_S / DAY, le=MAX_DAYS)
    length_h: float = Field(24, ge=_SHORTEST_ARC_S / HOUR, le=240)
    end_at_conjunctions: bool = True
    """Move the nearest arc boundaries to the edges of each solar blackout."""

    @property
    def count(self) -> int:
        """The last arc takes what is left, and a scrap joins the one before."""
        return max(
            math.floor((self.days * DAY - _SHORTEST_ARC_S) / (self.length_h * HOUR) + 1e-9) + 1, 1
        )

    def boundaries(self) -> list[float]:
        return [*(k * self.length_h * HOUR for k in range(self.count)), self.days * DAY]


def plan_arcs(settings: ArcSettings, start: Epoch, exclusion_radii: float) -> list[ArcSpan]:
    boundaries = settings.boundaries()
    if settings.end_at_conjunctions:
        for dark in blackouts(start, boundaries[-1], exclusion_radii):
            boundaries = _fitted_to(boundaries, *dark, settings.length_h * HOUR)
    return spans_between(start, boundaries)


def spans_between(start: Epoch, boundaries: list[float]) -> list[ArcSpan]:
    return [
        ArcSpan(k, start + first, last - first)
        for k, (first, last) in enumerate(pairwise(boundaries))
    ]


def _fitted_to(
    boundaries: list[float], dark_from: float, dark_to: float, length_s: float
) -> list[float]:
    """Give a blackout arcs of its own.

    An arc that is mostly dark has desaturations that no data see, and tens of metres of radial
    error. Its few hours of data serve better at the end of a neighbour.
    """
    if dark_to - dark_from < length_s / 2:
        return boundaries
    last = len(boundaries) - 1
    after = last if dark_to == boundaries[-1] else min(round(dark_to / length_s), last - 1)
    before = 0 if dark_from == 0 else max(min(round(dark_from / length_s), after - 1), 1)
    moved = boundaries.copy()
    moved[before], moved[after] = dark_from, dark_to
    in_order = before < after and all(b - a >= _SHORTEST_ARC_S for a, b in pairwise(moved))
    return moved if in_order and (moved[0], moved[-1]) == (0, boundaries[-1]) else boundaries
