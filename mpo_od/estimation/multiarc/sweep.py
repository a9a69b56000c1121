"""One iteration over some arcs: fit each, and sum what they say about the global parameters."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from mpo_od.arcs.data import ArcData
from mpo_od.environment.gravity_field import coefficient_indices, kaula_sigma, parameter_names
from mpo_od.errors import EstimationError, ModelError, MpoOdError
from mpo_od.estimation.arc.errors import GlobalCovariance
from mpo_od.estimation.arc.fit import ArcEstimate, fit_arc, nominal_arc
from mpo_od.estimation.arc.linear import LinearArc
from mpo_od.estimation.arc.model import ArcModel
from mpo_od.estimation.arc.recovery import recover_arc
from mpo_od.estimation.arc.responses import Responses
from mpo_od.estimation.arc.solution import ArcSolution
from mpo_od.estimation.arc.variances import Evidence
from mpo_od.estimation.arc.weights import faulty
from mpo_od.estimation.normals import reduction
from mpo_od.estimation.normals.equations import Frame, Normals
from mpo_od.estimation.normals.ties import ArcEnds
from mpo_od.estimation.parameters.priors import Prior
from mpo_od.estimation.setup import GlobalEstimate, Setup
from mpo_od.modelling.parameters import pick
from mpo_od.numerics.arrays import Array, rms

# Samples that tell the noise which all arcs have in common, and a field to start from
_ARCS_FOR_NOISE, _FEWEST_FOR_FIELD, _COEFFICIENTS_AN_ARC = 40, 15, 30
_ANY_PLANET = 1e-4  # Kaula's constant of a field rougher than Mercury's

SweepKind = Literal["screen", "matrix", "check"]
"""`screen` only fits the arcs. `matrix` forms normal equations. `check` keeps the last matrix,
renews only the right-hand side, and recovers each arc's final solution."""


@dataclass(frozen=True)
class Sweep:
    kind: SweepKind
    stage: int
    estimate: GlobalEstimate
    left_out: Mapping[int, str] = field(default_factory=dict)
    """Arcs that sit this iteration out, each with the reason."""
    learning: bool = False
    """Each arc estimates its variance components. Otherwise it keeps its last ones."""


@dataclass(frozen=True)
class ArcOutcome:
    index: int
    last_fit: ArcEstimate
    problem: str | None = None
    """Why the arc was not used."""
    rms_m_s: float = np.nan
    """Of the Doppler. NaN if there is none."""
    end_positions: Array = field(default_factory=lambda: np.full((2, 3), np.nan))
    scatter: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """By station: the weighted sum of squared residuals, and what it should be."""
    ends: ArcEnds | None = None
    """If the arcs are tied."""
    evidence: Evidence | None = None

    @property
    def fitted(self) -> bool:
        """Neither failed, nor left out of a sample."""
        return self.problem is None and bool(np.isfinite(self.end_positions).all())


def sweep_arcs(
    arcs: Iterable[tuple[ArcData, ArcEstimate]],
    setup: Setup,
    sweep: Sweep,
    covariance: GlobalCovariance | None = None,
    keep: Callable[[ArcSolution], None] | None = None,
    nominal: bool = False,
) -> tuple[Normals, list[ArcOutcome]]:
    """An arc that fails is reported in its outcome, and does not stop the others.

    `keep` is handed each arc's solution. Without the last `covariance` its errors are pending.
    `nominal` arcs are not fitted: only their formal errors are wanted.
    """
    gravity = sweep.estimate.gravity
    names, values = parameter_names(gravity.degree), gravity.parameter_values()
    unknown = Prior(names, np.zeros(len(names)), np.full(len(names), np.inf))
    frame = Frame.of(sweep.estimate, setup)
    normals = Normals.empty(unknown, values, frame, sweep.kind == "matrix")
    stage, outcomes = setup.settings.stages[sweep.stage], []
    if sweep.learning and not setup.settings.noise.learn:  # only to see what the data show
        noise = setup.settings.noise.model_copy(update={"learn": True})
        setup = replace(setup, settings=setup.settings.model_copy(update={"noise": noise}))
    stride = _stride(sweep, setup)
    for data, last_fit in arcs:
        index = data.span.index
        if index % stride:
            outcomes.append(ArcOutcome(index, last_fit))
            continue
        try:
            if index in sweep.left_out:
                raise EstimationError(sweep.left_out[index])
            model = ArcModel(data, setup, stage, sweep.estimate)
            arc, last_fit = (
                nominal_arc(model) if nominal else fit_arc(model, last_fit, sweep.learning)
            )
            outcome = replace(_outcome(arc, last_fit), evidence=last_fit.evidence)
            if outcome.rms_m_s > (stage.screen_rms_m_s or np.inf):
                raise EstimationError(
                    f"its residuals of {outcome.rms_m_s:.2g} m/s fail the screening"
                )
            if sweep.kind != "screen":
                responses = Responses.of(arc.for_normals(), every_edge=keep is not None)
                pull = covariance.pulls.get(index) if covariance else None
                if keep:
                    draft = recover_arc(responses, pull)
                    if solution := completed(draft, covariance) if covariance else draft:
                        keep(solution)
                # Waypoints hold an orbit in place, and a draft is not fitted again.
                if arc.model.final and last_fit.waypoints is None and (covariance or not keep):
                    last_fit = replace(last_fit, by_field=responses.by_field())
                    outcome = replace(outcome, last_fit=last_fit)
                if setup.settings.ties and sweep.stage == len(setup.settings.stages) - 1:
                    outcome = replace(
                        outcome, ends=responses.ends(pull.pull if pull else np.zeros(12))
                    )
                normals = _add_arc(normals, responses)
        except ModelError:
            raise
        except (MpoOdError, ArithmeticError, np.linalg.LinAlgError) as error:
            outcome = ArcOutcome(index, ArcEstimate(), problem=f"{data.span}: {error}")
        outcomes.append(outcome)
    return normals, outcomes


