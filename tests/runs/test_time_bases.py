"""Parameters that change with time, and whose they are when runs are stacked."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mpo_od
from mpo_od.dynamics.forces.gravity import Gravity

from support import SMALL, arc_model, linearise, relative_error, simulate_arcs

DAY = SMALL.changed(
    {
        "arcs": {"days": 1, "length_h": 12},
        "tracking": {"count_s": 60, "range_interval_s": 600},
        "truth.degree": 2,
        "estimation": {"degree": 2, "stages": [{}], "omitted_degrees": 0},
    }
)
HOURS = 3600.0


def run(changes, out, job=mpo_od.run, **options):
    return job(DAY.changed(changes), out=out, workers=1, report=False, **options)


@pytest.fixture(scope="module")
def simulated():
    field, [_, (data, _)] = simulate_arcs(DAY)
    return field, data


@pytest.mark.parametrize(
    "name, step, more",
    [
        ("bias.x", 1e-7, {}),
        ("scale.z", 1e-3, {}),
        ("radiation.scale", 0.1, {"non_gravitational": "models"}),
        ("tide.k2_real", 0.1, {}),
        ("station.DSS-25.x", 10.0, {}),
        ("range_bias.DSS-25", 1.0, {}),
    ],
)
@pytest.mark.parametrize("kind", ["stepped", "spline"])
def test_equal_coefficients_act_as_the_parameter_itself(simulated, name, step, more, kind):
    field, data = simulated
    asked = {
        "solve_for": [name],
        "noise_models": [{"kind": "white", "on": "accelerometer", "size": 0}],
    } | more
    basis = {"time_basis": {name: {"kind": kind, "interval_h": 5}}}
    plain, varying = (
        arc_model(DAY.changed({"estimation": asked | own | {"compress": False}}), data, field)
        for own in ({}, basis)
    )
    names = [one.name for one in varying.parameters if one.name.startswith(f"{name}@")]
    assert len(names) == 3 + (kind == "spline")
    assert name not in varying.roles.local.names + varying.roles.own_names
    # A scale factor's partial is a mean of the readings over a bin, whose edges it blurs.
    changes, tolerance = [], 0.03 if name.startswith("scale") else 0.01
    for model, moved in ((plain, [name]), (varying, names)):
        arc = linearise(model)
        after = linearise(model, {one: arc.values[one] + step for one in moved})
        changes.append(arc.residuals - after.residuals)
        predicted = arc.columns(moved).rows.sum(axis=1) * step
        assert relative_error(predicted, arc.design.compression @ changes[-1]) < tolerance
    assert relative_error(changes[1], changes[0]) < tolerance


class Seasonal(mpo_od.Force):
    """C22 swings by 1e-8 in 9 h."""

    acts_in = "truth"

    def acceleration(self, states, values):
        gravity = Gravity(2).on(self.arc)
        partial = gravity.partials(states, values)[:, :, gravity.names.index("gravity.C.2.2")]
        return (
            1e-8
            * partial
            * np.sin(2 * np.pi * self.arc.epoch.since_j2000(states.times) / (9 * HOURS))[:, None]
        )


class Swaying(mpo_od.Correction):
    """The path swings by 1 m in 3 h, and its model knows only a constant."""

    parameters = (mpo_od.Parameter("sway", 0.0, 2.0, scope="global", unit="m"),)

    def delay_m(self, paths, values):
        phases = 2 * np.pi * self.arc.epoch.since_j2000(paths.bounce_times) / (3 * HOURS)
        return np.cos(phases) if self.acts_in == "truth" else values["sway"] + 0 * phases


def test_harmonics_of_a_coefficient_and_of_a_delay_come_back(tmp_path):
    true, modelled = Swaying(), Swaying()
    true.acts_in, modelled.acts_in = "truth", "estimator"
    bases = {
        "gravity.C.2.2": {"kind": "harmonic", "period_h": 9, "sigma": 1e-7},
        "sway": {"kind": "harmonic", "period_h": 3},
    }
    scenario = DAY.with_models([Seasonal(), true, modelled]).changed(
        {"estimation.time_basis": bases}
    )
    result = mpo_od.run(scenario, out=tmp_path, workers=1, report=False)
    ours = result.solution.parameters
    expected = {
        "gravity.C.2.2@sin 9 h": 1e-8,
        "gravity.C.2.2@cos 9 h": 0,
        "sway@cos 3 h": 1,
        "sway@sin 3 h": 0,
    }
    assert result.summary["sigmas_trusted"]
    for name, value in expected.items():
        assert ours.value(name) == pytest.approx(value, abs=3.5 * ours.sigma(name)), name
    assert ours.sigma("gravity.C.2.2@sin 9 h") < 2e-9 and ours.sigma("sway@cos 3 h") < 0.1


def test_knots_with_a_sigma_are_changes_about_the_estimate(tmp_path):
    """Tiny ones leave the constant as it is. Larger ones tell less of it, and of the field."""
    knots = {"kind": "spline", "interval_h": 9}
    none, tiny, large = (
        run(
            {"estimation": {"solve_for": ["tide.k2_real"], "time_basis": bases}},
            tmp_path / str(k),
            mpo_od.covariance,
        ).solution.parameters
        for k, bases in enumerate(
            [{}, *({"tide.k2_real": knots | {"sigma": sigma}} for sigma in (1e-7, 0.1))]
        )
    )
    assert tiny.sigma("tide.k2_real") == pytest.approx(none.sigma("tide.k2_real"), rel=1e-3)
    assert large.sigma("gravity.C.2.2") > 1.1 * none.sigma("gravity.C.2.2")
    assert {large.value(name) for name in large.names if "@" in name} == {0}
    assert large.value("tide.k2_real") == none.value("tide.k2_real") > 0


def test_daily_steps_of_the_distance_give_a_normal_point_each(tmp_path):
    """The second step lies in both arcs."""
    steps = {"ephemeris.range": {"kind": "stepped", "interval_h": 8}}
    estimation = {"solve_for": ["ephemeris.range"], "time_basis": steps}
    result = run({"truth.offsets": {"ephemeris.range": 40.0}, "estimation": estimation}, tmp_path)
    points = pd.read_csv(tmp_path / "normal-points.csv")
    assert [time[11:16] for time in points["time (TDB)"]] == ["04:00", "12:00", "20:00"]
    assert (np.abs(points["correction [m]"] - 40) < 4 * points["sigma [m]"]).all()
    ranges = (one for arc in result.solution.arcs() for one in arc.residuals if one.kind == "range")
    assert points["ranges"].sum() == sum(np.count_nonzero(one.factors) for one in ranges)
    assert points["sigma [m]"].max() < 3


def test_normal_points_are_written_in_the_order_of_time(tmp_path):
    """The step that both arcs share has range only in the second, which lists it after its own."""
    edits = tmp_path / "edits.csv"
    edits.write_text("start,stop,kind,action\n2026-03-15T07:00,2026-03-15T12:30,range,drop\n")
    steps = {"ephemeris.range": {"kind": "stepped", "interval_h": 8}}
    estimation = {"solve_for": ["ephemeris.range"], "time_basis": steps}
    run({"files.edits": str(edits), "estimation": estimation}, tmp_path / "run")
    points = pd.read_csv(tmp_path / "run/normal-points.csv")
    assert [time[11:16] for time in points["time (TDB)"]] == ["04:00", "12:00", "20:00"]


def test_steps_as_long_as_the_arcs_are_the_arcs_own_parameters(tmp_path):
    plain, stepped = (
        run(changes, tmp_path / str(len(changes)), mpo_od.covariance).solution
        for changes in ({}, {"estimation.time_basis.bias": {"kind": "stepped", "interval_h": 12}})
    )
    assert stepped.parameters.sigmas == pytest.approx(plain.parameters.sigmas, rel=1e-3)
    name = "bias.y@2026-03-15T12:00:00/2026-03-16T00:00:00"
    assert stepped.arc(1).sigma(name) == pytest.approx(plain.arc(1).sigma("bias.y"), rel=1e-3)


def test_a_markov_basis_is_the_noise_model(tmp_path):
    one, other, none = (
        run(
            {"estimation": changes}, tmp_path / str(k), mpo_od.covariance
        ).solution.parameters.sigmas
        for k, changes in enumerate(
            (
                {"time_basis": {"bias": {"kind": "markov", "sigma": 3e-8, "memory_s": 5000}}},
                {
                    "noise_models": [
                        {"kind": "markov", "on": "bias", "size": 3e-8, "memory_s": 5000}
                    ]
                },
                {},
            )
        )
    )
    assert one == pytest.approx(other) and (one > 2 * none)[1:].all()


@pytest.mark.parametrize(
    "bases, words",
    [
        ({"state": {"kind": "spline", "interval_h": 1}}, "one instant"),
        ({"bias": {"kind": "spline"}}, "takes interval_h"),
        ({"gravity.C.2.0": {"kind": "harmonic", "period_h": 9}}, "give the basis one"),
    ],
)
def test_a_basis_that_makes_no_sense_is_refused(bases, words):
    with pytest.raises(mpo_od.InputError, match=f"estimation.time_basis.*{words}"):
        DAY.changed({"estimation.time_basis": bases})


SHARING = {"solve_for": ["scale", "tide.k2_real"], "time_basis": {"bias": 2, "scale": "constant"}}


def test_stacking_keeps_apart_other_dates_and_other_spacecraft(tmp_path):
    first, later, other = (
        mpo_od.load_normals(
            run(own | {"estimation": SHARING}, tmp_path / str(k), mpo_od.covariance).directory
        )
        for k, own in enumerate(({}, {"arcs.start": "2026-03-17"}, {"files.spacecraft": -68}))
    )

    def named(*parts):
        stems = ("bias.x", "scale.x", "tide")
        return {name for name in mpo_od.stack_normals(parts).names if name.startswith(stems)}

    days = [f"bias.x@2026-03-{day}T00:00:00/2026-03-{day + 1}T00:00:00" for day in (15, 17)]
    scales = {"scale.x@-121", "scale.x@-68", "tide.k2_real"}
    assert named(first, first) == {"bias.x@0-1", "scale.x", "tide.k2_real"}
    assert named(first, later) == {*days, "scale.x", "tide.k2_real"}
    assert named(first, other) == {"bias.x@0-1@-121", "bias.x@0-1@-68", *scales}
    everything = {f"{days[0]}@-121", f"{days[1]}@-121", f"{days[0]}@-68", *scales}
    assert named(first, later, other) == named(other, first, later) == everything
    alone, both = (
        mpo_od.solve_normals(mpo_od.stack_normals(parts)) for parts in ([first], [first, other])
    )
    assert both.sigma("gravity.GM") == pytest.approx(
        alone.sigma("gravity.GM") / np.sqrt(2), rel=0.01
    )


def test_normals_of_an_earlier_release_learn_their_dates_from_their_run():
    stored = mpo_od.load_normals(Path(__file__).parents[1] / "stored/2-75537cb/finished")
    assert stored.frame.spacecraft == "-121" and len(stored.frame.arc_edges_s) > 1
