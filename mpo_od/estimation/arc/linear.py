"""An arc linearised about one orbit: whitened columns, residuals, and the local least squares."""

import copy
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from mpo_od.dynamics.forces.gravity import Gravity, point_mass
from mpo_od.dynamics.mesh import NODES
from mpo_od.dynamics.trajectory import Trajectory
from mpo_od.environment.orbit import States
from mpo_od.estimation.arc.design import ArcDesign, Columns
from mpo_od.estimation.arc.jumps import Jumps
from mpo_od.estimation.arc.markov import Markov
from mpo_od.estimation.arc.model import ArcModel
from mpo_od.estimation.arc.noise_model import UNSOLVED
from mpo_od.estimation.arc.process_noise import NoiseFilter
from mpo_od.estimation.arc.weights import Weights
from mpo_od.modelling.parameters import named, pick
from mpo_od.numerics import blas
from mpo_od.numerics.arrays import Array, Mask, norm
from mpo_od.tracking.observables.base import Computed


@dataclass(frozen=True)
class LocalSolution:
    """The QR solution for the local parameters, their priors being extra rows."""

    basis: Array
    triangle: Array
    step: Array
    misfits: Array
    """What the step leaves of the rows, and then of the priors."""
    chi_square: float


class LinearArc:
    def __init__(
        self,
        model: ArcModel,
        values: Mapping[str, float],
        trajectory: Trajectory,
        computed: Computed,
        weights: Weights,
        twin: "LinearArc | None" = None,
    ) -> None:
        """`twin` is the same linearisation with other weights, whose work is not done again."""
        self.model, self.values, self.trajectory = model, dict(values), trajectory
        self.computed, self.weights = computed, weights
        dynamics, tracking = model.dynamics, model.tracking
        self.sigmas = model.noise.sigmas(weights.levels) * weights.scales[tracking.stretches]
        self.prior_sigmas = model.noise.prior_sigmas(weights.levels)
        self._forces, manoeuvres = dynamics.forces, dynamics.manoeuvres
        pulses = dict(zip(manoeuvres.times, manoeuvres.pulses(values), strict=True))
        self.as_range_rate: Array = twin.as_range_rate if twin else model.as_range_rate(computed)
        self.on_rows = on_rows = weights.factors / self.sigmas
        runs = tracking.smooth_runs if model.setup.settings.compress else np.arange(len(on_rows))
        if twin is None:
            self.design: ArcDesign = ArcDesign(
                trajectory, dynamics.propagator(self.values), computed, on_rows, runs
            )
            self.residuals: Array = (
                np.zeros(len(on_rows))  # what the rough orbit leaves is no error of the data
                if dynamics.nominal
                else tracking.residuals(computed, values) + self.design.across(trajectory)
            )
            jumps = Jumps(trajectory, pulses, model.roles.local.names + model.roles.own_names)
            self._jump_names: tuple[str, ...] = jumps.names
            self._jumps: Columns = self.design.jump_columns(jumps)
            self._densities: dict[str, Array] = model.noise.densities(
                self.design.nodes, None if dynamics.nominal else model.stage.unsolved_degree
            )
            self._processes: list[Markov] = list(model.noise.processes(self.design, computed))
        else:
            self.design, self._jump_names, self._jumps = (
                twin.design.reweighted(on_rows),
                twin._jump_names,
                twin._jumps,
            )
            self._densities, self._processes = twin._densities, twin._processes
            self.residuals = twin.residuals
        processes = [one.scaled(weights.scales[tracking.stretches]) for one in self._processes]
        densities = self._densities | model.noise.of_impulses(self.design, weights.impulses)
        self.filter = NoiseFilter(self.design, densities, processes, weights.levels)
        compressed = self.design.compression @ self.residuals
        unfittable = on_rows * self.residuals - compressed @ self.design.compression / on_rows
        self._unfittable = unfittable @ unfittable
        self.innovations, self.foreseen_end = self.filter.innovations(compressed, closed=True)
        self.local = self.columns(model.roles.local.names)

    @cached_property
    def finest(self) -> Mask:
        """The Doppler, which is the first to feel an error. Everything if there is none."""
        doppler = self.model.tracking.kinds == "doppler"
        return doppler if doppler.any() else ~doppler

    def reweighted(self, weights: Weights) -> "LinearArc":
        return LinearArc(self.model, self.values, self.trajectory, self.computed, weights, self)

    def for_normals(self) -> "LinearArc":
        """Without the noise that stands for what they solve for."""
        if UNSOLVED not in self._densities:
            return self
        return self.reweighted(
            replace(self.weights, levels={**self.weights.levels, UNSOLVED: -np.inf})
        )

    def with_field_error(self, error: Array | None) -> "LinearArc":
        """As if GM and the coefficients were off by `error`, to first order."""
        if error is None:
            return self
        arc, nodes = self.model.dynamics.arc, self.design.nodes
        gm, degree = arc.field.gm_m3_s2, math.isqrt(len(error) + 3) - 1
        field = arc.field.to_degree(degree).with_parameters(np.append(gm, error[1:]))
        forcing = Gravity().on(replace(arc, field=field)).acceleration(nodes, self.values)
        forcing += (error[0] / gm - 1) * point_mass(gm, nodes.positions)[0]
        twin = copy.copy(self)
        twin.residuals = self.residuals - self.design.effect(forcing.reshape(-1, 3 * NODES))
        return twin.reweighted(self.weights)

    def columns(self, names: Sequence[str], every_edge: bool = True) -> Columns:
        """Whitened columns, summed by name: two models may share a parameter."""
        places, edges = (
            {name: place for place, name in enumerate(names)},
            slice(0 if every_edge else -1, None),
        )
        whole = Columns(
            np.zeros((len(self.innovations), len(names))),
            np.zeros((len(self.design.edges[edges]), 6, len(names))),
        )
        written = np.zeros(len(names), dtype=bool)

        def add(own_names: Sequence[str], columns: Columns) -> None:
            taken = [k for k, name in enumerate(own_names) if name in places]
            source, target = _as_slice(taken), _as_slice([places[own_names[k]] for k in taken])
            whole.rows[:, target] += columns.rows[:, source]
            whole.states[:, :, target] += columns.states[edges][:, :, source]
            written[target] = True

        for force in (force for force in self._forces if not places.keys().isdisjoint(force.names)):
            own = slice(first := places.get(force.names[0], 0), first + len(force.names))
            # Thousands, so no copy is made.
            if tuple(names[own]) == force.names and not written[own].any():
                self.design.force_columns(
                    force,
                    self.filter.matrices,
                    Columns(whole.rows[:, own], whole.states[:, :, own]),
                )
                written[own] = True
            else:
                add(force.names, self.design.force_columns(force, self.filter.matrices))
        if not places.keys().isdisjoint(self._jump_names):
            compressed = replace(self._jumps, rows=self.design.compression @ self._jumps.rows)
            add(self._jump_names, self.filter.whiten(compressed))
        if direct := tuple(name for name in self.computed.partials if name in places):
            partials = np.column_stack([self.computed.partials[name] for name in direct])
            add(direct, self.filter.whiten(self.design.direct_columns(partials)))
        return whole

    @cached_property
    def solution(self) -> LocalSolution:
        return self.solve()

    def solve(self, prior_weight: float = 1.0) -> LocalSolution:
        prior = self.model.roles.local
        weights = prior_weight / self.prior_sigmas
        basis, triangle = scipy.linalg.qr(
            np.vstack([self.local.rows, np.diag(weights)]), mode="economic", check_finite=False
        )
        wanted = np.append(
            self.innovations, weights * (prior.values - pick(self.values, prior.names))
        )
        explained = basis.T @ wanted
        misfits = wanted - basis @ explained
        step = scipy.linalg.solve_triangular(triangle, explained, check_finite=False)
        return LocalSolution(basis, triangle, step, misfits, self._unfittable + misfits @ misfits)

    def largest_shift_m(self, solution: LocalSolution) -> float:
        """How far a solution moves the orbit about which the arc is linearised."""
        if len(times := self.model.dynamics.waypoint_times):
            moved = self.waypoints(solution.step, self.noise_of(solution)[0])
            return float(norm(moved.positions - self.trajectory.positions(times)).max())
        jumps, forcing = self._change(solution.step)
        shifts = self._jumps.states @ jumps + self.design.displacements(forcing)
        return float(norm(shifts[:, :3]).max())

    def waypoints(self, step: Array, noise: Array) -> States:
        """After a step of the local parameters, and with this acceleration at the nodes."""
        times, (jumps, forcing) = self.model.dynamics.waypoint_times, self._change(step)
        shifts = self._jumps.states @ jumps + self.design.displacements(
            forcing + noise, closed=True
        )
        at_edges = shifts[np.searchsorted(self.design.edges, times)]
        return States.of(times, self.trajectory.states(times).vectors + at_edges)

    def noise_of(self, solution: LocalSolution) -> tuple[Array, Array | float]:
        """See `NoiseFilter.fitted_noise`."""
        return self.filter.fitted_noise(solution.misfits[: len(self.innovations)])

    def postfit_sigmas(self, solution: LocalSolution) -> Array:
        """Each residual, over its sigma, after the local parameters and all the filter's noise."""
        noise, errors = self.noise_of(solution)
        return (self.residuals - self.effect(solution.step, noise) - errors) / self.sigmas

    def effect(self, step: Array, noise: Array) -> Array:
        """On each observation, of a step of the local parameters and an acceleration at
        the nodes.
        """
        jumps, forcing = self._change(step)
        fitted = self._jumps.rows @ jumps + self.design.effect(forcing + noise, closed=True)
        for name, own in zip(self.model.roles.local.names, step, strict=True):
            if name in self.computed.partials:
                fitted += own * self.computed.partials[name]
        return fitted

    def step_for(self, errors: Array) -> Array:
        """Of the local parameters, that best explains these errors of the observations."""
        innovations = self.filter.innovations(self.design.compression @ errors)[0]
        return scipy.linalg.solve_triangular(
            self.solution.triangle, self.imitated_by_locals(innovations)
        )

    def scatter(self, residual_sigmas: Array) -> tuple[Array, Array]:
        """By stretch: the weighted sum of squared residuals, and what it should be."""
        stretches = self.model.tracking.stretches
        squares = np.bincount(stretches, (self.weights.factors * residual_sigmas) ** 2).astype(
            float
        )
        return squares, np.bincount(stretches, self.weights.kept) - self.absorbed_by_stretch()

    @cached_property
    def leverages(self) -> Array:
        """The share of each compressed row that the local parameters and the noise take."""
        by_locals = self.filter.white_errors(self.solution.basis[: len(self.innovations)])
        return 1 - self.filter.error_variances() + np.sum(by_locals**2, axis=1)

    def projected(self, values: Array) -> Array:
        """The part of weighted values, one for each observation, that the compressed rows hold."""
        return (
            self.design.compression
            @ (values / self.on_rows)
            @ self.design.compression
            / self.on_rows
        )

    def absorbed_by_stretch(self) -> Array:
        """How many degrees of freedom the local parameters and the noise take from each stretch."""
        compression = self.design.compression
        stretches = self.model.tracking.stretches[compression.indices[compression.indptr[:-1]]]
        return np.bincount(stretches, self.leverages).astype(float)

    def imitated_by_locals(self, rows: Array) -> Array:
        """The part of whitened columns that the local ones span, in their orthonormal basis."""
        return self.solution.basis[: len(rows)].T @ rows

    def eliminate_locals(self, rows: Array, imitated: Array) -> Array:
        """The rest of the columns. The local parameters' priors add a row each."""
        basis = self.solution.basis
        reduced = np.empty((len(basis), rows.shape[1]))
        reduced[: len(rows)], reduced[len(rows) :] = rows, 0.0
        blas.add_product(reduced, basis, imitated, -1.0)
        return reduced

    def _change(self, step: Array) -> tuple[Array, Array]:
        """Of the jumps' parameters, and of the acceleration at the nodes."""
        steps = defaultdict(float, named(self.model.roles.local.names, step))
        forcing = np.zeros((self.design.block_count, 3 * NODES))
        for names, partials in self._local_partials:
            forcing += partials @ pick(steps, names)
        return pick(steps, self._jump_names), forcing

    @cached_property
    def _local_partials(self) -> list[tuple[tuple[str, ...], Array]]:
        local = set(self.model.roles.local.names)
        forces = [force for force in self._forces if local.intersection(force.names)]
        return [(force.names, self.design.node_partials(force)) for force in forces]


def _as_slice(places: list[int]) -> slice | list[int]:
    """A slice where the places run on, because it is many times faster to index with."""
    run = slice(places[0], places[0] + len(places))
    return run if places == list(range(run.start, run.stop)) else places
