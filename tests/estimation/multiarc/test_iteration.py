"""Which iteration follows a step of a given size."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_triangular

import mpo_od
from mpo_od.estimation.arc.fit import ArcEstimate
from mpo_od.estimation.multiarc.arcs import ArcOutcome
from mpo_od.estimation.multiarc.iteration import IterationState, advance

from support import SMALL


def states_after(run, steps, lowered_shares=None, settings=SMALL.estimation):
    """The first step is the first stage's."""
    solution = run.solution.parameters
    normals = mpo_od.load_normals(run.directory).moved_to(solution.values)
    one_sigma = solve_triangular(
        solution.covariance_factor, np.ones(len(solution.names)), trans="T"
    )
    states = [IterationState.begin(solution.field, settings, True)]
    for step, share in zip(steps, lowered_shares or [0] * len(steps), strict=True):
        fit = ArcEstimate(downweighted=dict.fromkeys(range(int(share * normals.observations)), 0.0))
        outcome = ArcOutcome(0, fit, rms_m_s=1e-5, end_positions=np.zeros((2, 3)))
        moved = replace(normals, rhs=normals.rhs + step * one_sigma)
        states.append(advance(states[-1], moved, [outcome], settings)[0])
    return states[1:]


def what_follows(state):
    return "nothing" if state.converged else state.plan.kind


@pytest.mark.parametrize(
    ("steps", "following"),
    [
        ([1000], "matrix"),
        ([100], "check"),
        ([1000, 100], "matrix"),
        ([100, 0.01], "nothing"),
        ([100, 0.3], "check"),
        ([100, 3], "matrix"),
        ([20, 3], "check"),
        ([20, 15], "matrix"),
    ],
)
def test_a_matrix_is_kept_only_while_the_steps_shrink_fast(small_run, steps, following):
    assert what_follows(states_after(small_run, [2000, *steps])[-1]) == following


@pytest.mark.parametrize(("share", "following"), [(0.001, "nothing"), (0.05, "matrix")])
def test_a_matrix_with_points_that_are_then_rejected_is_renewed(small_run, share, following):
    states = states_after(small_run, [2000, 10, 0.01], [0, 0, share])
    assert what_follows(states[-1]) == following


def test_the_step_of_a_matrix_that_fails_its_trial_is_not_taken(small_run):
    _, trial, after = states_after(small_run, [2000, 100, 80])
    fields = (state.plan.estimate.gravity.coefficients for state in (trial, after))
    assert np.array_equal(*fields)


def test_only_the_field_of_an_earlier_stage_is_rough(small_run):
    states = states_after(small_run, [2000, 1000, 10])
    assert [state.plan.estimate.rough for state in states] == [True, False, False]
    by_pass = SMALL.changed({"estimation.weighting.estimate_pass_noise": True}).estimation
    assert not states_after(small_run, [2000], settings=by_pass)[0].sweep.estimate.rough
