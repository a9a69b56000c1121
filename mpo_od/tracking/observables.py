"""Doppler, range and Delta-DOR from light times (Moyer 2000, section 13).

Each observable is a weighted sum of a signal's path at two instants, so one model serves all.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mpo_od.constants import SPEED_OF_LIGHT
from mpo_od.dynamics.forces.base import Orbit
from mpo_od.numerics.arrays import Array, dot, norm
from mpo_od.tracking.light_time import Link, Paths
from mpo_od.tracking.series import Series

PathTerm = Callable[[Paths], Mapping[str, Array]]
"""Small additions to the paths: by a parameter's name, the metres that one unit of it adds."""

KNOWN = ""
"""The name under which a `PathTerm` gives what no parameter scales."""


@dataclass(frozen=True)
class Computed:
    """Modelled observations. Each depends on the orbiter's position at two instants."""

    values: Array
    """With all the parameters of `partials` at zero."""
    times: Array
    """Shape (observations, 2), the earlier instant first."""
    gradients: Array
    """The derivatives by those positions, shape (observations, 2, 3)."""
    positions: Array
    """The positions themselves."""
    partials: Mapping[str, Array] = field(default_factory=dict)
    """By the parameters that act on the signal and not on the orbit. They act linearly."""
    moved_m: float = 0.0
    """How far the positions are, at most, from those for which the light times were solved."""

    @classmethod
    def joined(cls, parts: Sequence["Computed"]) -> "Computed":
        names = dict.fromkeys(name for part in parts for name in part.partials)
        partials = {
            name: np.concatenate([part.partials.get(name, 0 * part.values) for part in parts])
            for name in names
        }
        arrays = ((part.values, part.times, part.gradients, part.positions) for part in parts)
        values, times, gradients, positions = map(np.concatenate, zip(*arrays, strict=True))
        return cls(values, times, gradients, positions, partials)

    def moved_to(self, positions_at: Callable[[Array], Array]) -> "Computed":
        """The observations of a nearby orbit, to first order: good to 1 nm/s for each metre."""
        positions = positions_at(self.times.ravel()).reshape(self.positions.shape)
        shifts = positions - self.positions
        values = self.values + dot(self.gradients, shifts).sum(axis=1)
        return replace(
            self, values=values, positions=positions, moved_m=self.moved_m + norm(shifts).max()
        )

    def with_parameters(self, departures: Mapping[str, float]) -> Array:
        terms = (departures.get(name, 0.0) * column for name, column in self.partials.items())
        return sum(terms, self.values)


class SeriesModel:
    def __init__(self, link: Link, series: Series, terms: Sequence[PathTerm] = ()) -> None:
        self._link, self._series, self._terms = link, series, terms
        # Back-to-back counts share a boundary, whose light time is solved once.
        boundaries = np.column_stack([series.end_times - series.counts_s, series.end_times])
        self.tags, inverse = np.unique(boundaries, return_inverse=True)
        self._boundaries = inverse.reshape(-1, 2)
        self._to_tdb = link.ground.tdb_minus_tt(self.tags)[:, 0]
        if series.kind == "doppler":
            self._weights = np.array([-0.5, 0.5]) / series.counts_s[:, None]
        else:
            self._weights = np.tile([0.0, 0.5 if series.kind == "range" else 1.0], (len(series), 1))

    def paths(self, orbit: Orbit) -> Paths:
        if self._series.kind == "delta-dor":
            return self._link.differences(orbit, self.tags, self._to_tdb)
        return self._link.round_trips(orbit, self.tags, self._to_tdb)

    def at_boundaries(self, values: np.ndarray) -> np.ndarray:
        """Spread one value a path over the start and the end of each count."""
        return values[self._boundaries]

    def observable(self, lengths_m: Array) -> Array:
        """What lengths of the paths add to the observations."""
        ends = self.at_boundaries(lengths_m)
        if self._series.kind == "doppler":  # the difference first, which keeps its digits
            return np.diff(ends)[:, 0] * self._weights[:, 1]
        return ends[:, 1] * self._weights[:, 1]

    def compute(self, orbit: Orbit, paths: Paths | None = None) -> Computed:
        paths, ramps = paths or self.paths(orbit), self._series.ramps
        fine_m, gradients = paths.fine_m, paths.gradients
        if ramps is not None:  # the cycles received are those sent, at the sender's frequency
            sent = self.tags - (paths.coarse_m + fine_m) / SPEED_OF_LIGHT
            fine_m = fine_m - SPEED_OF_LIGHT * ramps.lead_s(sent)
            gradients = gradients * (1 + ramps.at(sent)[0])[:, None]
        partials: dict[str, Array] = {}
        for term in self._terms:
            for name, lengths_m in term(paths).items():
                partials[name] = partials.get(name, 0.0) + self.observable(lengths_m)
        return Computed(
            self.observable(paths.coarse_m) + self.observable(fine_m) + partials.pop(KNOWN, 0.0),
            self.at_boundaries(paths.bounce_times),
            self.at_boundaries(gradients) * self._weights[:, :, None],
            self.at_boundaries(paths.positions),
            partials,
        )
