import numpy as np
import pytest
import spiceypy

from mpo_od import Epoch, InputError
from mpo_od.environment import kernels
from mpo_od.environment.ephemeris import Ephemeris
from mpo_od.environment.rotation import IAU_2015

from support import EPOCH, spice_with_planets


@pytest.mark.parametrize("days", [0, 0.3, 5.5, 41])
def test_tables_match_spice(days):
    epoch = EPOCH + days * 86400
    ephemeris, times = Ephemeris(epoch, 86400.0), np.arange(0.0, 86400, 1000)
    for track, body in ((ephemeris.mercury, kernels.MERCURY), (ephemeris.earth, kernels.EARTH)):
        assert (
            np.abs(track.position(times) - kernels.states(body, 0, epoch, times)[:, :3]).max()
            < 3e-4
        )
    sun = kernels.states(kernels.SUN, kernels.MERCURY, epoch, times)[:, :3]
    assert np.abs(ephemeris.sun_from_mercury(times) - sun).max() < 0.01


def test_kernels_come_back_after_a_script_clears_spice():
    before = kernels.states(kernels.SUN, 0, EPOCH, np.zeros(1))
    spiceypy.kclear()
    assert (kernels.states(kernels.SUN, 0, EPOCH, np.zeros(1)) == before).all()


def test_epochs_outside_the_kernels_are_named():
    with pytest.raises(InputError, match=r"2700-01-01.*DE440"):
        Ephemeris(Epoch.parse("2700-01-01"), 60.0)
    with pytest.raises(InputError, match=r"2200-01-01.*Earth orientation"):
        _ = Ephemeris(Epoch.parse("2200-01-01"), 60.0).earth_orientation


def test_rotation_matches_the_iau_kernel(outside):
    path, times = str(outside / "data/spice/pck00011.tpc"), np.linspace(-4e8, 1e8, 40)
    spiceypy.furnsh(path)
    expected = [spiceypy.pxform("IAU_MERCURY", "J2000", et) for et in EPOCH.since_j2000(times)]
    spiceypy.unload(path)
    np.testing.assert_allclose(IAU_2015.body_to_icrf(EPOCH, times), expected, atol=2e-12)


def test_the_prime_meridian_faces_the_sun_or_away_at_perihelion():
    times = np.arange(0.0, 176 * 86400, 3600)
    sun = Ephemeris(EPOCH, times[-1]).sun_from_mercury(times)
    perihelion = np.argmin(np.linalg.norm(sun, axis=1))
    meridian = IAU_2015.body_to_icrf(EPOCH, times)[perihelion, :, 0]
    assert abs(meridian @ sun[perihelion]) / np.linalg.norm(sun[perihelion]) > np.cos(
        np.radians(0.5)
    )


def test_the_kernels_are_read_as_spice_reads_them():
    times = np.array([-3e7, 0.0, 12_345.0, 4e7])
    with spice_with_planets():
        for body, observer in ((199, 0), (10, 199), (399, 199), (301, 399), (5, 199)):
            theirs = [
                1e3 * spiceypy.spkgeo(body, EPOCH.seconds + time, "J2000", observer)[0]
                for time in times
            ]
            np.testing.assert_allclose(
                kernels.states(body, observer, EPOCH, times), theirs, rtol=1e-14, atol=1e-9
            )
