from dataclasses import replace

import numpy as np
import pytest
import spiceypy

import mpo_od
from mpo_od.environment import kernels, user_kernels
from mpo_od.environment.rotation import IAU_2015
from mpo_od.environment.stations import STATIONS


def test_the_built_in_stations_are_those_of_naifs_kernel(outside):
    with user_kernels.loaded([outside / "data/spice/earthstns_itrf93_201023.bsp"]) as loaded:
        for name in (name for name in STATIONS if name.startswith("DSS")):
            theirs = loaded.station(name)
            np.testing.assert_allclose(STATIONS[name].itrf_m, theirs.itrf_m, rtol=0, atol=1e-3)
            np.testing.assert_allclose(
                STATIONS[name].velocity_m_yr, theirs.velocity_m_yr, atol=1e-4
            )
        later = 1e3 * spiceypy.spkgps(399043, 8e8, "ITRF93", 399)[0]
        assert loaded.station("MALARGUE") is None
    np.testing.assert_allclose(
        STATIONS["DSS-43"].drifted_to(mpo_od.Epoch(8 * 10**8)).itrf_m, later, rtol=0, atol=2e-3
    )


def test_a_pck_gives_its_rotation_model(outside):
    with user_kernels.loaded([outside / "data/spice/pck00011.tpc"]) as loaded:
        assert replace(loaded.rotation(), name="IAU2015") == IAU_2015


def test_a_meta_kernel_gives_the_orbit_and_attitude_and_leaves_nothing_loaded(esa_kernels):
    with kernels.spice():
        before = spiceypy.ktotal("ALL")
    epoch, times = mpo_od.Epoch.parse("2027-06-11"), np.array([-1e6, 0.0, 600.0])
    with user_kernels.loaded([esa_kernels]) as loaded:
        orbit = loaded.orbit(loaded.orbiter(), epoch, times)
        axes = loaded.attitude("MPO_SPACECRAFT", epoch, orbit.times)
    assert orbit.times.tolist() == [0, 600]
    nadir = -orbit.positions / np.linalg.norm(orbit.positions, axis=1)[:, None]
    np.testing.assert_allclose(axes[:, :, 2], nadir, atol=0.02)
    assert spiceypy.ktotal("ALL") == before
    with (
        pytest.raises(mpo_od.InputError, match="no attitude of MPO_SPACECRAFT at 2027-05"),
        user_kernels.loaded([esa_kernels]) as loaded,
    ):
        loaded.attitude("MPO_SPACECRAFT", epoch, times)


@pytest.mark.parametrize(
    "content, message",
    [
        ("KPL/MK\n\\begindata\nKERNELS_TO_LOAD = ('gone.bsp')\n", r"gone\.bsp"),
        ("DAF/SPK " + 50 * "x", "SPICE"),
    ],
)
def test_a_bad_kernel_is_named(tmp_path, content, message):
    (tmp_path / "mine.tm").write_text(content)
    with (
        pytest.raises(mpo_od.InputError, match=rf"mine\.tm.*{message}"),
        user_kernels.loaded([tmp_path / "mine.tm"]),
    ):
        pass
