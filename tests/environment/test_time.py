import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpo_od import Epoch, InputError


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-14 16:46:03",
        "2026-073T16:46:03.000",
        "2026/3/14 16:46:03",
        "2026 MAR 14 16:46:03",
        "14-Mar-2026 16:46:03 tdb",
        "March 14, 2026 16:46:03",
        " 2026-03-14t16:46:03 ",
    ],
)
def test_spellings(text):
    assert Epoch.parse(text) == Epoch(9569 * 86400 + 4 * 3600 + 46 * 60 + 3)


@pytest.mark.parametrize(
    "text",
    [
        "01/02/2026",
        "2026-02-30",
        "2026-366",
        "2026-01-01T24:00",
        "2026-06-30T23:59:60 UTC",
        "2026-01-01 UT",
        "",
        "1960-01-01 UTC",
    ],
)
def test_impossible_or_ambiguous_dates_are_refused(text):
    with pytest.raises(InputError):
        Epoch.parse(text)


def test_utc_follows_the_two_term_formula_for_tdb():
    for month in range(1, 13):
        date = f"2026-{month:02d}-10"
        anomaly = np.radians(357.53 + 0.98560028 * Epoch.parse(date).seconds / 86400)
        expected = 69.184 + 1.657e-3 * np.sin(anomaly) + 1.4e-5 * np.sin(2 * anomaly)
        assert Epoch.parse(f"{date} UTC") - Epoch.parse(date) == pytest.approx(expected, abs=5e-5)


def test_a_leap_second_is_a_second_long():
    texts = ["2016-12-31T23:59:59", "2016-12-31T23:59:60", "2017-01-01T00:00:00"]
    before, leap, after = (Epoch.parse(text, "UTC") for text in texts)
    assert (leap - before, after - leap) == pytest.approx((1, 1), abs=1e-8)


def test_z_means_utc_unless_the_file_states_a_scale():
    assert Epoch.parse("2026-03-14T00:00:00Z") == Epoch.parse("2026-03-14 UTC")
    assert Epoch.parse("2026-03-14T00:00:00Z", "TDB") == Epoch.parse("2026-03-14")


@given(st.integers(-(10**9), 3 * 10**9), st.floats(-1e5, 1e5))
def test_text_keeps_a_nanosecond(seconds, offset):
    epoch = Epoch(seconds) + offset
    assert 0 <= epoch.fraction < 1
    assert abs(Epoch.parse(epoch.isoformat()) - epoch) < 6e-10
