import math

import numpy as np
import pytest

import mpo_od

# Two weeks up to a superior conjunction show γ, but little of the others.
OFFSETS = {"ppn.gamma": 8e-3, "ppn.beta": 3e-3, "ppn.eta": 4e-3, "mercury.x": 300.0, "sun.GM": 1e11}
SHORT = mpo_od.load_scenario("relativity").changed(
    {
        "orbit.epoch": "2026-04-27",
        "arcs": {"start": "2026-04-27", "days": 15},
        "truth": {"degree": 3, "offsets": OFFSETS},
        "estimation": {"degree": 3, "start_degree": 3},
    }
)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return mpo_od.run(SHORT, out=tmp_path_factory.mktemp("relativity"), workers=1)


@pytest.mark.slow
def test_injected_departures_come_back(result):
    summary = result.summary
    assert summary["converged"] and summary["variance_factor"] == pytest.approx(1, abs=0.05)
    for key in ("gamma", "beta", "eta", "alpha1", "alpha2", "sun_j2", "sun_gm", "zeta"):
        assert abs(summary["true_error"][key]) < 3 * summary["sigma"][key], key
    assert summary["value"]["gamma"] - 1 > 5 * summary["sigma"]["gamma"]
    assert "Correlations" in (result.directory / "report.html").read_text()


@pytest.mark.slow
def test_the_nordtvedt_relation_holds_and_tightens_beta(result):
    value = result.summary["value"]
    related = 4 * value["beta"] - value["gamma"] - 3 - value["alpha1"] + 2 / 3 * value["alpha2"]
    assert value["eta"] == pytest.approx(related, abs=1e-7)
    free = mpo_od.solve_normals(
        mpo_od.load_normals(result.directory),
        kaula=SHORT.estimation.kaula,
        fixed=SHORT.estimation.fixed,
    )
    assert free.sigma("ppn.beta") > 1.2 * result.summary["sigma"]["beta"]


@pytest.mark.slow
def test_without_descoping_the_errors_loosen(result):
    loose = mpo_od.solve_normals(
        mpo_od.load_normals(result.directory), kaula=SHORT.estimation.kaula, nordtvedt=True
    )
    tight = result.solution.parameters
    assert np.all(loose.sigmas >= tight.sigmas * (1 - 1e-4))
    assert tight.sigma("earth.z") == 0 < loose.sigma("earth.z")
    assert loose.sigma("mercury.z") > 1.1 * tight.sigma("mercury.z")


def test_the_planets_parameters_need_their_equations():
    with pytest.raises(mpo_od.InputError, match="corrected_planets"):
        mpo_od.Scenario().changed({"estimation.also": ["ppn.beta"]})


def test_an_unsteady_sun_spoils_a_cruise_conjunction():
    steady, unsteady = (mpo_od.cruise_conjunction(irradiance_share=share) for share in (0, 1e-4))
    assert steady.sigma_gamma == pytest.approx(steady.sigma_gamma_ignored)
    assert steady.sigma_gamma < unsteady.sigma_gamma < unsteady.sigma_gamma_ignored
    assert (
        mpo_od.cruise_conjunction(irradiance_share=0, range_m=math.inf).sigma_gamma
        > steady.sigma_gamma
    )
    with pytest.raises(mpo_od.InputError, match="days"):
        mpo_od.cruise_conjunction(days=1000)
