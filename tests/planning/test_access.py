import csv

import numpy as np
import pytest

import mpo_od
from mpo_od.constants import DAY
from mpo_od.planning import plan_access
from mpo_od.planning.access import AccessCase, CircularOrbit, find_accesses
from mpo_od.planning.bodies import EARTH_RADII_M, Body

from support import EPOCH, RESAVINGS, assert_refused, command


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_eureca_sees_the_papers_volcanoes(tmp_path):
    plan = plan_access(out=tmp_path)["plan"]
    assert plan["targets"] == 59 and abs(plan["targets_seen"] - 50) <= 2
    stromboli = [row for row in rows(tmp_path / "targets.csv") if row["name"] == "Stromboli"][-1]
    for key, expected in (("least", 1664), ("mean", 2206), ("greatest", 2497)):
        assert float(stromboli[f"{key}_distance_km"]) == pytest.approx(expected, rel=0.06)
    assert (tmp_path / "histograms.png").exists()


@pytest.mark.parametrize("cone_deg", [2, 30, 60])
def test_passes_over_the_equator_have_the_closed_form(cone_deg):
    orbit = CircularOrbit(radius_km=7000, inclination_deg=0, precesses=False)
    body, rate = Body.earth(EPOCH, DAY), np.sqrt(3.986004355e14 / 7e6**3) - 7.292115e-5
    case, site = AccessCase(cone_deg=cone_deg), body.surface(np.array([1.0]), np.array([0.0]))
    passes = list(find_accesses(orbit.flight(body, EPOCH, DAY), body, case, site))
    half_angle = np.arcsin(7e6 / EARTH_RADII_M[0] * np.sin(np.radians(cone_deg))) - np.radians(
        cone_deg
    )
    middles = (1 + 2 * np.pi * np.arange(14)) / rate
    np.testing.assert_allclose(
        [one.start_s for one in passes], middles - half_angle / rate, atol=0.6
    )
    np.testing.assert_allclose([one.duration_s for one in passes], 2 * half_angle / rate, atol=1)
    np.testing.assert_allclose(
        [one.distances_m[0] for one in passes], 7e6 - EARTH_RADII_M[0], atol=20
    )


def test_a_sun_synchronous_orbit_turns_once_a_year():
    orbit = CircularOrbit(radius_km=7078, inclination_deg=98.19)
    states = orbit.flight(Body.earth(EPOCH, DAY), EPOCH, DAY).states(np.array([0.0, DAY]))
    poles = np.cross(states.positions, states.velocities)
    assert np.degrees(np.diff(np.arctan2(poles[:, 1], poles[:, 0])))[0] == pytest.approx(
        0.9856, abs=0.01
    )


def test_windows_are_in_the_targets_local_time(tmp_path):
    (tmp_path / "case.toml").write_text(
        'body = "earth"\nstart = "2026-04-15"\ndays = 10\ncone_deg = 60\ntargets = "sites.csv"\n'
        "earth_orbit = { radius_km = 7000, inclination_deg = 0 }\n"
        'windows = [{ name = "night", from_h = 23, to_h = 2 }]\n'
    )
    (tmp_path / "sites.csv").write_text("name,lat,lon\n=east,0,90\n")
    plan_access(tmp_path / "case.toml", out=tmp_path / "out")
    found = rows(tmp_path / "out/accesses.csv")
    assert {row["start"][11:13] for row in found} - {"16"} == {"17", "18", "19"}
    assert not found[0]["name"].startswith("=")


@pytest.mark.parametrize("resave", ["bom", "utf-16"])
def test_at_mercury_the_pole_is_seen_on_every_orbit(small_run, tmp_path, resave):
    (tmp_path / "case.toml").write_text("cone_deg = 10\n")
    (tmp_path / "sites.csv").write_bytes(RESAVINGS[resave]("Name,Latitude,Longitude\nPole,90,0\n"))
    plan_access(
        tmp_path / "case.toml",
        out=tmp_path / "out",
        targets=tmp_path / "sites.csv",
        solution=small_run.directory,
    )
    figures = rows(tmp_path / "out/targets.csv")[-1]
    assert figures["visits"] in ("20", "21")
    assert float(figures["median_revisit_h"]) == pytest.approx(2.36, abs=0.01)


def test_a_latitude_off_the_globe_and_an_unknown_case_are_refused(tmp_path):
    (tmp_path / "sites.csv").write_text("name,latitude,longitude\na,10,20\nb,120,20\n")
    outcome = command(
        "plan", "access", "mercury", "--targets", tmp_path / "sites.csv", "--out", tmp_path / "out"
    )
    assert_refused(outcome, 2, "sites.csv", "line 3", "latitudes")
    with pytest.raises(mpo_od.InputError, match="eureca"):
        plan_access("eureka", out=tmp_path / "out")
