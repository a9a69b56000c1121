"""Doppler, range and Delta-DOR from light times (Moyer 2000, section 13).

Each is a weighted sum of a signal's path at two instants, so one model serves all.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from mpo_od.constants import SPEED_OF_LIGHT
from mpo_od.environment.orbit import Orbit
from mpo_od.modelling.parameters import Parameter, Values
from mpo_od.numerics.arrays import Array
from mpo_od.tracking.corrections.base import Correction
from mpo_od.tracking.light_time import Link, Paths
from mpo_od.tracking.observables.base import Computed, Observable


class RadioObservable(Observable):
    smooth = True
    share: ClassVar[float] = 0.5
    """Of the path, in the observable."""

    link: Link
    corrections: Sequence[Correction] = ()

    def prepare(self) -> None:
        # Back-to-back counts share a boundary, whose light time is solved once.
        series = self.series
        boundaries = np.column_stack([series.end_times - series.counts_s, series.end_times])
        self.tags, inverse = np.unique(boundaries, return_inverse=True)
        self._boundaries = inverse.reshape(-1, 2)
        self._to_tdb = self.link.ground.tdb_minus_tt(self.tags)[:, 0]

    @cached_property
    def weights(self) -> Array:
        """Of the paths at the start and at the end of each count."""
        return np.tile([0.0, self.share], (len(self.series), 1))

    @property
    def all_parameters(self) -> list[Parameter]:
        return [one for correction in self.corrections for one in correction.numbered]

    @property
    def reusable(self) -> bool:
        return all(correction.linear for correction in self.corrections)

    def paths(self, orbit: Orbit) -> Paths:
        return self.link.round_trips(orbit, self.tags, self._to_tdb)

    def at_boundaries(self, values: np.ndarray) -> np.ndarray:
        """Spread one value a path over the start and the end of each count."""
        return values[self._boundaries]

    def of_lengths(self, lengths_m: Array) -> Array:
        """What lengths of the paths add to the observations."""
        return self.at_boundaries(lengths_m)[:, 1] * self.share

    def evaluate(self, orbit: Orbit, values: Values, paths: Paths | None = None) -> Computed:
        paths, ramps = self.paths(orbit) if paths is None else paths, self.series.ramps
        fine_m, gradients = paths.fine_m, paths.gradients
        if ramps is not None:  # the cycles received are those sent, at the sender's frequency
            sent = self.tags - (paths.coarse_m + fine_m) / SPEED_OF_LIGHT
            fine_m = fine_m - SPEED_OF_LIGHT * ramps.lead_s(sent)
            gradients = gradients * (1 + ramps.at(sent)[0])[:, None]
        added, partials, at = np.zeros(len(self.series)), dict[str, Array](), dict[str, float]()
        for correction in self.corrections:
            own = correction.own_values({} if correction.linear else values)
            effect, columns = correction.on_observations(paths, own, self.of_lengths)
            added = added + effect
            for declared, one, column in zip(
                correction.parameters, correction.numbered, columns, strict=True
            ):
                partials[one.name] = partials.get(one.name, 0.0) + column
                at[one.name] = own[declared.name]
        return Computed(
            self.of_lengths(paths.coarse_m) + self.of_lengths(fine_m) + added,
            self.at_boundaries(paths.bounce_times),
            self.at_boundaries(gradients) * self.weights[:, :, None],
            self.at_boundaries(paths.positions),
            partials,
            at,
        )


class Doppler(RadioObservable):
    kind, unit = "doppler", "m/s"

    @cached_property
    def weights(self) -> Array:
        return np.array([-0.5, 0.5]) / self.series.counts_s[:, None]

    def of_lengths(self, lengths_m: Array) -> Array:
        # The difference first, which keeps its digits
        return np.diff(self.at_boundaries(lengths_m))[:, 0] * self.weights[:, 1]

    def rate_partials(self, orbit: Orbit, values: Values) -> dict[str, Array]:
        """A delay that grows is a Doppler shift."""
        paths, partials = self.paths(orbit), dict[str, Array]()
        for correction in (one for one in self.corrections if one.of_paths and one.parameters):
            by_path = correction.partials(paths, correction.own_values(values)).T
            for parameter, lengths_m in zip(correction.numbered, by_path, strict=True):
                mean = self.share * self.at_boundaries(lengths_m).mean(axis=1)
                partials[parameter.name] = partials.get(parameter.name, 0.0) + mean
        return partials


class Range(RadioObservable):
    kind = "range"


class DeltaDor(RadioObservable):
    kind, share = "delta-dor", 1.0

    def paths(self, orbit: Orbit) -> Paths:
        return self.link.differences(orbit, self.tags, self._to_tdb)


RADIO_OBSERVABLES = (Doppler(), Range(), DeltaDor())
RADIO_KINDS = tuple(observable.kind for observable in RADIO_OBSERVABLES)
