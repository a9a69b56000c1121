"""One arc's observations, and their model as a function of the orbit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from mpo_od.dynamics.forces.base import Orbit
from mpo_od.dynamics.planets import BETA, GAMMA, planet_partials
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.errors import EstimationError
from mpo_od.estimation.arc_data import ArcData
from mpo_od.estimation.parameters import Priors, priors_of
from mpo_od.estimation.setup import GlobalEstimate, Setup
from mpo_od.numerics.arrays import Array, Mask
from mpo_od.tracking.network import Network
from mpo_od.tracking.observables import Computed, PathTerm
from mpo_od.tracking.plasma import without_plasma
from mpo_od.tracking.series import Series
from mpo_od.tracking.terms import antenna_term, gamma_term, planets_term
from mpo_od.tracking.visibility import light_time_s

_FEWEST_IN_A_STRETCH = 50


class ArcTracking:
    """The arrays hold all the series, one after the other."""

    def __init__(
        self, data: ArcData, setup: Setup, estimate: GlobalEstimate, ephemeris: Ephemeris
    ) -> None:
        self.series, self._ephemeris = without_plasma(data.tracking), ephemeris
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
        self.kinds = np.array([one.kind for one in self.series])[self.owners]
        self.sigmas = np.concatenate(
            [estimate.noise_scales.get(one.group, 1.0) * one.sigmas for one in self.series]
        )
        if not (np.isfinite(self.observed).all() and (self.sigmas > 0).all()):
            raise EstimationError(
                "its tracking holds a value that is not a number, or a sigma that is not positive"
            )
        network = Network(ephemeris, setup.earth, _path_terms(data, setup))
        sigmas = setup.settings.priors
        self._models, self._offsets = [], dict[str, Array]()
        self.priors: Priors = {}
        for number, one in enumerate(self.series):
            self._models.append(network.model(one, f"troposphere.{number}"))
            if setup.earth.troposphere:
                self.priors |= priors_of([f"troposphere.{number}"], 0.0, sigmas.troposphere)
            if one.kind == "range":
                self._add_offset(f"range_bias.{one.station.name}", number, sigmas.range_bias_m)
            elif one.kind == "doppler" and one.partner is not None:  # two clocks' rates differ
                self._add_offset(f"three_way_bias.{number}", number, sigmas.three_way_bias_m_s)

    def compute(self, orbit: Orbit) -> Computed:
        computed = Computed.joined([model.compute(orbit) for model in self._models])
        return replace(computed, partials={**computed.partials, **self._offsets})

    def residuals(self, computed: Computed, values: Mapping[str, float]) -> Array:
        # γ and β depart from 1, and all the others from 0.
        departures = {name: values[name] - (name in (GAMMA, BETA)) for name in computed.partials}
        return self.observed - computed.with_parameters(departures)

    def during(self, spans: Sequence[tuple[float, float]]) -> Mask:
        """The observations that left the orbiter within any of the spans."""
        inside = np.zeros(len(self.observed), dtype=bool)
        if spans:
            ends = np.concatenate([one.end_times for one in self.series])
            ends = ends - light_time_s(self._ephemeris, ends)
            starts = ends - np.concatenate([one.counts_s for one in self.series])
            for first, last in spans:
                inside |= (ends > first) & (starts < last)
        return inside

    def _add_offset(self, name: str, number: int, sigma: float) -> None:
        self._offsets[name] = self._offsets.get(name, 0.0) + (self.owners == number)
        self.priors |= priors_of([name], 0.0, sigma)


def _path_terms(data: ArcData, setup: Setup) -> list[PathTerm]:
    settings, terms = setup.settings, list[PathTerm]()
    if setup.spacecraft.antenna is not None and "antenna" not in settings.ignore:
        # Its rate matters, which a line between two records of the attitude does not give well.
        attitude = CubicSpline(data.attitude.times, data.attitude.at(data.attitude.times))
        terms.append(antenna_term(setup.spacecraft.antenna, attitude))
    if settings.carries([GAMMA]):
        terms.append(gamma_term)
    if setup.dynamics.corrected_planets:
        terms.append(planets_term(planet_partials(setup.timeline), data.span.epoch))
    return terms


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
