"""The tree of sums, the half-stored matrices, and the plan of a run's memory."""

import logging
from dataclasses import replace

import numpy as np
import psutil
import pytest

import mpo_od
from mpo_od.environment.gravity_field import parameter_names
from mpo_od.environment.rotation import IAU_2015
from mpo_od.estimation.normals.equations import Conventions, Normals
from mpo_od.estimation.normals.reduction import Rows, condensed
from mpo_od.estimation.normals.solver import solve_with_kept_factor
from mpo_od.estimation.parameters.priors import Prior
from mpo_od.numerics import blas, triangles
from mpo_od.runs import resources
from mpo_od.runs.store.directory import IterationFolder
from mpo_od.runs.store.partial_sums import PartialSums

from support import SMALL

NAMES = tuple(parameter_names(3))


def normals_of(task):
    rng, size = np.random.default_rng(task), len(NAMES)
    prior = Prior(NAMES, np.zeros(size), np.full(size, np.inf))
    frame = Conventions(2440e3, IAU_2015, "tide-free", mpo_od.Epoch(0))
    normals = Normals.empty(prior, np.zeros(size), frame, True)
    normals.add_rows(rng.normal(size=(20, size)), rng.normal(size=20))
    return normals


@pytest.mark.parametrize("alternating", [False, True])
@pytest.mark.parametrize("tasks", [1, 2, 7])
def test_the_order_of_the_tasks_changes_no_bit(tmp_path, tasks, alternating):
    found = []
    for seed in range(3):
        (folder := tmp_path / f"pass-{seed:03d}").mkdir()
        sums = PartialSums(IterationFolder(folder, seed), tasks, alternating)
        order = np.random.default_rng(seed).permutation(tasks).tolist()
        for task in order:
            assert not sums.holds(task)
            sums.add(task, normals_of(task))
            assert sums.holds(task)
        assert len(list(folder.iterdir())) == min(tasks, 2)
        found.append(sum(sums.total(top).matrix for top in sums.tops))
    np.testing.assert_array_equal(found[1:], [found[0]] * 2)
    expected = sum(normals_of(task).matrix for task in range(tasks))
    np.testing.assert_allclose(found[0], expected, atol=1e-12)


def test_a_triangle_takes_little_more_than_half_a_square():
    process, size = psutil.Process(), 6000
    before, upper = process.memory_info().rss, triangles.zeros(size)
    for block in triangles.blocks(size):
        upper[block] = 1.0
    assert process.memory_info().rss - before < 0.7 * 8 * size**2
    assert upper[0].all() and upper[:, -1].all() and np.diag(upper).all()


def test_workers_are_as_many_as_the_memory_holds(tmp_path, monkeypatch, caplog):
    scenario = mpo_od.load_scenario("year-realistic").changed({"estimation.degree": 100})
    needs = resources.Needs.of(scenario)
    monkeypatch.setattr(resources, "_memory_bytes", lambda: needs.memory(3))
    with caplog.at_level(logging.WARNING):
        assert resources.workers_that_fit(scenario, 8, tmp_path, True) == 3
    assert "3 of the 8 workers" in caplog.text
    monkeypatch.setattr(resources, "_memory_bytes", lambda: 1e9)
    with pytest.raises(mpo_od.InputError, match="even with one worker"):
        resources.workers_that_fit(scenario, 8, tmp_path, True)


def test_the_memory_plan_holds_the_crossovers():
    """A year of `geodesy` on two workers peaks at 7.7 GB."""
    geodesy = mpo_od.load_scenario("geodesy")
    assert 6e9 < resources.Needs.of(geodesy).memory(2) < 8e9
    assert resources.Needs.of(geodesy.changed({"altimeter.rate_hz": 0})).memory(2) < 2e9


def test_smooth_rows_condense_to_few_with_the_same_matrix():
    rng, times = np.random.default_rng(1), np.linspace(0, 1, 500)
    rates, sizes = np.linspace(1, 300, 1100), np.geomspace(1e3, 1e-3, 1100)
    rows = np.cos(np.outer(times, rates) + rng.uniform(0, 7, 1100))
    basis = np.linalg.qr(np.vstack([np.vander(times, 3), np.eye(3)]))[0]
    projection_on_locals = basis[:500].T @ rows
    whole = np.pad(rows, [(0, 3), (0, 0)]) - basis @ projection_on_locals
    few = condensed(rows, basis, projection_on_locals, sizes)
    assert len(few.values) < 0.4 * len(rows)
    lost = whole.T @ whole - few.values.T @ few.values
    assert np.abs(lost).max() < 1e-6 * len(rows) and np.linalg.eigvalsh(lost).min() > -1e-8


