import pytest

from mpo_od.formats.headings import split_heading, unit_size


@pytest.mark.parametrize(
    "title, unit, size",
    [
        ("Longitude (°E)", "deg", 1),
        ("longitude [deg W]", "deg", -1),
        ("latitude, degrees north", "deg", 1),
        ("latitude_rad", "deg", 57.29577951),
        ("ax [m s^-2]", "m/s2", 1),
        ("ax (µm/s²)", "m/s2", 1e-6),
        ("ax / km·s⁻²", "m/s2", 1e3),
        ("dvx (millimetres per second)", "m/s", 1e-3),
        ("duration [min]", "s", 60),
        ("time_sigma_ms", "s", 1e-3),
        ("ax (m/s)", "m/s2", None),
        ("latitude (°E)", "deg", None),
        ("qx (deg)", "", None),
    ],
)
def test_a_stated_unit_is_converted_or_refused(title, unit, size):
    name, stated = split_heading(title)
    assert unit_size(stated, unit, name) == (size and pytest.approx(size))
