"""Where the stations are, against ERFA through astropy and against Orekit's tides."""

import erfa
import numpy as np
import pytest

from mpo_od import Epoch
from mpo_od.environment import earth_orientation
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.stations import STATIONS, Station
from mpo_od.formats.earth import read_blq
from mpo_od.tracking import earth_tides
from mpo_od.tracking.ground import EarthSettings, GroundTrack

from support import ROOT

TIMES = np.linspace(0.0, 86_400.0, 25)
GOLDSTONE = STATIONS["DSS-25"]


def positions(date, station=GOLDSTONE, **settings):
    ephemeris = Ephemeris(Epoch.parse(date), 86_400.0)
    return GroundTrack.build(
        ephemeris, station, EarthSettings(**settings), frame_scaling=False
    ).geocentric(TIMES)


@pytest.mark.parametrize(
    ("date", "limit_m"), [("2013-04-01", 0.03), ("2026-06-01", 0.03), ("2026-11-15", 0.003)]
)
def test_stations_against_erfa(date, limit_m):
    """Once one constant turn has made the frames the same. Until October, NAIF's series is used."""
    from astropy import time
    from astropy.utils import iers
    from scipy.interpolate import BarycentricInterpolator
    from scipy.spatial.transform import Rotation

    with iers.conf.set_temp("auto_download", False):
        when, table = (
            time.Time(date, scale="tdb") + time.TimeDelta(TIMES, format="sec"),
            iers.IERS_A.open(iers.IERS_A_FILE),
        )
        utc, tt = when.utc, when.tt
    near = table[np.abs(table["MJD"].value - utc.mjd.mean()) < 3]
    x, y, ut1_utc, dx, dy = (
        BarycentricInterpolator(near["MJD"].value, near[name].value)(utc.mjd)
        for name in ("PM_x_A", "PM_y_A", "UT1_UTC_A", "dX_2000A_A", "dY_2000A_A")
    )
    big_x, big_y, _ = erfa.xys06a(tt.jd1, tt.jd2)
    to_itrf = erfa.c2txy(
        tt.jd1,
        tt.jd2,
        utc.jd1,
        utc.jd2 + ut1_utc / 86_400,
        big_x + dx * erfa.DAS2R / 1e3,
        big_y + dy * erfa.DAS2R / 1e3,
        x * erfa.DAS2R,
        y * erfa.DAS2R,
    )
    stations = [STATIONS[name] for name in ("DSS-25", "MALARGUE", "NEW-NORCIA")]
    ours = np.vstack([np.einsum("tij,tj->ti", to_itrf, positions(date, one)) for one in stations])
    theirs = np.repeat([one.itrf_m for one in stations], len(TIMES), axis=0)
    misses = np.linalg.norm(Rotation.align_vectors(theirs, ours)[0].apply(ours) - theirs, axis=1)
    print(
        f"measured: stations on {date}: {np.abs(ours - theirs).max():.3f} m, turned "
        f"{misses.max():.4f} m"
    )
    assert np.abs(ours - theirs).max() < 0.3 and misses.max() < limit_m


def test_the_two_measured_sources_agree_where_one_takes_over():
    epoch = Epoch.parse("2026-10-20")
    naif, iers = (
        source().matrices(epoch, TIMES)
        for source in (earth_orientation._recent, earth_orientation._finals)
    )
    print(f"measured: NAIF against the IERS: {6.378e6 * np.abs(naif - iers).max():.3f} m")
    assert 6.378e6 * np.abs(naif - iers).max() < 0.04


def test_a_prediction_is_known_for_one():
    measured, ahead = (
        Ephemeris(Epoch.parse(date), 86_400.0).earth_orientation[2]
        for date in ("2026-11-15", "2060-01-01")
    )
    assert measured.predicted_days == 0 and ahead.predicted_days > 9000 and ahead.error_m > 100
    old = Ephemeris(
        Epoch.parse("2026-11-15"), 86_400.0, earth_orientation.packaged_orientation("long-term")
    ).earth_orientation[2]
    assert 0.5 < 6.378e6 * np.abs(old.matrices - measured.matrices).max() / old.error_m < 2


