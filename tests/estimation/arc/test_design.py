"""The design matrix against finite differences of the whole model, and against Orekit."""

from dataclasses import replace

import numpy as np
import pytest

import mpo_od
from mpo_od.dynamics.forces.gravity import Gravity
from mpo_od.dynamics.manoeuvres import Manoeuvre
from mpo_od.dynamics.propagator import Propagator
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.gravity_field import parameter_names
from mpo_od.estimation.design.matrix import ArcDesign
from mpo_od.formats.orbits.oem import read_oem
from mpo_od.modelling.model import ArcContext
from mpo_od.tracking.observables.base import Computed

from support import EPOCH, SMALL, arc_model, linearise, relative_error, simulate_arcs

SCENARIO = SMALL.changed(
    {
        "arcs.days": 0.5,
        "truth.degree": 30,
        "tracking.count_s": 10,
        "estimation.degree": 30,
        "estimation.stages": [{}, {"pulse_sigma_m_s": 1e-3}, {"iterations": 9}],
        "estimation.weighting.process_noise": False,
    }
)
EVERYTHING = SCENARIO.changed(
    {
        "earth.troposphere": True,
        "tracking": {"range_interval_s": 300, "delta_dor": [["DSS-25", "MALARGUE"]]},
        "spacecraft": {
            "sensors": {"axes": [[1, 0.02, 0], [0, 1, -0.01], [0.03, 0, 1]]},
            "antenna": {},
        },
        "estimation.also": [
            "tide",
            "rotation",
            "scale",
            "drift",
            "thermal_*",
            "range_bias",
            "ppn.gamma",
            "troposphere",
            "station",
            "attitude",
            "ephemeris",
            "thermal_change",
            "earth_orientation",
            "desaturation.*.time",
        ],
    }
)
STEPS = {
    "state.x": 10,
    "state.vz": 0.01,
    "desaturation.0.y": 0.01,
    "desaturation.0.time": 0.3,
    "desaturation.1.x": 0.01,
    "desaturation.1.time": 0.02,
    "desaturation.2.z": 0.01,
    "desaturation.2.time": 0.02,
    "pulse.3.x": 0.01,
    "bias.x": 1e-7,
    "bias.y": 1e-6,
    "bias.z": 1e-6,
    "tide.k2_real": 1.0,
    "tide.k2_imag": 1.0,
    "rotation.pole_ra": 1e-3,
    "rotation.pole_dec": 1e-3,
    "rotation.spin_rate": 1e-8,
    "rotation.libration": 1e-3,
    "scale.x": 3e-3,
    "scale.z": 3e-3,
    "drift.y": 1e-10,
    "thermal_orbit.cos.x": 1e-6,
    "thermal_orbit.sin.z": 1e-6,
    "thermal_mercury.sin.y": 1e-6,
    "thermal_change.sin.x": 1e-6,
    "attitude.y": 0.05,
    "ephemeris.rate": 1e-3,
    "troposphere.0": 0.1,
    "ppn.gamma": 0.1,
    "gravity.GM": 1e7,
    "gravity.C.2.0": 1e-7,
    "gravity.S.11.4": 1e-6,
    "gravity.C.30.0": 1e-6,
    "gravity.S.30.30": 1e-6,
    "radiation.scale": 0.2,
    "radiation_error.solar.x": 0.2,
    "radiation_error.planetary.z": 0.2,
    "empirical.x": 1e-7,
}


@pytest.fixture(scope="module")
def simulated():
    field, [(data, _)] = simulate_arcs(EVERYTHING)
    burns = (
        Manoeuvre(time, np.array([0.3, -0.2, 0.1]), 0.01, 300.0, True) for time in (9003.0, 40.0)
    )
    first = replace(data.manoeuvres[0], time_s=21_604.0)
    return field, replace(data, manoeuvres=(first, *burns))


@pytest.mark.parametrize("name", STEPS)
def test_a_column_matches_differences(simulated, name):
    field, data = simulated
    models = SCENARIO.changed(
        {"estimation": {"non_gravitational": "models", "also": ["empirical", "radiation_error"]}}
    )
    scenario = models if name.startswith(("radiation", "empirical")) else EVERYTHING

    stage = -1 if name.endswith("time") else 1

    def observations(step):
        changed = field.parameter_values() + step * (np.array(parameter_names(30)) == name)
        model = arc_model(scenario, data, field.with_parameters(changed), stage=stage)
        values = model.start_values({})
        values[name] = values.get(name, 0) + step
        return -model.tracking.residuals(
            model.compute(model.dynamics.propagate(values), values), values
        )

    arc, step = linearise(arc_model(scenario, data, field, stage=stage)), STEPS[name]
    numerical = arc.design.compression @ (observations(step) - observations(-step)) / (2 * step)
    # A scale factor's column holds the readings' noise, whose finest part the quadrature drops.
    tolerance = 2e-3 if name.startswith(("scale", "attitude")) else 1e-4
    assert relative_error(arc.columns([name]).rows[:, 0], numerical) < tolerance


def test_the_linear_effect_of_a_step_matches_the_new_orbit(simulated):
    field, data = simulated
    model = arc_model(SCENARIO, data, field, stage=1)
    arc, local = linearise(model), model.roles.local
    step = 1e-2 * local.sigmas * np.random.default_rng(1).normal(size=len(local.names))
    moved = linearise(model, dict(zip(local.names, local.values + step, strict=True)))
    predicted = arc.postfit_sigmas(replace(arc.solution, step=step)) * model.tracking.sigmas
    assert relative_error(arc.residuals - predicted, arc.residuals - moved.residuals) < 1e-4
    shift = np.linalg.norm(
        moved.trajectory.positions(arc.design.edges) - arc.trajectory.positions(arc.design.edges),
        axis=1,
    )
    assert arc.largest_shift_m(replace(arc.solution, step=step)) == pytest.approx(
        shift.max(), rel=1e-4
    )


def test_orekits_sensitivities(outside, hgm005):
    first = read_oem(outside / "reference/orbit/gravity.oem").states.vectors[0]
    orbit = mpo_od.propagate(first, EPOCH, 86400, hgm005, transition=True)
    gravity = Gravity().on(ArcContext(Ephemeris(EPOCH, 86400.0), hgm005))
    one = Computed(np.zeros(1), np.array([[0.0, 10.0]]), np.ones((1, 2, 3)), np.zeros((1, 2, 3)))
    design = ArcDesign(orbit, Propagator([gravity], {}), one, np.zeros(1, dtype=int))
    design = design.weighted(np.ones(1))
    final = design.force_columns(gravity, design.matrices).states[-1]
    for line in (
        (outside / "reference/orbit/gravity-sensitivities.txt").read_text().splitlines()[1:]
    ):
        name = "gravity." + ".".join(line.split()[:3])
        expected = np.array(line.split()[3:], dtype=float)
        actual = final[:, gravity.names.index(name)]
        error = max(
            relative_error(actual[:3], expected[:3]), relative_error(actual[3:], expected[3:])
        )
        print(f"measured: sensitivity to {name}, relative error {error:.2g}")
        assert error < 1e-4
