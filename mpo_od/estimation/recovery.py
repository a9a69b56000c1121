"""An arc's final orbit and local parameters, with errors that include the field's share."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dtrmm

from mpo_od.dynamics.forces.measured import TabulatedAcceleration
from mpo_od.dynamics.trajectory import Trajectory
from mpo_od.environment.orbit import States
from mpo_od.estimation.arc_data import ArcSpan
from mpo_od.estimation.design import Columns
from mpo_od.estimation.linear_arc import LinearArc
from mpo_od.estimation.parameters import named, pick
from mpo_od.numerics.arrays import Array, Indices, orbital_axes, rotate
from mpo_od.tracking.series import Kind, Series

_EDGES_PER_PROBE = 2
_OVERLAP_S = 8400.0  # about one of MPO's orbits


@dataclass(frozen=True)
class Residuals:
    """One series less the fitted model, in m/s for Doppler and in m for the other kinds."""

    station: str
    kind: Kind
    link: str
    end_times: Array
    counts_s: Array
    values: Array
    sigmas: Array
    factors: Array
    """The robust weights, from 1 down to 0 for a rejected point."""

    @classmethod
    def of(cls, series: Series, values: Array, sigmas: Array, factors: Array) -> Self:
        names = (series.station.name, series.kind, series.link)
        return cls(*names, series.end_times, series.counts_s, values, sigmas, factors)


@dataclass(frozen=True)
class ArcSolution:
    """Times are TDB seconds from the arc's epoch; all else is SI, and vectors are in ICRF axes."""

    span: ArcSpan
    names: tuple[str, ...]
    values: Array
    covariance: Array
    orbit: States
    covariance_times: Array
    position_covariances: Array
    """Shape (times, 3, 3), in radial, along-track and cross-track axes."""
    overlap_transitions: Array
    """How an offset of the first state moves the position, in those axes, over the first orbit."""
    residuals: tuple[Residuals, ...]
    pulse_sides: States
    """The states a microsecond before each pulse, and just after it."""
    navigation_rms_m: Array
    """The distance to the ephemeris that was given, in those axes. NaN if none was."""
    notes: tuple[str, ...]

    def smooth_segments(self) -> list[States]:
        """The orbit cut at each pulse, so that it can be interpolated."""
        sides, orbit = self.pulse_sides, self.orbit
        for time in sides.times[1::2]:  # states that are too close spoil a polynomial
            ends = (orbit.times == 0) | (orbit.times == self.span.duration_s)
            orbit = orbit[np.flatnonzero(ends | (np.abs(orbit.times - time) > 10.0))]
        whole = States.joined([orbit, sides])
        whole = whole[np.argsort(whole.times, kind="stable")]
        cuts = [0, *np.searchsorted(whole.times, sides.times[1::2]), len(whole)]
        return [whole[first:after] for first, after in pairwise(cuts)]

    def value(self, name: str) -> float:
        return float(self.values[self.names.index(name)])

    def sigma(self, name: str) -> float:
        place = self.names.index(name)
        return float(np.sqrt(self.covariance[place, place]))


def recover_arc(
    arc: LinearArc, columns: Columns, imitated: Array, covariance_factor: Array, places: Indices
) -> ArcSolution:
    """`columns` are the arc's whitened global ones, and `places` their rows in the factor."""
    model, solution, span = arc.model, arc.solution, arc.model.data.span
    local_names = model.roles.local.names
    values = arc.values | named(local_names, pick(arc.values, local_names) + solution.step)
    noise = arc.filter.noise_at_nodes(solution.misfits[: len(arc.innovations)])
    correction = TabulatedAcceleration(arc.design.as_acceleration(noise))
    trajectory = model.dynamics.propagate(
        values, arc.trajectory, transition=False, extra=(correction,)
    )
    residuals = model.tracking.residuals(model.compute(trajectory, arc.computed), values)

    probes = np.arange(0, len(arc.design.edges), _EDGES_PER_PROBE)
    covariance, position_covariances = _covariances(
        arc, columns, imitated, covariance_factor, places, probes
    )
    to_orbital = _to_orbital_axes(trajectory.states(arc.design.edges[probes]))
    overlap = trajectory.states(np.linspace(0.0, min(_OVERLAP_S, span.duration_s), 15))
    pulse_times = np.unique(list(model.dynamics.pulse_times.values()))
    names = local_names + model.roles.own_names
    return ArcSolution(
        span,
        names,
        pick(values, names),
        covariance,
        trajectory.states(span.sample_times()),
        arc.design.edges[probes],
        to_orbital @ position_covariances @ to_orbital.transpose(0, 2, 1),
        _to_orbital_axes(overlap) @ arc.trajectory.position_transition(overlap.times),
        tuple(
            Residuals.of(
                series,
                residuals[own := model.tracking.owners == number],
                arc.sigmas[own],
                np.round(arc.weights.factors[own], 9),
            )
            for number, series in enumerate(model.tracking.series)
        ),
        trajectory.states(np.add.outer(pulse_times[pulse_times > 0], [-1e-6, 0.0]).ravel()),
        _distance_m(trajectory, model.data.navigation),
        model.data.notes,
    )


def _distance_m(trajectory: Trajectory, other: States | None) -> Array:
    if other is None or len(other) == 0:
        return np.full(3, np.nan)
    ours = trajectory.states(other.times)
    offsets = rotate(_to_orbital_axes(ours), ours.positions - other.positions)
    return np.sqrt(np.mean(offsets**2, axis=0))


def _covariances(
    arc: LinearArc,
    columns: Columns,
    imitated: Array,
    factor: Array,
    places: Indices,
    probes: Indices,
) -> tuple[Array, Array]:
    """Of the arc's parameters, and of the position at the probed edges.

    An error has three independent parts: from the process noise, from the local parameters
    with the global ones known, and from the global parameters.
    """
    local_count, global_count = imitated.shape
    shared_count = len(arc.model.roles.own_names)
    local_factor = solve_triangular(arc.solution.triangle, np.eye(local_count))
    locals_by_global = -local_factor @ imitated
    by_local, by_global = (
        arc.filter.smoothed_sensitivity(part, probes).reshape(3 * len(probes), -1)
        for part in (arc.local, columns)
    )
    shared_by_global = np.eye(shared_count, global_count, global_count - shared_count)
    sensitivities = np.zeros((local_count + shared_count + len(by_global), len(factor)))
    sensitivities[:, places] = np.vstack(
        [locals_by_global, shared_by_global, by_global + by_local @ locals_by_global]
    )
    from_globals = dtrmm(1.0, factor, sensitivities.T, trans_a=True, overwrite_b=True).T
    from_locals = np.vstack(
        [local_factor, np.zeros((shared_count, local_count)), by_local @ local_factor]
    )
    parameters, positions = np.split(
        np.hstack([from_globals, from_locals]), [local_count + shared_count]
    )
    positions = positions.reshape(len(probes), 3, -1)
    from_noise = arc.filter.smoothed_covariances()[probes, :3, :3]
    return parameters @ parameters.T, positions @ positions.transpose(0, 2, 1) + from_noise


def _to_orbital_axes(states: States) -> Array:
    return orbital_axes(states.positions, states.velocities).transpose(0, 2, 1)
