"""An arc's noise, as a sum of variance components.

Each component has a reference size and a level: the logarithm of its variance over the reference's.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mpo_od.dynamics.forces.radiation import Radiation
from mpo_od.dynamics.mesh import NODES
from mpo_od.environment.orbit import States
from mpo_od.estimation.arc.compression import TERMS_PER_BLOCK
from mpo_od.estimation.arc.design import ArcDesign
from mpo_od.estimation.arc.dynamics import ArcDynamics
from mpo_od.estimation.arc.markov import Markov, in_lanes, knot_weights
from mpo_od.estimation.arc.observations import ArcObservations
from mpo_od.estimation.arc.unmodelled import field_noise_m2_s3
from mpo_od.estimation.parameters.priors import Prior
from mpo_od.estimation.settings import EstimationSettings
from mpo_od.numerics.arrays import Array, Mask, norm, rotate_back
from mpo_od.tracking.observables.base import Computed

Levels = Mapping[str, float]

ACCELEROMETER, UNMODELLED, FIELD, SLOW = "accelerometer", "unmodelled", "field", "slow acceleration"
COLOURED, FLICKER, ANTENNA = "coloured", "flicker", "antenna"
IMPULSES, UNSOLVED, A_PRIORI = "impulses", "unsolved field", "a priori of"
_SAMPLE_S = 10.0
_LOW_M, _LOW_M_S = 4e5, 3e3
# First guesses of what is learned but was not stated
_COLOURED_SHARE, _WET_M, _SLOW_SHARE, _UNMODELLED_M_S2 = 0.3, 5e-4, 0.1, 1e-8
_COLOURED_KNOTS, _WET_KNOTS, _SLOW_KNOTS, _ANTENNA_KNOTS = 6, 3, 3, 2
# Parameters that stand for noise, so that their a priori sigmas can be learned like any other's
_LEARNED_PRIORS = ("noise", "bias", "drift", "thermal_orbit", "thermal_change", "empirical")


class NoiseModel:
    def __init__(
        self,
        dynamics: ArcDynamics,
        tracking: ArcObservations,
        local: Prior,
        settings: EstimationSettings,
    ) -> None:
        self._dynamics, self._tracking, self._local, self._settings = (
            dynamics,
            tracking,
            local,
            settings,
        )
        self._noise, self._learned = settings.noise, settings.noise.learn
        self.references: dict[str, tuple[float, str]] = {}
        """By component: its size at level 0, and the unit of that."""

    @property
    def held(self) -> set[str]:
        """The components that are never learned."""
        return {IMPULSES, FLICKER, *self._noise.held}

    @cached_property
    def white(self) -> dict[str, tuple[Mask, Array]]:
        """By component: its observations, and their variances."""
        tracking, parts = self._tracking, {}
        for name, own in self._groups("white", by_link=True, doppler=False).items():
            parts[name] = own, tracking.sigmas[own] ** 2
            self.references[name] = (
                float(np.median(tracking.sigmas[own])),
                tracking.series[tracking.owners[own][0]].unit,
            )
        # What the wet delay does between two knots is white in Doppler. The legs' parts are
        # independent.
        for name, own in self._groups("turbulence").items() if self._wet_m else ():
            density = self._wet_m**2 / self._noise.wet_memory_s
            parts[name] = own, density * tracking.air_masses[0][own] ** 2 / tracking.counts_s[own]
            self.references[name] = float(np.sqrt(density / _SAMPLE_S)), "m/s"
        return parts

    def sigmas(self, levels: Levels) -> Array:
        if not (self._learned or self._wet_m):
            return self._tracking.sigmas
        variances = np.zeros(len(self._tracking.sigmas))
        for name, (own, part) in self.white.items():
            variances[own] += np.exp(levels.get(name, 0.0)) * part
        return np.sqrt(variances)

    @cached_property
    def priors(self) -> dict[str, Mask]:
        """By component: its local parameters."""
        stems = np.array([name.partition(".")[0] for name in self._local.names])
        groups = {
            f"{A_PRIORI} {stem}": stems == stem
            for stem in _LEARNED_PRIORS
            if self._learned and stem in stems
        }
        self.references |= {
            name: (float(self._local.sigmas[own].max()), "") for name, own in groups.items()
        }
        return groups

    def prior_sigmas(self, levels: Levels) -> Array:
        sigmas = self._local.sigmas.copy()
        for name, own in self.priors.items():
            sigmas[own] *= np.exp(levels.get(name, 0.0) / 2)
        return sigmas

    def densities(self, states: States, unsolved_degree: int | None = None) -> dict[str, Array]:
        """By component: the white acceleration that the model lacks, in m²/s³ on each axis."""
        if not self._settings.weighting.process_noise:
            return {}
        stated, field = self._settings.unmodelled, self._dynamics.arc.field
        parts = {
            name: np.full(len(states), density) for name, density in self._steady_m2_s3.items()
        }
        if constant := stated.field_kaula:
            first = stated.field_first_degree
            first = field.degree + 1 if first == "omitted" else first
            parts[FIELD] = constant**2 * field_noise_m2_s3(field, first, states)
        elif self._learned:  # the omitted degrees, at first as strong at periherm as the rest
            shape = field_noise_m2_s3(field, field.degree + 1, states)
            # One periherm serves all arcs, so that their levels can be compared.
            usual = States.of(
                np.zeros(1), np.array([[field.radius_m + _LOW_M, 0, 0, 0, _LOW_M_S, 0]])
            )
            constant = float(
                np.sqrt(
                    sum(self._steady_m2_s3.values())
                    / field_noise_m2_s3(field, field.degree + 1, usual)[0]
                )
            )
            parts[FIELD] = constant**2 * shape
        self.references[FIELD] = constant, "over n²"
        if unsolved_degree:
            shape = field_noise_m2_s3(field, unsolved_degree, states)
            parts[UNSOLVED] = self._settings.kaula.constant**2 * shape
        return parts

    def of_impulses(self, design: ArcDesign, times: Sequence[float]) -> dict[str, Array]:
        """The density with which a block holds a change of velocity."""
        if not times:
            return {}
        blocks, densities = np.searchsorted(design.edges, times) - 1, np.zeros(design.block_count)
        densities[blocks] = self._noise.impulse_m_s**2 / np.diff(design.edges)[blocks]
        return {IMPULSES: np.repeat(densities, NODES)}

    def processes(self, design: ArcDesign, computed: Computed) -> Iterator[Markov]:
        if self._settings.weighting.process_noise:
            yield from self._coloured(design)
            yield from self._flicker(design)
            yield from self._wet(design)
            yield from self._slow(design)
            yield from self._antenna(design, computed)

    def _coloured(self, design: ArcDesign) -> Iterator[Markov]:
        tracking, stated = self._tracking, self._noise.coloured_doppler_m_s
        if not (stated or self._learned):
            return
        sizes = _COLOURED_SHARE * tracking.sigmas * np.sqrt(tracking.counts_s / _SAMPLE_S)
        sizes, groups = (
            np.full(len(sizes), stated) if stated else sizes,
            self._groups(COLOURED, True),
        )
        if self._settings.weighting.estimate_pass_noise:
            groups = {COLOURED: tracking.kinds == "doppler"} if groups else {}
        self.references |= {
            name: (float(np.median(sizes[own])), "m/s") for name, own in groups.items()
        }
        values, _ = knot_weights(design.edges, design.blocks, design.middles, _COLOURED_KNOTS)
        yield from _on_doppler(
            design, groups, sizes[:, None] * values, self._noise.coloured_memory_s
        )

    def _flicker(self, design: ArcDesign) -> Iterator[Markov]:
        """Plasma and slews have power at all frequencies, and come and go with the white noise."""
        tracking, noise, doppler = self._tracking, self._noise, self._tracking.kinds == "doppler"
        if not (noise.flicker_share and doppler.any()):
            return
        counts_s = np.full(design.block_count, tracking.shortest_count_s)
        np.maximum.at(counts_s, design.blocks, tracking.counts_s)
        values, _ = knot_weights(design.edges, design.blocks, design.middles, TERMS_PER_BLOCK)
        effects = noise.flicker_share * tracking.sigmas[:, None] * values
        for process in _on_doppler(
            design, {FLICKER: doppler}, effects, noise.flicker_counts * counts_s
        ):
            yield replace(process, by_stretch=True)

    def _wet(self, design: ArcDesign) -> Iterator[Markov]:
        if self._wet_m:
            groups, (masses, growth) = self._groups("wet delay"), self._tracking.air_masses
            self.references |= dict.fromkeys(groups, (self._wet_m, "m"))
            values, rates = knot_weights(design.edges, design.blocks, design.middles, _WET_KNOTS)
            effects = self._wet_m * (masses[:, None] * rates + growth[:, None] * values)
            yield from _on_doppler(design, groups, effects, self._noise.wet_memory_s)

    def _slow(self, design: ArcDesign) -> Iterator[Markov]:
        noise, sizes = self._noise, dict[str, Array]()
        for force in self._dynamics.forces:
            if isinstance(force, Radiation) and noise.radiation_share:
                sizes[force.source] = noise.radiation_share * norm(
                    design.node_partials(force)[:, :, 0].reshape(-1, 3)
                )
                self.references[force.source] = noise.radiation_share, "of the model"
        if noise.slow_m_s2 or (self._learned and not sizes):
            usual = _SLOW_SHARE * float(np.sqrt(sum(self._steady_m2_s3.values()) / _SAMPLE_S))
            sizes[SLOW] = np.full(len(design.nodes), noise.slow_m_s2 or usual)
            self.references[SLOW] = noise.slow_m_s2 or usual, "m/s²"
        blocks = np.repeat(np.arange(design.block_count), NODES)
        for name, size in sizes.items():
            values = (
                size[:, None]
                * knot_weights(design.edges, blocks, design.nodes.times, _SLOW_KNOTS)[0]
            )
            axes = self._dynamics.arc.attitude.body_to_icrf(design.nodes)
            process = Markov.over(
                design.edges, [name] * design.block_count, noise.slow_memory_s, _SLOW_KNOTS
            )
            for axis in range(3):
                pushes = axes[:, :, axis, None] * values[:, None]
                yield replace(process, on_nodes=pushes.reshape(design.block_count, 3 * NODES, -1))

    def _antenna(self, design: ArcDesign, computed: Computed) -> Iterator[Markov]:
        """A place on the spacecraft shows in the Doppler as the spacecraft turns."""
        doppler, attitude = self._tracking.kinds == "doppler", self._dynamics.arc.attitude
        if not (size := self._noise.antenna_m * doppler.any()):
            return
        self.references[ANTENNA] = size, "m"
        axes = attitude.body_to_icrf(design.trajectory.states(computed.times.ravel()))
        per_metre = (
            rotate_back(axes, computed.gradients.reshape(-1, 3)).reshape(-1, 2, 3).sum(axis=1)
        )
        values, _ = knot_weights(design.edges, design.blocks, design.middles, _ANTENNA_KNOTS)
        for along in per_metre.T:
            effects = size * along[:, None] * values
            yield from _on_doppler(
                design, {ANTENNA: doppler}, effects, self._noise.antenna_memory_s
            )

    @property
    def _wet_m(self) -> float:
        """The stretches' own noise holds the weather too, unless that is stated."""
        guessed = self._learned and not self._settings.weighting.estimate_pass_noise
        return self._noise.wet_delay_m or _WET_M * guessed

    @cached_property
    def _steady_m2_s3(self) -> dict[str, float]:
        measured, stated = self._dynamics.readings_noise_m2_s3, self._settings.unmodelled.noise_m_s2
        guess = _UNMODELLED_M_S2 * (self._learned and not measured)
        parts = {ACCELEROMETER: measured, UNMODELLED: (stated or guess) ** 2 * _SAMPLE_S}
        self.references |= {
            name: (float(np.sqrt(part / _SAMPLE_S)), "m/s²") for name, part in parts.items()
        }
        return {name: part for name, part in parts.items() if part}

    def _groups(self, word: str, by_link: bool = False, doppler: bool = True) -> dict[str, Mask]:
        """The observations of each station, or of each of its links and kinds."""
        names = [
            None
            if doppler and one.kind != "doppler"
            else f"{word}, {one.group}" + f" {one.link}" * bool(by_link and one.link)
            for one in self._tracking.series
        ]
        return {
            name: np.array([own == name for own in names])[self._tracking.owners]
            for name in dict.fromkeys(names)
            if name
        }


def _on_doppler(
    design: ArcDesign, groups: dict[str, Mask], effects: Array, memory_s: float | Array
) -> Iterator[Markov]:
    for owners in in_lanes(design.blocks, groups, design.block_count):
        seen = np.zeros(len(effects), dtype=bool)
        for name in filter(None, set(owners)):
            seen |= groups[name] & np.array([owner == name for owner in owners])[design.blocks]
        process = Markov.over(design.edges, owners, memory_s, effects.shape[1])
        yield replace(process, on_observations=effects * seen[:, None])
