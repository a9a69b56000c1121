"""Range for the makers of ephemerides: the central body's distance from the Earth."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpo_od.constants import SPEED_OF_LIGHT
from mpo_od.environment import kernels
from mpo_od.environment.bodies.body import Body
from mpo_od.environment.time import Epoch
from mpo_od.estimation.arc.solution import ArcSolution
from mpo_od.estimation.solution import Solution
from mpo_od.formats.table import write_table
from mpo_od.formats.tracking.normal_points import HEADING
from mpo_od.modelling.parameters import matches_any
from mpo_od.numerics.arrays import norm
from mpo_od.tracking.plasma import PLASMA_FREE

_OFFSET = "ephemeris.range"


@dataclass(frozen=True)
class _Point:
    time: Epoch
    arc: int
    correction_m: float
    sigma_m: float
    ranges: int

    def row(self, body: Body) -> list[object]:
        values = _distance_m(body, self.time), self.correction_m, self.sigma_m
        return [self.time.isoformat(3), self.arc, *values, self.ranges]


def write_normal_points(path: Path, solution: Solution, body: Body) -> None:
    """Nothing is written unless the ephemeris's offset is estimated and there is range.

    Range cannot tell a constant offset from the transponder's delay. The correction therefore holds
    the error of the stated delay of the best link, and its sigma is that of their sum.
    """
    if not matches_any(_OFFSET, solution.provenance["scenario"]["estimation"].get("solve_for", ())):
        return
    links = [name for name in solution.parameters.names if name.startswith("transponder_bias")]
    best = min(
        links,
        key=lambda name: (not name.endswith(PLASMA_FREE), not name.endswith("Ka_Ka"), name),
        default=None,
    )
    points: dict[str, _Point] = {}
    for arc in solution.arcs():
        if best and best not in arc.names:
            continue  # all that joins an arc of other links to the best one is its prior
        for point in _points_of(arc, best, body):
            time = point.time.isoformat(0)
            if earlier := points.get(time):  # a step that lies in two arcs
                point = replace(earlier, ranges=earlier.ranges + point.ranges)
            points[time] = point
    if points:
        write_table(path, HEADING, [points[time].row(body) for time in sorted(points)])


def _points_of(arc: ArcSolution, delay: str | None, body: Body) -> Iterator[_Point]:
    """One for the arc, or one for each step or knot of the offset's time basis."""
    epoch, duration_s = arc.span.epoch, arc.span.duration_s
    ranges = (series for series in arc.residuals if series.kind == "range")
    times = np.concatenate([[], *(series.end_times[series.factors > 0] for series in ranges)])
    times -= _distance_m(body, epoch + duration_s / 2) / SPEED_OF_LIGHT
    dated = [name for name in arc.names if name.startswith(f"{_OFFSET}@") and "/" in name]
    for name in dated or {_OFFSET}.intersection(arc.names):
        dates = name.partition("@")[2].split("/")
        first, last = (Epoch.parse(date) - epoch for date in dates) if dated else (0, duration_s)
        if count := int(np.count_nonzero((times >= first) & (times < last))):
            from_middle_s = (first + last - duration_s) / 2
            terms = {
                "ephemeris.rate": from_middle_s,
                "ephemeris.acceleration": from_middle_s**2 / 2,
            }
            terms |= dict.fromkeys((_OFFSET, name, delay or name), 1.0)
            weights = np.array([terms.get(parameter, 0.0) for parameter in arc.names])
            value, variance = weights @ arc.values, weights @ arc.covariance @ weights
            time = epoch + (first + last) / 2
            yield _Point(time, arc.span.index, float(value), float(np.sqrt(variance)), count)


def _distance_m(body: Body, time: Epoch) -> float:
    return float(norm(body.state_of(kernels.EARTH, time, np.zeros(1))[0, :3]))
