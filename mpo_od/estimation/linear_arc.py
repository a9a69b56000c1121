"""An arc linearised about one orbit: whitened columns, residuals, and the local least squares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.linalg.blas import dgemm

from mpo_od.dynamics.trajectory import Trajectory
from mpo_od.estimation.arc_model import ArcModel
from mpo_od.estimation.design import ArcDesign, Columns
from mpo_od.estimation.parameters import STATE, pick, vector_names
from mpo_od.estimation.process_noise import NoiseFilter
from mpo_od.numerics.arrays import Array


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
        self, model: ArcModel, values: Mapping[str, float], trajectory: Trajectory, factors: Array
    ) -> None:
        """`factors` are the robust weights, by which each 1/sigma is multiplied."""
        self.model, self.values, self.trajectory, self.factors = (
            model,
            dict(values),
            trajectory,
            factors,
        )
        self._weights = factors / model.sigmas
        self._forces = model.forces(values)
        computed = model.compute(trajectory)
        self.residuals = model.observed - computed.values
        self.design = ArcDesign(
            trajectory,
            self._forces,
            computed,
            self._weights,
            model.series,
            np.array(list(model.pulse_times.values())),
            model.setup.settings.compress,
        )
        self.filter = NoiseFilter(self.design, model.process_noise_m2_s3)
        self._compressed = self.design.compression @ self.residuals
        unfittable = self._weights * (self.residuals - self._expand(self._compressed))
        self._unfittable = unfittable @ unfittable
        self.innovations = self._compressed.copy()
        self.filter.whiten(self.innovations)
        self.local = self._raw_columns(model.roles.local.names)
        self._edge_shifts = self.local.states[:, :3].copy()
        self.filter.whiten(self.local.rows, self.local.states)

    def columns(self, names: Sequence[str]) -> Columns:
        """Whitened columns."""
        columns = self._raw_columns(names)
        self.filter.whiten(columns.rows, columns.states)
        return columns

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
        return float(np.linalg.norm(self._edge_shifts @ step, axis=1).max())

    def postfit_sigmas(self, solution: LocalSolution) -> Array:
        """Each residual, over its sigma, after the local parameters and the process noise."""
        errors, _ = self.filter.smooth(solution.misfits[: len(self.innovations)])
        return (self.residuals - self._expand(self._compressed - errors)) / self.model.sigmas

    def absorbed_by_series(self) -> Array:
        """How many degrees of freedom the local parameters and the noise take from each series."""
        by_locals, _ = self.filter.smooth(self.solution.basis[: len(self.innovations)])
        leverages = 1 - self.filter.error_variances + np.sum(by_locals**2, axis=1)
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

    def _expand(self, rows: Array) -> Array:
        """The smooth signal in the observations that compresses to `rows`."""
        return (rows @ self.design.compression) / self._weights**2

    def _raw_columns(self, names: Sequence[str]) -> Columns:
        wanted, sources = set(names), []
        if wanted.intersection(STATE):
            sources.append((STATE, self.design.state_columns()))
        pulse_names = tuple(name for stem in self.model.pulse_times for name in vector_names(stem))
        if wanted.intersection(pulse_names):
            times = np.array(list(self.model.pulse_times.values()))
            sources.append((pulse_names, self.design.pulse_columns(times)))
        for force in self._forces:
            if wanted.intersection(force.parameters):
                sources.append((force.parameters, self.design.force_columns(force)))
        if len(sources) == 1 and sources[0][0] == tuple(names):
            return sources[0][1]
        return self._gather(names, sources)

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
