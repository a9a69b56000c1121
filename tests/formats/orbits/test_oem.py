import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpo_od
from mpo_od.environment.orbit import OrbitSegment, States
from mpo_od.formats.orbits.oem import OrbitFile, read_oem, write_oem

from support import EPOCH, RESAVINGS, ROOT, STATE, damaged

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


@given(st.integers(0, 2**32), st.sampled_from(["written.oem", "written.xml"]))
def test_writing_and_reading_keeps_nanoseconds_and_every_digit(tmp_path_factory, seed, name):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / name
    states = States(
        np.append(0, np.cumsum(rng.uniform(1, 1e4, 4))),
        rng.normal(0, 3e6, (5, 3)),
        rng.normal(0, 3e3, (5, 3)),
    )
    epoch = mpo_od.Epoch(8 * 10**8) + rng.random()
    write_oem(path, [(epoch, states)], "a comment\nMETA_START", "two\nlines <&>")
    orbit = read_oem(path)
    assert abs(orbit.epoch - epoch) < 1e-9
    assert orbit.object_name == "two?lines <&>"
    np.testing.assert_allclose(orbit.states.times, states.times, rtol=0, atol=3e-9)
    np.testing.assert_allclose(orbit.states.vectors, states.vectors, rtol=4e-16)


def test_states_are_sorted_single_and_within_their_useable_span(tmp_path):
    rows = [f"2026-03-14T{hour}:00:00 {hour}00 0 3000 1 0 0" for hour in (19, 17, 18, 18, 20)]
    text = TEXT.replace(
        "\nSTOP_TIME", "\nUSEABLE_STOP_TIME = 2026-03-14T19:30:00\nSTOP_TIME"
    ).replace(f"STOP_TIME = {DATE}", "STOP_TIME = 2026-03-15T00:00:00")
    assert read(tmp_path, text + "\n".join(rows)).states.positions[1:, 0].tolist() == [
        17e5,
        18e5,
        19e5,
    ]
    with pytest.raises(mpo_od.InputError, match="two different states at 2026-03-14T18"):
        read(tmp_path, text + "\n".join([*rows, rows[2].replace("3000", "3001")]))


def test_an_arc_gets_the_end_of_its_own_segment_and_not_the_start_of_the_next():
    first, second = (
        States.of(np.array(times), np.full((3, 6), k))
        for k, times in enumerate(([0.0, 5, 10], [10.0, 15, 20]))
    )
    orbit = OrbitFile(EPOCH, tuple(map(OrbitSegment.whole, (first, second))))
    assert [part.held.positions[:, 0].tolist() for part in orbit.within(0, 10)] == [[0, 0, 0]]
    assert [part.held.times.tolist() for part in orbit.within(10, 10)] == [[0, 5, 10]]
    assert orbit.states.positions[:, 0].tolist() == [0, 0, 1, 1, 1]


def test_xml_in_other_units_is_refused(tmp_path):
    orbit = read(tmp_path, TEXT)
    write_oem(tmp_path / "orbit.xml", [(orbit.epoch, orbit.states)])
    with pytest.raises(mpo_od.InputError, match=r"line \d+: X is in m,"):
        read(tmp_path, (tmp_path / "orbit.xml").read_text().replace("<X>", '<X units="m">'))


@pytest.mark.parametrize("name", ["orbit.oem", "orbit.xml"])
def test_orekit_reads_what_is_written(orekit, tmp_path, name):
    from org.orekit.data import DataSource
    from org.orekit.files.ccsds.ndm import ParserBuilder

    states = mpo_od.propagate(
        STATE, EPOCH, 600, mpo_od.read_field(ROOT / "data/synthetic-8.gfc")
    ).states([0, 60.5, 600])
    write_oem(tmp_path / name, [(EPOCH, states)], "A comment")
    parser = ParserBuilder().withMu(2.2e13).buildOemParser()
    (segment,) = parser.parseMessage(DataSource(str(tmp_path / name))).getSegments()
    rows = segment.getData().getEphemeridesDataLines()
    epoch = orekit.time.AbsoluteDate(2026, 4, 1, orekit.time.TimeScalesFactory.getTDB())
    theirs = [[*row.getPosition().toArray(), *row.getVelocity().toArray()] for row in rows]
    np.testing.assert_allclose(theirs, states.vectors, rtol=1e-15)
    np.testing.assert_allclose(
        [row.getDate().durationFrom(epoch) for row in rows], states.times, atol=1e-6
    )
    assert segment.getMetadata().getCenter().getName() == "MERCURY"
