import csv
from dataclasses import replace

import numpy as np
import pytest
import spiceypy

import mpo_od
from mpo_od.environment.orbit import States
from mpo_od.formats.spice import user_kernels
from mpo_od.planning import plan_vihi
from mpo_od.planning.bodies import Body
from mpo_od.planning.coverage import Coverage
from mpo_od.planning.flights import mercury_flight, orbit_scenario
from mpo_od.planning.mapping import plan_strips
from mpo_od.planning.slit import Slit
from mpo_od.planning.vihi_plan import read_pushbroom

from support import assert_refused, command

VIHI = read_pushbroom(None)


def columns(path):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    return {
        key: np.array([row[key] for row in rows], dtype=str if key in ("start", "end") else float)
        for key in rows[0]
    }


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vihi")
    return plan_vihi(out=folder)["plan"], folder


def test_three_aphelia_give_the_papers_plan(paper):
    plan, folder = paper
    for key, expected in (("orbits", 621), ("mean_resolution_m", 402), ("compressed_gbit", 222)):
        assert plan[key] == pytest.approx(expected, rel=0.1)
    assert 0.98 <= plan["covered_fraction"] < 1
    assert {path.stem for path in folder.glob("*.png")} == {
        "coverage",
        "redundancy",
        "resolution",
        "snr",
    }


def test_the_commands_can_be_carried_out(paper):
    timeline, geometry = (columns(paper[1] / f"{name}.csv") for name in ("timeline", "geometry"))
    assert (timeline["start"] < timeline["end"]).all() and (
        timeline["end"][:-1] <= timeline["start"][1:]
    ).all()
    assert (
        timeline["integration_s"] + VIHI.instrument.readout_s <= timeline["repetition_s"] + 2e-6
    ).all()
    assert (
        timeline["repetition_s"] < 250e-6 * geometry["distance_km"] / geometry["speed_km_s"]
    ).all()
    assert (
        np.abs(geometry["true_anomaly_deg"] - 180).max() < 45.5
        and geometry["incidence_deg"].max() < 90.5
    )
    assert timeline["compressed_mbit"].sum() / 1e3 == pytest.approx(paper[0]["compressed_gbit"])
    assert len(geometry) == 3 + 25


def test_a_strip_covers_the_area_that_its_slit_sweeps():
    flight = mercury_flight(mpo_od.Scenario(), None, mpo_od.Epoch.parse("2026-04-01"), 0.3)
    body = Body.mercury(flight.epoch, flight.duration_s)
    strip, coverage = next(plan_strips(flight, body, VIHI)), Coverage(body, 0.0)
    coverage.add(strip, None)
    on = (
        np.searchsorted(
            np.ravel([(one.start_s, one.end_s) for one in strip.segments]), strip.slit.times
        )
        % 2
        == 1
    )
    swept_m2 = (
        4
        * np.linalg.norm(np.cross(strip.edges[1] - strip.edges[0], strip.slit.velocity), axis=1)[
            on
        ].sum()
    )
    assert coverage.covered_fraction == pytest.approx(
        swept_m2 / (4 * np.pi * 2439.7e3**2), rel=0.02
    )


def test_footprints_agree_with_spice(outside, esa_kernels):
    scenario = orbit_scenario(None, None, esa_kernels, [esa_kernels], "MPO_SPACECRAFT")
    flight = mercury_flight(scenario, None, None, 0.2)
    body = Body.mercury(flight.epoch, flight.duration_s)
    times = np.linspace(100, flight.duration_s - 100, 40)

    def states(times):
        return States.of(
            times,
            1e3
            * np.array(
                [
                    spiceypy.spkezr("-121", et, "J2000", "NONE", "199")[0]
                    for et in flight.epoch.since_j2000(times)
                ]
            ),
        )

    def attitude(states):
        return np.array(
            [
                spiceypy.pxform("MPO_SPACECRAFT", "J2000", et)
                for et in flight.epoch.since_j2000(states.times)
            ]
        )

    def worst_m(flight):
        slit, misses = Slit.at(times, flight, body), []
        for across in (-0.032, 0.0, 0.032):
            ray = [np.tan(125e-6), np.tan(across), 1.0]
            for et, ours in zip(
                flight.epoch.since_j2000(times), slit.points(body, 125e-6, across), strict=True
            ):
                theirs = spiceypy.sincpt(
                    "ELLIPSOID", "199", et, "IAU_MERCURY", "NONE", "-121", "MPO_SPACECRAFT", ray
                )[0]
                misses.append(np.linalg.norm(ours - 1e3 * theirs))
        return max(misses)

    with user_kernels.loaded([esa_kernels, outside / "data/spice/pck00011.tpc"]):
        exact_m = worst_m(replace(flight, states=states, attitude=attitude))
        planned_m = worst_m(flight)
    print(
        f"measured: footprints within {exact_m:.2g} m of sincpt, and {planned_m:.2g} m from tables"
    )
    # The attitude has kinks between the times of its table. The smallest pixel is 120 m.
    assert exact_m < 1e-3 and planned_m < 100


def test_a_solution_adds_the_geolocation_error(small_run, tmp_path):
    (tmp_path / "all-year.toml").write_text("[mapping]\ntrue_anomaly_deg = [0, 360]\n")
    plan = plan_vihi(
        out=tmp_path / "out", instrument=tmp_path / "all-year.toml", solution=small_run.directory
    )["plan"]
    sigmas = small_run.summary["formal_orbit_rms_m"]
    assert plan["geolocation_rms_m"] == pytest.approx(
        np.hypot(sigmas["along"], sigmas["cross"]), rel=0.4
    )
    assert plan["orbits"] in (20, 21) and (tmp_path / "out/geolocation.png").exists()


def test_a_mistyped_instrument_and_dates_out_of_season_are_refused(tmp_path):
    (tmp_path / "camera.toml").write_text("[instrument]\nsampels = 128\n")
    outcome = command(
        "plan", "vihi", "--instrument", tmp_path / "camera.toml", "--out", tmp_path / "out"
    )
    assert_refused(outcome, 2, "camera.toml", "line 2", "samples")
    with pytest.raises(mpo_od.InputError, match="no day side"):
        plan_vihi(out=tmp_path / "out", start="2026-05-18", days=1)
