"""What real data need of the model: three-way links, ramps, the air and the solid Earth."""

from dataclasses import replace

import numpy as np
import pytest
import spiceypy
from scipy.integrate import quad

import mpo_od
from mpo_od.constants import GM_EARTH, GM_MOON, SPEED_OF_LIGHT
from mpo_od.environment import kernels
from mpo_od.environment.earth_orientation import earth_orientation, packaged_orientation
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.stations import STATIONS
from mpo_od.environment.time import tdb_minus_tt
from mpo_od.modelling.model import ArcContext
from mpo_od.simulation.synthetic_field import synthetic_field
from mpo_od.tracking import atmosphere
from mpo_od.tracking.corrections.troposphere import Troposphere
from mpo_od.tracking.earth_tides import solid_tide_m
from mpo_od.tracking.ground import EarthSettings, GroundTrack
from mpo_od.tracking.light_time import Link, RelativisticTerms
from mpo_od.tracking.network import Network
from mpo_od.tracking.observables.radio import Range
from mpo_od.tracking.series import Ramps, Series

from support import EPOCH, STATE, relative_error

KEPLER = synthetic_field(2).to_degree(0)
EPHEMERIS = Ephemeris(EPOCH, 60_000.0, packaged_orientation("long-term"))
ORBIT = mpo_od.propagate(STATE, EPOCH, 60_000, KEPLER)
GOLDSTONE, MALARGUE = STATIONS["DSS-25"], STATIONS["MALARGUE"]
ENDS = np.arange(52_000.0, 59_000, 10)
DOPPLER = Series(GOLDSTONE, ENDS, 0 * ENDS + 10, ENDS, ENDS)
RAMPS = Ramps(
    np.array([0.0, 53_003.0, 55_000.0]), np.array([2e-6, 3e-6, -1e-6]), np.array([0, -2e-9, 5e-10])
)
SERIES = {
    "three-way": replace(DOPPLER, partner=MALARGUE),
    "ramped": replace(DOPPLER, ramps=RAMPS),
    "range": replace(DOPPLER, kind="range", counts_s=0 * ENDS),
    "delta-dor": replace(DOPPLER, kind="delta-dor", counts_s=0 * ENDS, partner=MALARGUE),
}


def barycentric(station, time):
    site = earth_orientation(EPOCH, np.array(time)) @ station.itrf_m
    return kernels.states(kernels.EARTH, 0, EPOCH, np.array(time))[:3] + site


@pytest.mark.parametrize("sign", [1, -1], ids=["three-way", "delta-dor"])
def test_two_stations_match_a_plain_iteration_with_their_own_clocks(sign):
    down = other = 0.0
    for _ in range(6):
        mercury = kernels.states(kernels.MERCURY, 0, EPOCH, np.array(55_000 - down))[:3]
        orbiter = mercury + spiceypy.prop2b(KEPLER.gm_m3_s2, STATE, 55_000 - down)[:3]
        down = np.linalg.norm(orbiter - barycentric(GOLDSTONE, 55_000.0)) / SPEED_OF_LIGHT
        there = 55_000 - down - sign * other
        other = np.linalg.norm(orbiter - barycentric(MALARGUE, there)) / SPEED_OF_LIGHT
    here_s, there_s = (
        tdb_minus_tt(EPOCH.since_j2000(np.array([time])), np.array(station.itrf_m))[0]
        for time, station in ((55_000, GOLDSTONE), (there, MALARGUE))
    )
    grounds = [
        GroundTrack.build(EPHEMERIS, station, frame_scaling=False)
        for station in (GOLDSTONE, MALARGUE)
    ]
    for clocks, tolerance_m in (
        (False, 0.02),
        (True, 0.02 if sign > 0 else 1.5),
    ):  # ERFA's sites are good to ns
        link = Link(EPHEMERIS, grounds[0], RelativisticTerms(False, clocks, False), grounds[1])
        paths = (link.round_trips if sign > 0 else link.differences)(
            ORBIT.states, np.array([55_000.0])
        )
        expected_s = other + sign * (down - clocks * (here_s - there_s))
        assert paths.coarse_m + paths.fine_m == pytest.approx(
            SPEED_OF_LIGHT * expected_s, abs=tolerance_m
        )


