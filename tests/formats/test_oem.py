import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpo_od
from mpo_od.environment.orbit import States
from mpo_od.formats.oem import OrbitFile, read_oem, write_oem

from support import RESAVINGS, ROOT, damaged

TEXT = (ROOT / "data/start.oem").read_text()
DATE, *NUMBERS = TEXT.splitlines()[-1].split()


def read(folder, content):
    path = folder / "orbit.oem"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_oem(path)


@pytest.mark.parametrize("resave", RESAVINGS)
def test_a_file_as_people_save_it(tmp_path, resave):
    orbit = read(tmp_path, RESAVINGS[resave](TEXT))
    assert orbit.epoch == mpo_od.Epoch.parse(f"{DATE} UTC")
    np.testing.assert_array_equal(orbit.states.vectors[0], 1e3 * np.array(NUMBERS, dtype=float))


@pytest.mark.parametrize(
    "spelling",
    [
        "2026-073T16:46:03",
        "2026-03-14 16:46:03.000",
        "2026-03-14T16:46:03Z",
        "14 Mar 2026 16:46:03",
    ],
)
def test_other_spellings_of_the_date(tmp_path, spelling):
    assert read(tmp_path, TEXT.replace(DATE, spelling)).epoch == mpo_od.Epoch.parse(f"{DATE} UTC")


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("MERCURY", "EARTH", "CENTER_NAME = EARTH"),
        ("ICRF", "IAU_MERCURY", "REF_FRAME = IAU_MERCURY"),
        ("= UTC", "= UT1", "TIME_SYSTEM = UT1"),
        ("REF_FRAME", "REF_FRAM", "line 10"),
        (NUMBERS[1], "nan", "line 16: 'nan' is not a finite number"),
        (NUMBERS[5], "", "line 16: 5 numbers"),
        (f"\n{DATE}", "\n2026-14-03T00:00:00", "line 16: .* no such day"),
        ("CCSDS_OEM_VERS = 2.0", "hello", "not an OEM"),
        (TEXT, '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><oem/>', "entities"),
    ],
    ids=range(9),
)
def test_bad_files_name_the_place_and_the_cause(tmp_path, old, new, message):
    with pytest.raises(mpo_od.InputError, match=rf"orbit\.oem.*{message}"):
        read(tmp_path, TEXT.replace(old, new))


@given(st.integers(0, 2**32))
def test_damage_gives_an_orbit_or_a_refusal(tmp_path_factory, seed):
    try:
        assert np.isfinite(
            read(tmp_path_factory.getbasetemp(), damaged(TEXT, seed)).states.vectors
        ).all()
    except mpo_od.InputError as error:
        assert "orbit.oem" in str(error)


@given(st.integers(0, 2**32))
def test_writing_and_reading_keeps_nanoseconds_and_every_digit(tmp_path_factory, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "written.oem"
    states = States(
        np.append(0, np.cumsum(rng.uniform(1, 1e4, 4))),
        rng.normal(0, 3e6, (5, 3)),
        rng.normal(0, 3e3, (5, 3)),
    )
    written = OrbitFile(mpo_od.Epoch(8 * 10**8) + rng.random(), states, "two\nlines")
    write_oem(path, written, comment="a comment\nMETA_START")
    orbit = read_oem(path)
    assert abs(orbit.epoch - written.epoch) < 1e-9
    np.testing.assert_allclose(orbit.states.times, states.times, rtol=0, atol=2e-9)
    np.testing.assert_allclose(orbit.states.vectors, states.vectors, rtol=4e-16)