def test_the_pole_tide_follows_the_pole():
    """Against the change of the centrifugal potential, with h = 0.6207 and the IERS's own pole."""
    table, epoch = earth_orientation._packaged_table(), Epoch.parse("2026-06-01")
    x, y = table.values[np.searchsorted(table.seconds, epoch.seconds), :2]
    wobble = np.array([x - 0.0993 * erfa.DAS2R, 0.4119 * erfa.DAS2R - y, 0.0])
    for station in (GOLDSTONE, STATIONS["NEW-NORCIA"]):
        site = np.array(station.itrf_m)
        up_m = -0.6207 / 9.8 * 7.292115e-5**2 * site[2] * (site @ wobble)
        shift = positions("2026-06-01", station, pole_tide=True) - positions("2026-06-01", station)
        assert shift[12] @ positions("2026-06-01", station)[12] / 6.372e6 == pytest.approx(
            up_m, abs=3e-4
        )


def test_tides_against_orekit(orekit):
    import jpype
    from org.hipparchus.geometry.euclidean.threed import Vector3D
    from org.orekit.bodies import GeodeticPoint, OneAxisEllipsoid
    from org.orekit.frames import FramesFactory
    from org.orekit.models.earth.displacement import (
        OceanLoading,
        OceanLoadingCoefficients,
        TidalDisplacement,
        Tide,
    )
    from org.orekit.time import AbsoluteDate, TimeScalesFactory
    from org.orekit.utils import IERSConventions, TimeStampedPVCoordinates

    epoch, site = Epoch.parse("2026-06-01"), Vector3D(*GOLDSTONE.itrf_m)
    ephemeris, conventions = Ephemeris(epoch, 86_400.0), IERSConventions.IERS_2010
    axes = ephemeris.earth_axes(TIMES).reshape(-1, 3, 3)
    start, frame = AbsoluteDate(2026, 6, 1, TimeScalesFactory.getTT()), FramesFactory.getGCRF()

    def body(from_earth):
        """Orekit is given our Sun and Moon, already in the Earth's axes."""

        def at(date, _):
            time = np.array([date.durationFrom(start)])
            place = from_earth(time)[0] @ ephemeris.earth_axes(time).reshape(3, 3)
            return TimeStampedPVCoordinates(date, Vector3D(*place), Vector3D.ZERO)

        return jpype.JProxy("org.orekit.utils.PVCoordinatesProvider", {"getPVCoordinates": at})

    sun, moon = (
        body(lambda time: ephemeris.sun(time) - ephemeris.earth.position(time)),
        body(ephemeris.moon_from_earth),
    )
    loading = read_blq(ROOT / "data/stations/loading.blq")["DSS-25"]
    table = np.reshape(loading, (6, 11))
    numbers = (255555, 273555, 245655, 275555, 165555, 145555, 163555, 135655, 75555, 65455, 57555)
    species = [
        sorted((k for k in range(11) if numbers[k] // 100_000 == kind), key=numbers.__getitem__)
        for kind in range(3)
    ]
    rows = [
        jpype.JArray(float, 2)(
            [(np.radians(-table[row]) if row > 2 else table[row])[own].tolist() for own in species]
        )
        for row in (0, 3, 1, 4, 2, 5)
    ]
    longitude, latitude, height = map(float, GOLDSTONE.geodetic)
    tides = jpype.JArray(Tide, 2)([[Tide(numbers[k]) for k in own] for own in species])
    coefficients = OceanLoadingCoefficients(
        "DSS-25", GeodeticPoint(latitude, longitude, height), tides, *rows
    )
    models = (
        TidalDisplacement(6378136.6, 332946.0487, 81.300568, sun, moon, conventions, False),
        OceanLoading(OneAxisEllipsoid(6378137.0, 1 / 298.257223563, frame), coefficients),
    )
    arguments = conventions.getNutationArguments(TimeScalesFactory.getTAI())  # for UT1
    solid, ocean = (
        np.array(
            [
                list(
                    model.displacement(
                        arguments.evaluateAll(start.shiftedBy(float(time))), frame, site
                    ).toArray()
                )
                for time in TIMES
            ]
        )
        for model in models
    )
    ours = np.einsum(
        "tij,ti->tj",
        axes,
        positions("2026-06-01", solid_tides=True, pole_tide=False) - positions("2026-06-01"),
    )
    loaded = earth_tides.ocean_loading_m(
        Station("", GOLDSTONE.itrf_m, ocean_loading=loading), epoch.since_j2000(TIMES)
    )
    print(
        f"measured: solid tide {np.abs(ours - solid).max():.4f} m, ocean "
        f"{np.abs(loaded - ocean).max():.4f} m of {np.abs(ocean).max():.3f}"
    )
    assert (
        np.abs(ours - solid).max() < 0.004
        and np.abs(loaded - ocean).max() < 0.2 * np.abs(ocean).max()
    )