def _stride(sweep: Sweep, setup: Setup) -> int:
    """Every so many arcs take part."""
    stages, timeline = setup.settings.stages, setup.physics.timeline
    stage = stages[sweep.stage]
    if stage.screen_overlap_m:
        return 1
    if sweep.kind == "screen":
        wanted = _ARCS_FOR_NOISE
    elif isinstance(stage.arcs, int):
        wanted = stage.arcs
    elif stage.arcs == "all" or stage.learn_noise or sweep.stage == len(stages) - 1:
        return 1
    else:
        wanted = max(_FEWEST_FOR_FIELD, sweep.estimate.gravity.degree**2 // _COEFFICIENTS_AN_ARC)
    return max(int(timeline.duration_s / timeline.arc_s) // wanted, 1)


def completed(solution: ArcSolution, covariance: GlobalCovariance) -> ArcSolution | None:
    """None for an arc that has brought new parameters since the last matrix. A new one follows."""
    assert solution.pending is not None
    known = covariance.places.keys() >= set(solution.pending.names)
    return solution.completed(covariance) if known else None


def _add_arc(normals: Normals, responses: Responses) -> Normals:
    names = responses.names
    arc, rows, roles = responses.arc, responses.columns.rows, responses.arc.model.roles
    if roles.own_names:
        normals = normals.widened(roles.stacked, pick(arc.values, roles.own_names))
    places = slice(None) if names == normals.names else normals.places(names)
    # The misfits are orthogonal to the local columns already.
    normals.rhs[places] += arc.solution.misfits[: len(rows)] @ rows
    if normals.matrix is not None:
        reduced = without_locals(responses)
        if not isinstance(places, slice):
            reduced = reduced.placed(places, len(normals.names))
        reduced.add_squares_to(normals.matrix)
    normals.chi_square += arc.solution.chi_square
    normals.observations += int(np.count_nonzero(arc.weights.kept))
    return normals


def without_locals(responses: Responses) -> reduction.Rows:
    arc, rows = responses.arc, responses.columns.rows
    settings, field = arc.model.setup.settings, arc.model.estimate.gravity
    wanted = settings.compress or settings.negligible_sigma
    if not wanted or rows.shape[1] < reduction.FEWEST_COLUMNS:
        return reduction.Rows(arc.eliminate_locals(rows, responses.imitated))
    kaula, degrees = settings.kaula, coefficient_indices(field.degree)[1]
    lower = max(kaula.lower_constant or 0.0, kaula.constant)
    constants = np.where(degrees < kaula.first_degree, lower, kaula.constant)
    of_field = kaula_sigma(1.0, degrees) * (constants if settings.negligible_sigma else _ANY_PLANET)
    sizes = np.hstack([kaula.constant * field.gm_m3_s2, of_field, arc.model.roles.stacked.sigmas])
    return reduction.condensed(
        rows, arc.solution.basis, responses.imitated, sizes, settings.negligible_sigma
    )


def _outcome(arc: LinearArc, last_fit: ArcEstimate) -> ArcOutcome:
    model, residual_sigmas = arc.model, arc.postfit_sigmas(arc.solution)
    scatter: dict[str, tuple[float, float]] = {}
    if model.setup.settings.weighting.estimate_station_noise:
        for series, *sums in zip(model.tracking.series, *arc.scatter(residual_sigmas), strict=True):
            squares, redundancy = np.add(scatter.get(series.group, (0.0, 0.0)), sums).tolist()
            scatter[series.group] = (squares, redundancy)
    ends = arc.trajectory.positions(np.array([0.0, model.data.span.duration_s]))
    doppler = arc.weights.kept & (model.tracking.kinds == "doppler")
    doppler &= ~faulty(arc.weights.scales, model.tracking)
    rms_m_s = rms((residual_sigmas * arc.sigmas)[doppler]) if doppler.any() else np.nan
    return ArcOutcome(model.data.span.index, last_fit, None, rms_m_s, ends, scatter)
