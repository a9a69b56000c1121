"""Two-way Doppler: the change of the round trip over a count, as a mean range rate."""

from dataclasses import dataclass, replace

import numpy as np

from mpo_od.constants import SPEED_OF_LIGHT
from mpo_od.dynamics.trajectory import Trajectory
from mpo_od.environment.stations import Station
from mpo_od.numerics.arrays import Array, dot, norm
from mpo_od.tracking.light_time import Link, RoundTrips

KA_DOWNLINK_HZ = 32.0e9


@dataclass(frozen=True)
class DopplerSeries:
    """One station's counts in one arc."""

    station: Station
    end_times: Array
    """When each count ends: the station's TT less the calendar date of the arc's TDB epoch."""
    counts_s: Array
    range_rates_m_s: Array
    """Positive when the orbiter recedes."""
    sigmas_m_s: Array

    def __len__(self) -> int:
        return len(self.end_times)


@dataclass(frozen=True)
class Computed:
    """Modelled observations. Each depends on the orbiter's position at two instants."""

    values: Array
    times: Array
    """Shape (observations, 2), the earlier instant first."""
    gradients: Array
    """The derivatives by those positions, shape (observations, 2, 3)."""
    positions: Array
    """The positions themselves."""
    moved_m: float = 0.0
    """How far they are, at most, from those for which the light times were solved."""

    def moved_to(self, trajectory: Trajectory) -> "Computed":
        """The observations of a nearby orbit, to first order: good to 1 nm/s for each metre."""
        positions = trajectory.positions(self.times.ravel()).reshape(self.positions.shape)
        shifts = positions - self.positions
        values = self.values + dot(self.gradients, shifts).sum(axis=1)
        return replace(
            self, values=values, positions=positions, moved_m=self.moved_m + norm(shifts).max()
        )


class DopplerModel:
    def __init__(self, link: Link, end_times: Array, counts_s: Array) -> None:
        self._link, self._counts_s = link, counts_s
        # Back-to-back counts share a boundary, whose light time is solved once.
        boundaries = np.column_stack([end_times - counts_s, end_times])
        self._tags, inverse = np.unique(boundaries, return_inverse=True)
        self._boundaries = inverse.reshape(-1, 2)
        self._to_tdb = link.ground.tdb_minus_tt(self._tags)[:, 0]

    def round_trips(self, trajectory: Trajectory) -> RoundTrips:
        return self._link.round_trips(trajectory.states, self._tags, self._to_tdb)

    def at_boundaries(self, values: np.ndarray) -> np.ndarray:
        """Spread one value a round trip over the start and the end of each count."""
        return values[self._boundaries]

    def range_rates(self, trips: RoundTrips) -> Array:
        coarse, fine = self.at_boundaries(trips.coarse_m), self.at_boundaries(trips.fine_m)
        return (np.diff(coarse) + np.diff(fine))[:, 0] / (2 * self._counts_s)

    def compute(self, trajectory: Trajectory) -> Computed:
        trips = self.round_trips(trajectory)
        weights = np.array([-0.5, 0.5]) / self._counts_s[:, None]
        gradients = self.at_boundaries(trips.gradient()) * weights[:, :, None]
        times, positions = trips.bounce_times, trajectory.positions(trips.bounce_times)
        return Computed(
            self.range_rates(trips),
            self.at_boundaries(times),
            gradients,
            self.at_boundaries(positions),
        )


def range_rate_of(doppler_hz: float) -> float:
    """The range rate that shifts the two-way Ka-band downlink by `doppler_hz`."""
    return SPEED_OF_LIGHT * doppler_hz / (2 * KA_DOWNLINK_HZ)
