"""One arc's observations, and their model as a function of the orbit."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mpo_od.arcs.data import ArcData
from mpo_od.environment.orbit import Orbit
from mpo_od.errors import EstimationError
from mpo_od.estimation.setup import GlobalEstimate, Setup
from mpo_od.modelling.model import ArcContext
from mpo_od.modelling.parameters import Values
from mpo_od.numerics.arrays import Array, Indices, Mask
from mpo_od.tracking.network import Network
from mpo_od.tracking.observables.base import Computed
from mpo_od.tracking.observables.radio import Doppler
from mpo_od.tracking.plasma import without_plasma
from mpo_od.tracking.series import ON_BOARD, Series
from mpo_od.tracking.visibility import air_masses, light_time_s

_FEWEST_IN_A_STRETCH = 12


class ArcObservations:
    """The arrays hold all the series, one after the other."""

    def __init__(
        self, data: ArcData, setup: Setup, estimate: GlobalEstimate, arc: ArcContext
    ) -> None:
        self.series, self._ephemeris = without_plasma(data.tracking), arc.ephemeris
        self.owners = np.repeat(np.arange(len(self.series)), [len(one) for one in self.series])
        """The number of each observation's series."""
        self.stretches = self.owners
        """The number of each observation's stretch, in which the noise is taken as steady."""
        if (weighting := setup.settings.weighting).estimate_pass_noise:
            starts = np.concatenate(
                [_stretch_starts(one, 60 * weighting.steady_min) for one in self.series]
            )
            self.stretches = np.cumsum(starts) - 1
        self.observed = np.concatenate([one.values for one in self.series])
        self.counts_s = np.concatenate([one.counts_s for one in self.series])
        self.kinds = np.array([one.kind for one in self.series])[self.owners]
        self.sigmas = np.concatenate(
            [estimate.noise_scales.get(one.group, 1.0) * one.sigmas for one in self.series]
        )
        if not (np.isfinite(self.observed).all() and (self.sigmas > 0).all()):
            raise EstimationError(
                "its tracking holds a value that is not a number, or a sigma that is not positive"
            )
        network = Network(arc, setup.physics.earth, setup.models)
        self.observables = [network.observable(one, k) for k, one in enumerate(self.series)]
        self.reusable = all(observable.reusable for observable in self.observables)
        self.parameters = list(
            {one.name: one for model in self.observables for one in model.all_parameters}.values()
        )

    @cached_property
    def shortest_count_s(self) -> float:
        return min(
            (one.counts_s.min() for one in self.series if one.kind == "doppler"), default=np.inf
        )

    @cached_property
    def air_masses(self) -> tuple[Array, Array]:
        """For Doppler: the wet delay over that at the zenith, as the mean of both legs, and its
        rate.
        """
        parts = [
            air_masses(model.link, one.end_times - one.counts_s / 2)
            if isinstance(model, Doppler)
            else np.zeros((2, len(one)))
            for one, model in zip(self.series, self.observables, strict=True)
        ]
        masses, rates = np.hstack(parts)
        return masses, rates

    @property
    def smooth_runs(self) -> Indices:
        """Observations with the same number may be compressed together."""
        smooth = np.array([observable.smooth for observable in self.observables])[self.owners]
        return np.where(smooth, self.stretches, self.stretches[-1] + np.cumsum(~smooth))

    def compute(self, orbit: Orbit, values: Values) -> Computed:
        return Computed.joined([model.evaluate(orbit, values) for model in self.observables])

    def residuals(self, computed: Computed, values: Values) -> Array:
        return self.observed - computed.with_parameters(values)

    def during(self, spans: Sequence[tuple[float, float]]) -> Mask:
        """The observations that left the orbiter within any of the spans."""
        inside = np.zeros(len(self.observed), dtype=bool)
        if spans:
            ends = np.concatenate([one.end_times for one in self.series])
            on_ground = np.array([one.station != ON_BOARD for one in self.series])[self.owners]
            ends = ends - on_ground * light_time_s(self._ephemeris, ends)
            starts = ends - self.counts_s
            for first, last in spans:
                inside |= (ends > first) & (starts < last)
        return inside


def _stretch_starts(series: Series, steady_s: float) -> Mask:
    """Doppler is cut at each pause, and into equal parts of about `steady_s` between pauses."""
    starts = np.zeros(len(series), dtype=bool)
    if series.kind == "doppler":
        pauses = 1 + np.flatnonzero(np.diff(series.end_times) > steady_s / 2)
        for run in np.split(np.arange(len(series)), pauses):
            parts = min(
                round(np.ptp(series.end_times[run]) / steady_s), len(run) // _FEWEST_IN_A_STRETCH
            )
            starts[[part[0] for part in np.array_split(run, max(parts, 1))]] = True
    starts[0] = True
    return starts