@pytest.mark.parametrize("spare", [0, 40])
def test_faint_rows_add_in_single_precision_and_strong_ones_keep_their_digits(spare):
    rng, width = np.random.default_rng(2), 700 + spare
    sizes, places = np.geomspace(1e-25, 1e25, 700), rng.permutation(width)[:700]
    signals = rng.normal(size=(400, 700)) * np.geomspace(1e-3, 1e4, 400)[:, None]
    upper = np.zeros((width, width), order="F")
    arcs = [(Rows(signals[first::2] / sizes, sizes), places) for first in (0, 1)]
    Rows.joined(arcs, width).add_squares_to(upper)
    assert not np.tril(upper, -1).any()
    found = (upper + np.triu(upper, 1).T)[np.ix_(places, places)] * np.outer(sizes, sizes)
    assert np.abs(found - signals.T @ signals).max() < 2e-5
    assert np.count_nonzero(upper.diagonal()) == 700


@pytest.mark.parametrize("fixed", [(), ("gravity.C.2.1",), ("gravity",)])
def test_a_kept_factor_solves_a_new_right_hand_side(fixed):
    first, kaula = normals_of(0), mpo_od.Kaula(constant=3.0, first_degree=3)
    first = replace(first, values=first.values + 100.0, chi_square=1e6, observations=20)
    second = replace(first, rhs=normals_of(1).rhs, values=first.values + 1)
    last, expected = (
        mpo_od.solve_normals(one, kaula=kaula, fixed=fixed) for one in (first, second)
    )
    found = solve_with_kept_factor(second, last, kaula)
    assert found.values == pytest.approx(expected.values, abs=1e-9)
    assert found.field.coefficients == pytest.approx(expected.field.coefficients, abs=1e-9)
    for figure in ("variance_factor", "step_sigma", "determined"):
        assert getattr(found, figure) == pytest.approx(getattr(expected, figure), abs=1e-9)


def test_a_stage_whose_sample_has_no_usable_arc_is_skipped(tmp_path):
    stages = [{"iterations": 1, "arcs": 1, "screen_rms_m_s": 1e-9}, {}]
    scenario = SMALL.changed({"estimation.stages": stages})
    solution = mpo_od.run(scenario, out=tmp_path, workers=1, report=False).solution
    assert solution.converged and {one.stage for one in solution.iterations} == {1}


def test_a_first_stage_on_a_sample_ends_at_the_same_solution(small_run, tmp_path):
    stages = [{"iterations": 1, "arcs": 2, "pulse_sigma_m_s": 0.01}, {}]
    scenario = SMALL.changed({"estimation.stages": stages})
    solution = mpo_od.run(scenario, out=tmp_path, workers=1, report=False).solution
    assert [one.arcs_used for one in solution.iterations[:2]] == [2, 4]
    ours, theirs = solution.parameters, small_run.solution.parameters
    # The other run stops 0.014 sigmas short of where it would end.
    assert (np.abs(ours.values - theirs.values) < 0.02 * theirs.sigmas).all()
    with pytest.raises(mpo_od.InputError, match="must take all arcs"):
        SMALL.changed({"estimation.stages": stages[:1]})


def test_a_large_matrix_is_factored_and_squared_by_panels_as_lapack_does_it(monkeypatch):
    monkeypatch.setattr(blas, "_COLUMNS_IN_BUFFER", 10)
    monkeypatch.setattr(blas, "_PANEL", 16)
    rows = np.random.default_rng(3).normal(size=(80, 53))
    whole = rows.T @ rows
    factor, failed_at = blas.cholesky(np.asfortranarray(np.triu(whole)))
    assert failed_at == 0
    np.testing.assert_allclose(factor, np.linalg.cholesky(whole).T, atol=1e-12)
    squared = np.triu(factor @ factor.T)
    np.testing.assert_allclose(blas.squared_triangle(factor), squared, atol=1e-12)
    sparse = np.asfortranarray(np.linalg.cholesky(whole).T)
    sparse[20:45], sparse[:, 20:45] = 0.0, 0.0
    sparse[range(20, 45), range(20, 45)] = 2.0  # degrees that no data feel, before the tide
    squared = np.triu(sparse @ sparse.T)
    np.testing.assert_allclose(blas.squared_triangle(sparse), squared, atol=1e-12)
    whole[40, 40] = 0.0
    assert blas.cholesky(np.asfortranarray(np.triu(whole)))[1] == 41


def test_a_large_triangle_grows_with_all_its_numbers():
    upper, size = triangles.zeros(4001), 4001
    for rows, columns in triangles.blocks(size):
        upper[rows, columns] = np.triu(
            np.arange(1.0, size + 1)[columns] + upper[rows, columns], -columns.start
        )
    wider = triangles.grown(upper, 4100)
    assert np.array_equal(wider.sum(axis=0), np.pad(np.arange(1.0, size + 1) ** 2, (0, 99)))