def test_ramped_doppler_is_the_mean_of_the_frequency_sent():
    model = Network(ArcContext(EPHEMERIS)).observable(SERIES["ramped"])
    paths = model.paths(ORBIT.states)
    sent = model.at_boundaries(model.tags - (paths.coarse_m + paths.fine_m) / SPEED_OF_LIGHT)
    steady = Network(ArcContext(EPHEMERIS)).observable(DOPPLER).evaluate(ORBIT.states, {}).values
    ramped = model.evaluate(ORBIT.states, {}).values
    corner = np.searchsorted(sent[:, 1], 53_003.0)
    for k in (0, corner, 300, -1):
        extra = quad(
            lambda time: RAMPS.at(np.array([time]))[0][0], *sent[k], points=[53_003.0], epsabs=0
        )[0]
        assert ramped[k] == pytest.approx(steady[k] - SPEED_OF_LIGHT * extra / 20, abs=1e-7)


@pytest.mark.parametrize("name", SERIES)
def test_partials_match_differences(name):
    model = Network(ArcContext(EPHEMERIS)).observable(SERIES[name])
    computed = model.evaluate(ORBIT.states, {})
    for step in np.diag([20, 20, 20, 0.02, 0.02, 0.02]):
        more, less = (
            mpo_od.propagate(STATE + sign * step, EPOCH, 60_000, KEPLER) for sign in (1, -1)
        )
        numerical = model.evaluate(more.states, {}).values - model.evaluate(less.states, {}).values
        linear = computed.moved_to(more.positions).values - computed.moved_to(less.positions).values
        assert relative_error(linear, numerical) < (2e-3 if name == "delta-dor" else 1e-5)


def test_the_troposphere_is_about_two_metres_over_the_sine_and_its_own_partial():
    wet, dry = (
        Network(ArcContext(EPHEMERIS), models=[Range(), *on * [Troposphere()]]).observable(
            SERIES["range"]
        )
        for on in (True, False)
    )
    with_air = wet.evaluate(ORBIT.states, {})
    delays_m = with_air.values - dry.evaluate(ORBIT.states, {}).values
    np.testing.assert_allclose(with_air.partials["troposphere.0"], delays_m, atol=1e-4)
    down = wet.paths(ORBIT.states).down
    sines = np.sum(down.direction * down.ground.zenith(ENDS - 400), axis=1)
    np.testing.assert_allclose((delays_m * sines)[sines > 0.3], 2.13, rtol=0.02)
    assert (sines > 0.3).any()


@pytest.mark.parametrize("name", ["DSS-25", "DSS-43"])
def test_the_mapping_is_orekits_niell(orekit, name):
    from org.orekit.bodies import GeodeticPoint
    from org.orekit.models.earth.troposphere import NiellMappingFunctionModel
    from org.orekit.time import AbsoluteDate, TimeScalesFactory
    from org.orekit.utils import TrackingCoordinates

    longitude, latitude, height = map(float, STATIONS[name].geodetic)
    scale = TimeScalesFactory.getTAI()
    for elevation in np.radians([5, 15, 60]):
        theirs = NiellMappingFunctionModel(scale).mappingFactors(
            TrackingCoordinates(0.0, elevation, 0.0),
            GeodeticPoint(latitude, longitude, height),
            AbsoluteDate(2026, 4, 1, scale),
        )
        np.testing.assert_allclose(
            atmosphere.mappings(STATIONS[name], EPOCH, np.sin(elevation)), list(theirs), rtol=5e-5
        )


def test_the_solid_tide_is_the_love_numbers_times_the_potential():
    moon, radius = np.array([[3.844e8, 0, 0]]), 6.378e6
    gravity = GM_EARTH / radius**2

    def potential(angle):
        return GM_MOON * radius**2 / moon[0, 0] ** 3 * (1.5 * np.cos(angle) ** 2 - 0.5)

    up, along = np.array([np.cos(0.7), np.sin(0.7), 0]), np.array([-np.sin(0.7), np.cos(0.7), 0])
    expected = (
        0.6078 * potential(0.7) * up
        + 0.0847 * (potential(0.7001) - potential(0.6999)) / 2e-4 * along
    )
    np.testing.assert_allclose(
        solid_tide_m(radius * up[None], moon, GM_MOON)[0], expected / gravity, atol=1e-8
    )
    moved = [
        GroundTrack.build(
            EPHEMERIS,
            GOLDSTONE,
            EarthSettings(solid_tides=on, pole_tide=False, resonant_tide=False),
        ).geocentric(ENDS)
        for on in (True, False)
    ]
    assert 0.02 < np.linalg.norm(np.subtract(*moved), axis=1).max() < 0.4
