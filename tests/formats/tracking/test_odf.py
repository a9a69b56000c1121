from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpo_od
from mpo_od.constants import SPEED_OF_LIGHT
from mpo_od.environment.time_tags import utc_texts
from mpo_od.formats.tracking.merging import read_tracking
from mpo_od.formats.tracking.odf import read_records

NEW_YEAR_2015 = 2_051_222_400
UPLINK_HZ = 7_177_000_000


def record(*items):
    """From pairs of a width in bits and a value."""
    bits = "".join(f"{value % 2**width:0{width}b}" for width, value in items)
    return int(bits.ljust(288, "0"), 2).to_bytes(36, "big")


def doppler(second, hertz, kind=12, unramped=1, invalid=0):
    return record(
        (32, NEW_YEAR_2015 + second), (10, 500), (22, 77_000), (32, hertz), (32, -250_000_000),
        (3, 2), (7, 25), (7, 25), (2, 0), (6, kind), (2, 2), (2, 2), (2, 2), (1, invalid),
        (7, 1), (10, 236), (1, unramped), (46, 1000 * UPLINK_HZ), (20, 0), (22, 500), (22, 77_000),
    )  # fmt: skip


def odf(*data, end=NEW_YEAR_2015 + 3000):
    ramp = [
        (32, NEW_YEAR_2015 - 3000),
        (32, 0),
        (32, 2),
        (32, 0),
        (22, 7),
        (10, 25),
        (32, UPLINK_HZ % 10**9),
    ]
    ramps = record((32, 2030), (32, 25), (32, 1)) + record(*ramp, (32, 0), (32, end))
    return record((32, 109), (32, 0), (32, 1)) + b"".join(data) + ramps + record((32, -1))


SAMPLE = odf(
    doppler(7, -1000),
    doppler(2, -1001),
    doppler(2, -1001),
    doppler(9, 0, kind=11),
    doppler(12, 0, invalid=1),
)


def read(folder, content):
    (folder / "pass.dat").write_bytes(content)
    return read_tracking([folder / "pass.dat"])


def test_doppler_is_sorted_single_and_tagged_at_the_antenna_at_the_end_of_its_count(tmp_path):
    tracking = read(tmp_path, SAMPLE)
    (track,) = tracking.tracks
    assert str(track.channel) == "two-way X/X doppler, DSS-25"
    assert utc_texts(track.tags) == [
        "2015-01-01T00:00:04.999923000",
        "2015-01-01T00:00:09.999923000",
    ]
    assert track.values[0] == pytest.approx(
        -1001.25 * SPEED_OF_LIGHT / (2 * UPLINK_HZ * 880 / 749), rel=1e-14
    )
    assert tracking.unused == {
        "one-way Doppler": 1,
        "records marked invalid": 1,
        "records that repeat the signal of another": 1,
    }


def test_a_ramped_receiver_takes_its_reference_from_the_ramps(tmp_path):
    (track,) = read(tmp_path, odf(doppler(2, 5, unramped=0))).tracks
    assert track.uplinks_hz[0] == pytest.approx(UPLINK_HZ + 2 * 3002.5, abs=1e-5)


def test_a_ramp_whose_end_is_zero_is_open(tmp_path):
    closed, opened = (
        read(tmp_path, odf(doppler(2, 5, unramped=0), end=end)).tracks[0]
        for end in (NEW_YEAR_2015 + 3000, 0)
    )
    assert opened.values == closed.values and opened.uplinks_hz == closed.uplinks_hz


def test_records_that_contradict_each_other_are_both_left_out_and_counted(tmp_path):
    tracking = read(tmp_path, odf(doppler(2, 5), doppler(2, 50), doppler(7, 5)))
    assert len(tracking.tracks[0]) == 1
    assert tracking.unused == {"records that contradict each other": 2}


@pytest.mark.parametrize(
    "content, message",
    [
        (b"", "empty"),
        (SAMPLE[:-50], "cut short"),
        (SAMPLE + bytes(36 * 300) + SAMPLE, "follow the end"),
    ],
    ids=range(3),
)
def test_bad_files_are_refused(tmp_path, content, message):
    with pytest.raises(mpo_od.InputError, match=rf"pass\.dat.*{message}"):
        read(tmp_path, content)


@given(st.integers(0, 2**32))
def test_damage_gives_tracking_or_a_refusal(tmp_path_factory, seed):
    rng, content = np.random.default_rng(seed), np.frombuffer(SAMPLE, np.uint8).copy()
    content[rng.integers(len(content), size=6)] = rng.choice(
        [0, 255, *rng.integers(256, size=4)], 6
    )
    try:
        tracks = read(tmp_path_factory.getbasetemp(), content.tobytes()).tracks
        assert all(np.isfinite(track.values).all() for track in tracks)
    except mpo_od.InputError as error:
        assert "pass.dat" in str(error)


def test_every_record_is_as_in_the_text_dump(outside):
    records = read_records(outside / "data/formats/odf07155.odf")
    rows = [
        line.split() for line in (outside / "data/formats/odf07155.txt").read_text().splitlines()
    ]
    rows = [
        [Decimal(word) for word in row]
        for row in rows
        if row and row[0][0].isdigit() and "." in row[1]
    ]
    nano, milli = Decimal("1e-9"), Decimal("1e-3")
    data = [
        [s + ms * milli, delay * nano, whole + part * nano, *middle, mhz * milli, a, b, c]
        for s, ms, delay, whole, part, *middle, mhz, a, b, c in records.orbit_data.tolist()
    ]
    ramps = [
        [
            station,
            start + start_ns * nano,
            rate + rate_part * nano,
            ghz * 10**9 + hz + hz_part * nano,
            end + end_ns * nano,
        ]
        for start, start_ns, rate, rate_part, ghz, station, hz, hz_part, end, end_ns in (
            records.ramps.tolist()
        )
    ]
    print(f"measured: {len(data)} orbit data records and {len(ramps)} ramps equal the dump")
    assert len(data) > 2000
    assert data + ramps == rows
