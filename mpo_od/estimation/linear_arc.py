"""An arc linearised about one orbit: whitened columns, residuals, and the local least squares."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.linalg.blas import dgemm

from mpo_od.dynamics.mesh import NODES
from mpo_od.dynamics.trajectory import Trajectory
from mpo_od.estimation.arc_model import ArcModel
from mpo_od.estimation.design import ArcDesign, Change, Columns
from mpo_od.estimation.parameters import STATE, named, pick, vector_names
from mpo_od.estimation.process_noise import NoiseFilter
from mpo_od.numerics.arrays import Array, norm
from mpo_od.tracking.doppler import Computed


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
        factors: Array,
    ) -> None:
        """`factors` are the robust weights, by which each 1/sigma is multiplied."""
        self.model, self.values, self.trajectory = model, dict(values), trajectory
        self.computed, self.factors = computed, factors
        self.residuals = model.observed - computed.values
        self._forces = model.forces(values)
        self._pulse_times = np.array(list(model.pulse_times.values()))
        self._pulse_names = tuple(name for stem in model.pulse_times for name in vector_names(stem))
        weights, compress = factors / model.sigmas, model.setup.settings.compress
        self.design = ArcDesign(
            trajectory, self._forces, computed, weights, model.series, self._pulse_times, compress
        )
        self.filter = NoiseFilter(self.design, model.process_noise_m2_s3)
        compressed = self.design.compression @ self.residuals
        unfittable = weights * self.residuals - compressed @ self.design.compression / weights
        self._unfittable = unfittable @ unfittable
        self.innovations = self.filter.innovations(compressed)
        self.local = self.columns(model.roles.local.names)

    def columns(self, names: Sequence[str]) -> Columns:
        """Whitened columns."""
        wanted = set(names)
        sources: list[tuple[tuple[str, ...], Columns]] = []
        if wanted.intersection(STATE):
            sources.append((STATE, self.filter.whiten(self.design.state_columns())))
        if wanted.intersection(self._pulse_names):
            sources.append(
                (
                    self._pulse_names,
                    self.filter.whiten(self.design.pulse_columns(self._pulse_times)),
                )
            )
        for force in self._forces:
            if wanted.intersection(force.parameters):
                sources.append(
                    (force.parameters, self.design.force_columns(force, self.filter.matrices))
                )
        if len(sources) == 1 and sources[0][0] == tuple(names):
            return sources[0][1]
        return self._gather(names, sources)

    @cached_property
    def solution(self) -> LocalSolution:
        return self.solve()

    def solve(self, prior_weight: float = 1.0) -> LocalSolution:
        prior = self.model.roles.local
        weights = prior_weight / prior.sigmas
        basis, triangle = qr(
            np.vstack([self.local.rows, np.diag(weights)]), mode="economic", check_finite=False
        )
        wanted = np.append(
            self.innovations, weights * (prior.values - pick(self.values, prior.names))
        )
        explained = basis.T @ wanted
        misfits = wanted - basis @ explained
        step = solve_triangular(triangle, explained, check_finite=False)
        return LocalSolution(basis, triangle, step, misfits, self._unfittable + misfits @ misfits)

    def largest_shift_m(self, step: Array) -> float:
        """How far a step of the local parameters moves the orbit."""
        return float(norm(self.design.displacements(self._change(step))).max())

    def postfit_sigmas(self, solution: LocalSolution) -> Array:
        """Each residual, over its sigma, after the local parameters and the process noise."""
        change = self._change(solution.step)
        noise = self.filter.noise_at_nodes(solution.misfits[: len(self.innovations)])
        fitted = self.design.effect(replace(change, forcing=change.forcing + noise))
        return (self.residuals - fitted) / self.model.sigmas

    def absorbed_by_series(self) -> Array:
        """How many degrees of freedom the local parameters and the noise take from each series."""
        by_locals = self.filter.white_errors(self.solution.basis[: len(self.innovations)])
        leverages = 1 - self.filter.error_variances() + np.sum(by_locals**2, axis=1)
        compression = self.design.compression
        series = self.model.series[compression.indices[compression.indptr[:-1]]]
        return np.bincount(series, leverages).astype(float)

    def imitated_by_locals(self, rows: Array) -> Array:
        """The part of whitened columns that the local ones span, in their orthonormal basis."""
        return self.solution.basis[: len(rows)].T @ rows

    def eliminate_locals(self, rows: Array, imitated: Array) -> Array:
        """The rest of the columns. The local parameters' priors add a row each."""
        basis = self.solution.basis
        reduced = np.empty((len(basis), rows.shape[1]))
        reduced[: len(rows)], reduced[len(rows) :] = rows, 0.0
        dgemm(-1.0, imitated.T, basis.T, beta=1.0, c=reduced.T, overwrite_c=True)
        return reduced

    def _change(self, step: Array) -> Change:
        steps = defaultdict(float, named(self.model.roles.local.names, step))
        forcing = np.zeros((self.design.block_count, 3 * NODES))
        for names, partials in self._local_partials:
            forcing += partials @ pick(steps, names)
        pulses = pick(steps, self._pulse_names).reshape(-1, 3)
        return Change(pick(steps, STATE), self._pulse_times, pulses, forcing)

    @cached_property
    def _local_partials(self) -> list[tuple[tuple[str, ...], Array]]:
        local, everywhere = set(self.model.roles.local.names), slice(0, self.design.block_count)
        forces = [force for force in self._forces if local.intersection(force.parameters)]
        return [
            (force.parameters, self.design.node_partials(force, everywhere)) for force in forces
        ]

    def _gather(
        self, names: Sequence[str], sources: list[tuple[tuple[str, ...], Columns]]
    ) -> Columns:
        """Sum by name: two forces may share a parameter."""
        places = {name: place for place, name in enumerate(names)}
        rows = np.zeros((len(self.innovations), len(names)))
        states = np.zeros((len(self.design.edges), 6, len(names)))
        for own_names, columns in sources:
            taken = [k for k, name in enumerate(own_names) if name in places]
            targets = [places[own_names[k]] for k in taken]
            rows[:, targets] += columns.rows[:, taken]
            states[:, :, targets] += columns.states[:, :, taken]
        return Columns(rows, states)
