"""An arc's final orbit and local parameters, with errors that include the field's share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Self

import numpy as np
import scipy

from mpo_od.arcs.data import ArcSpan
from mpo_od.dynamics.accelerometer.forces import NOISE_STEM
from mpo_od.dynamics.forces.empirical import TabulatedAcceleration
from mpo_od.dynamics.trajectory import Trajectory
from mpo_od.environment.orbit import NO_STATES, States
from mpo_od.estimation.arc.linear import LinearArc
from mpo_od.estimation.arc.periodogram import residual_spectra
from mpo_od.estimation.arc.responses import Responses
from mpo_od.estimation.normals.ties import TiePull
from mpo_od.modelling.parameters import matches, named, pick
from mpo_od.numerics.arrays import Array, Indices, orbital_axes, rms, rotate
from mpo_od.tracking.series import Series

_EDGES_PER_PROBE, _FEWEST_PROBES, _PROBE_WORK = 2, 20, 2_000_000_000

_STRAINED_SIGMAS, _NOTABLE_SIGMAS = 6.0, 0.05
_OVERLAP_S = 8400.0  # about one of MPO's orbits


@dataclass(frozen=True)
class Residuals:
    """One series less the fitted model."""

    station: str
    kind: str
    link: str
    end_times: Array
    counts_s: Array
    values: Array
    sigmas: Array
    factors: Array
    """The robust weights, from 1 down to 0 for a rejected point."""
    unit: str

    @classmethod
    def of(cls, series: Series, values: Array, sigmas: Array, factors: Array) -> Self:
        names = (series.station.name, series.kind, series.link)
        return cls(*names, series.end_times, series.counts_s, values, sigmas, factors, series.unit)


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
    strained: tuple[str, ...] = ()
    """The local parameters that the data pull far from their a priori values."""
    spectra: Array | None = None
    """See `residual_spectra`."""
    noise: Mapping[str, tuple[float, str]] = field(default_factory=dict)
    """The size of each variance component that was learned, with its unit."""
    budget: Mapping[str, Array] = field(default_factory=dict)
    """By source: the mean variance that it adds radially, along and across the track."""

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
    responses: Responses,
    covariance_factor: Array,
    places: Indices,
    tie: TiePull | None = None,
    sources: Mapping[str, Array] | None = None,
) -> ArcSolution:
    """`places` are the rows of the arc's global parameters in the factor. For `sources`, see
    `error_sources`.
    """
    arc = responses.arc
    model, span, local_names = arc.model, arc.model.data.span, arc.model.roles.local.names
    step, misfits = arc.solution.step, arc.solution.misfits[: len(arc.innovations)]
    last_pull: Array | float = 0.0
    if tie is not None:
        pulled = responses.local_factor @ (tie.pull @ responses.ends_by_local)
        step, misfits, last_pull = step + pulled, misfits - arc.local.rows @ pulled, tie.pull[6:]
    noise = arc.filter.fitted_noise(misfits, last_pull)[0]
    values, trajectory, residuals = _stepped(arc, step, noise)
    # Ties may move an arc far along its weak directions. The curvature of those is then made up
    # for.
    if tie is not None:
        unforeseen = residuals - (arc.residuals - arc.effect(step, noise))
        if rms(unforeseen * arc.on_rows) > _NOTABLE_SIGMAS:
            values, trajectory, residuals = _stepped(arc, step + arc.step_for(unforeseen), noise)

    probes = _probes(len(arc.design.edges), len(covariance_factor))
    kept = [k for k, name in enumerate(local_names) if not matches(name, NOISE_STEM)]
    covariance, position_covariances, from_globals = _covariances(
        responses, kept, (covariance_factor, places), probes, tie
    )
    to_orbital = _to_orbital_axes(trajectory.states(arc.design.edges[probes]))
    overlap = trajectory.states(np.linspace(0.0, min(_OVERLAP_S, span.duration_s), 15))
    pulse_times = np.unique([pulse.edges for pulse in model.dynamics.manoeuvres.pulses(values)])
    pulse_times = pulse_times[(pulse_times > 0) & (pulse_times < span.duration_s)]
    names = tuple(local_names[k] for k in kept) + model.roles.own_names
    pulled_sigmas = (pick(values, local_names) - model.roles.local.values) / arc.prior_sigmas
    in_orbital_axes = to_orbital @ from_globals if sources else from_globals
    weights = np.gradient(arc.design.edges[probes]) if len(probes) > 1 else None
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
        trajectory.states(np.add.outer(pulse_times, [-1e-6, 0.0]).ravel()),
        _distance_m(trajectory, model.data.navigation),
        (
            *model.data.notes,
            *(
                f"the Doppler shows an impulse near {span.epoch + round(time)} that no log has"
                for time in sorted(arc.weights.impulses)
            ),
        ),
        tuple(np.array(local_names)[np.abs(pulled_sigmas) > _STRAINED_SIGMAS].tolist()),
        residual_spectra(arc, residuals),
        {
            name: (size * float(np.exp(arc.weights.levels[name] / 2)), unit)
            for name, (size, unit) in model.noise.references.items()
            if name in arc.weights.levels
        },
        {
            name: np.average(
                np.sum((in_orbital_axes @ rows.T) ** 2, axis=2), axis=0, weights=weights
            )
            for name, rows in (sources or {}).items()
        },
    )


def _probes(edges: int, parameters: int) -> Indices:
    """The edges at which the orbit's covariance is found. Each costs the parameters squared."""
    most = max(_PROBE_WORK // parameters**2, _FEWEST_PROBES)
    return np.arange(0, edges, max(_EDGES_PER_PROBE, -(-edges // most)))


def _stepped(
    arc: LinearArc, step: Array, noise: Array
) -> tuple[dict[str, float], Trajectory, Array]:
    """The values, the orbit and the residuals after a step, with this acceleration at the nodes."""
    model, names = arc.model, arc.model.roles.local.names
    values = arc.values | named(names, pick(arc.values, names) + step)
    correction = TabulatedAcceleration(arc.design.as_acceleration(noise))
    waypoints = arc.waypoints(step, noise) if len(arc.trajectory.restarts) else NO_STATES
    trajectory = model.dynamics.propagate(
        values, arc.trajectory, transition=False, extra=(correction,), waypoints=waypoints
    )
    computed = model.compute(trajectory, values, arc.computed)
    return (
        values,
        trajectory,
        model.tracking.residuals(computed, values) + arc.design.across(trajectory),
    )


def _distance_m(trajectory: Trajectory, other: States | None) -> Array:
    if other is None or len(other) == 0:
        return np.full(3, np.nan)
    ours = trajectory.states(other.times)
    offsets = rotate(_to_orbital_axes(ours), ours.positions - other.positions)
    return np.sqrt(np.mean(offsets**2, axis=0))


def _covariances(
    responses: Responses,
    kept: list[int],
    global_factor: tuple[Array, Indices],
    probes: Indices,
    tie: TiePull | None,
) -> tuple[Array, Array, Array]:
    """Of the `kept` local parameters and the shared ones, and of the position at the probes.

    And that position's error by the independent errors of the global parameters.
    """
    factor, places = global_factor
    arc, (local_count, global_count) = responses.arc, responses.imitated.shape
    shared_count, own = len(arc.model.roles.own_names), responses.local_factor[kept]
    count = len(kept) + shared_count
    by_local, by_global = responses.positions(probes)
    from_locals = np.vstack([own, np.zeros((shared_count, local_count)), by_local])
    shared_by_global = np.eye(shared_count, global_count, global_count - shared_count)
    sensitivities = np.zeros((len(from_locals), len(factor)))
    sensitivities[:, places] = np.vstack([-own @ responses.imitated, shared_by_global, by_global])
    with_ends: Array = np.zeros((len(from_locals), 12))
    information: Array = np.zeros((12, 12))
    if tie is not None:
        with_ends, information = from_locals @ responses.ends_by_local.T, tie.information
        with_ends[count:, 6:] += arc.filter.covariances_with_last()[probes, :3].reshape(-1, 6)
        sensitivities += with_ends @ tie.sensitivities
    from_globals = scipy.linalg.blas.dtrmm(
        1.0, factor, sensitivities.T, trans_a=True, overwrite_b=True
    ).T

    def squared(left: Array, right: Array) -> tuple[Array, Array]:
        positions = [part[count:].reshape(len(probes), 3, -1) for part in (left, right)]
        return left[:count] @ right[:count].T, positions[0] @ positions[1].transpose(0, 2, 1)

    errors = np.hstack([from_globals, from_locals])
    whole, gained = squared(errors, errors), squared(with_ends @ information, with_ends)
    positions = whole[1] - gained[1] + arc.filter.smoothed_covariances()[probes, :3, :3]
    return whole[0] - gained[0], positions, from_globals[count:].reshape(len(probes), 3, -1)


def _to_orbital_axes(states: States) -> Array:
    return orbital_axes(states.positions, states.velocities).transpose(0, 2, 1)
