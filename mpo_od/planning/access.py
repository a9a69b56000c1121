"""When targets on the surface lie within a pointing cone (Mattei et al., section 5)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import erfa
import numpy as np
from pydantic import Field, model_validator

from mpo_od.constants import GM_EARTH
from mpo_od.environment.orbit import States
from mpo_od.environment.time import DateText, Epoch
from mpo_od.numerics.arrays import Array, dot, norm, rotate_back, unit
from mpo_od.planning.bodies import EARTH_RADII_M, Body
from mpo_od.planning.flights import MAX_PLAN_DAYS, Flight
from mpo_od.settings import Settings

STEP_S = 1.0
ALL_WINDOWS = "all windows"

_SEARCH_STEPS, _SEARCHES_AT_ONCE = 20, 50_000
_FASTEST_GROUND_M_S = 500.0
_EARTH_J2 = 1.08263e-3


class Window(Settings):
    """In the target's local solar time. It may run through midnight."""

    name: str = Field(min_length=1, max_length=100)
    from_h: float = Field(ge=0, le=24)
    to_h: float = Field(ge=0, le=24)

    def holds(self, hours: Array) -> np.ndarray:
        after, before = hours >= self.from_h, hours <= self.to_h
        return after & before if self.from_h <= self.to_h else after | before


class CircularOrbit(Settings):
    """About the Earth, from its ascending node."""

    radius_km: float = Field(ge=6450, le=1e6)
    inclination_deg: float = Field(ge=0, le=180)
    node_longitude_deg: float = Field(0.0, ge=-360, le=360)
    """East of Greenwich, at the start."""
    precesses: bool = True
    """Whether the Earth's flattening turns the plane, as it does a real orbit's."""

    def flight(self, earth: Body, epoch: Epoch, duration_s: float) -> Flight:
        greenwich = earth.to_icrf(np.zeros(1))[0, :, 0]
        node = np.arctan2(greenwich[1], greenwich[0]) + np.radians(self.node_longitude_deg)
        radius_m, tilt = 1e3 * self.radius_km, np.radians(self.inclination_deg)
        rate = np.sqrt(GM_EARTH / radius_m**3)
        flattening = 1.5 * _EARTH_J2 * (EARTH_RADII_M[0] / radius_m) ** 2 * self.precesses
        node_rate = -flattening * rate * np.cos(tilt)
        rate *= 1 + flattening * (4 * np.cos(tilt) ** 2 - 1)

        def states(times: Array) -> States:
            plane = erfa.rx(tilt, erfa.rz(node + node_rate * times, np.eye(3)))
            up, ahead, _ = erfa.rz(rate * times, plane).swapaxes(0, 1)
            return States(
                times, radius_m * up, radius_m * (rate * ahead + np.cross([0, 0, node_rate], up))
            )

        return Flight(epoch, duration_s, states)


class AccessCase(Settings):
    format_version: Literal[1] = 1
    body: Literal["mercury", "earth"] = "mercury"
    start: DateText | None = None
    days: float | None = Field(None, gt=0, le=MAX_PLAN_DAYS)
    pointing: Literal["nadir", "sun"] = "nadir"
    """With `sun`, the spacecraft faces the Sun and the instrument looks the other way."""
    cone_deg: float = Field(30.0, gt=0, le=180)
    """From the cone's axis to its edge."""
    lowest_elevation_deg: float = Field(0.0, ge=0, lt=90)
    targets: str | None = None
    windows: tuple[Window, ...] = Field(
        (Window(name="any", from_h=0, to_h=24),), min_length=1, max_length=20
    )
    earth_orbit: CircularOrbit | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.body == "earth") != bool(self.earth_orbit) or (
            self.earth_orbit and not (self.start and self.days)
        ):
            raise ValueError('body = "earth" goes with earth_orbit, start and days')
        if len({window.name for window in self.windows} - {ALL_WINDOWS}) < len(self.windows):
            raise ValueError(f"each window needs a name of its own, other than '{ALL_WINDOWS}'")
        return self


@dataclass(frozen=True)
class Access:
    """An unbroken view of one target within one window."""

    target: int
    window: str
    start_s: float
    duration_s: float
    angles_deg: tuple[float, float, float]
    """From the cone's axis: the least, the mean and the greatest."""
    distances_m: tuple[float, float, float]


def find_accesses(flight: Flight, body: Body, case: AccessCase, sites: Array) -> Iterator[Access]:
    """A coarse search with a margin finds where each target may be seen; those times are tried."""
    reach_s = STEP_S * _SEARCH_STEPS / 2
    centres = np.arange(reach_s, flight.duration_s + reach_s, 2 * reach_s)
    candidates: list[list[Array]] = [[] for _ in sites]
    for times in np.array_split(centres, 1 + len(centres) // _SEARCHES_AT_ONCE):
        view = _View(np.minimum(times, flight.duration_s), flight, body, case)
        travel_m = reach_s * (view.fastest_m_s + _FASTEST_GROUND_M_S)
        for found, site in zip(candidates, sites, strict=True):
            up = body.normals(site)
            risen = np.flatnonzero(view.craft @ up > site @ up - travel_m)
            angles, distances_m = view.sight(site, risen)
            margins = (
                np.arcsin(np.minimum(travel_m / distances_m, 1.0)) + travel_m / body.radii_m[2]
            )
            found.append(times[risen[angles < np.radians(case.cone_deg) + margins]])
    for target, (found, site) in enumerate(zip(candidates, sites, strict=True)):
        times = np.add.outer(
            np.concatenate(found), np.arange(STEP_S / 2 - reach_s, reach_s, STEP_S)
        ).ravel()
        if len(times := times[(times < flight.duration_s) & flight.covers(times)]):
            yield from _accesses(target, site, _View(times, flight, body, case), body, case)


class _View:
    """In axes fixed in the planet."""

    def __init__(self, times: Array, flight: Flight, body: Body, case: AccessCase) -> None:
        states, to_icrf = flight.states(times), body.to_icrf(times)
        self.times = times
        self.fastest_m_s = float(norm(states.velocities[flight.covers(times)]).max(initial=0.0))
        self.craft = rotate_back(to_icrf, states.positions)
        self.sun = rotate_back(to_icrf, body.sun(times))
        self._axes = -unit(self.sun if case.pointing == "sun" else self.craft)

    def sight(self, site: Array, which: np.ndarray | slice = slice(None)) -> tuple[Array, Array]:
        """The site's angles from the cone's axis, and its distances."""
        lines = site - self.craft[which]
        distances_m = norm(lines)
        return np.arccos(np.clip(dot(lines, self._axes[which]) / distances_m, -1, 1)), distances_m


def _accesses(
    target: int, site: Array, view: _View, body: Body, case: AccessCase
) -> Iterator[Access]:
    angles, distances_m = view.sight(site)
    high = (view.craft - site) @ body.normals(site) > distances_m * np.sin(
        np.radians(case.lowest_elevation_deg)
    )
    hours = (
        12
        + (np.arctan2(site[1], site[0]) - np.arctan2(view.sun[:, 1], view.sun[:, 0])) * 12 / np.pi
    ) % 24
    for window in case.windows:
        seen = np.flatnonzero(high & (angles <= np.radians(case.cone_deg)) & window.holds(hours))
        for own in filter(
            len, np.split(seen, 1 + np.flatnonzero(np.diff(view.times[seen]) > 1.5 * STEP_S))
        ):
            spans = _spread(np.degrees(angles[own])), _spread(distances_m[own])
            yield Access(
                target, window.name, view.times[own[0]] - STEP_S / 2, STEP_S * len(own), *spans
            )


def _spread(values: Array) -> tuple[float, float, float]:
    return float(values.min()), float(values.mean()), float(values.max())


def statistics(accesses: Sequence[Access]) -> dict[str, float]:
    """Of one target in one window, or in all. Time that two windows share counts once."""
    ordered = sorted(accesses, key=lambda one: one.start_s)
    starts, lengths = np.transpose([(one.start_s, one.duration_s) for one in ordered])
    ends = np.maximum.accumulate(starts + lengths)
    firsts = np.flatnonzero(np.append(True, starts[1:] > ends[:-1]))
    visits_s = ends[np.append(firsts[1:] - 1, -1)] - starts[firsts]
    angles, distances = np.transpose(
        [(one.angles_deg, one.distances_m) for one in ordered], (1, 2, 0)
    )
    revisits_h = np.diff(starts[firsts]) / 3600 if len(firsts) > 1 else np.full(1, np.nan)
    return {
        "visits": len(firsts),
        "total_s": visits_s.sum(),
        "mean_duration_s": visits_s.mean(),
        "least_angle_deg": angles[0].min(),
        "mean_angle_deg": np.average(angles[1], weights=lengths),
        "least_distance_km": distances[0].min() / 1e3,
        "mean_distance_km": np.average(distances[1], weights=lengths) / 1e3,
        "greatest_distance_km": distances[2].max() / 1e3,
        "median_revisit_h": float(np.median(revisits_h)),
        "longest_revisit_h": revisits_h.max(),
    }
