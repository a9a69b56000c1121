import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpo_od
from mpo_od.constants import SPEED_OF_LIGHT
from mpo_od.environment.stations import STATIONS
from mpo_od.environment.time_tags import NANO, offsets, parse_tags
from mpo_od.formats.tracking.merging import read_tracking
from mpo_od.formats.tracking.tdm_writer import write_tdm
from mpo_od.formats.tracking.tracks import ReadingOptions
from mpo_od.tracking.series import Series

from support import EPOCH, RESAVINGS, ROOT, damaged

TEXT = (ROOT / "data/tracking.tdm").read_text()
FIRST = "DOPPLER_INTEGRATED = 2026-04-01T15:00:10 2.4103318427e+01\n"
TAGS = parse_tags([f"2026-04-01T15:00:{second}" for second in (10, 20, 30)], "UTC")
RATES = np.array([24103.318427, 24118.940115, 24134.602733])


def read(folder, content, halved=True):
    (folder / "pass.tdm").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_tracking([folder / "pass.tdm"], ReadingOptions(halved))


def with_metadata(*lines, text=TEXT):
    return text.replace("META_STOP", "\n".join([*lines, "META_STOP"]))


SAME = RESAVINGS | {
    "unsorted": lambda text: text.replace(FIRST, "").replace("DATA_STOP", FIRST + "DATA_STOP"),
    "repeated": lambda text: text.replace(FIRST, 2 * FIRST),
    "other-dates": lambda text: text.replace("2026-04-01T", "2026-091 "),
    "other-name": lambda text: text.replace("DSS-25", "dss 25"),
}


@pytest.mark.parametrize("resave", SAME)
def test_a_file_as_people_save_it(tmp_path, resave):
    doppler, ranges = read(tmp_path, SAME[resave](TEXT)).tracks
    assert str(doppler.channel) == "two-way Ka/Ka doppler, DSS-25"
    np.testing.assert_array_equal(doppler.tags, TAGS)
    np.testing.assert_allclose(doppler.values, RATES, rtol=1e-15)
    assert ranges.values[0] == pytest.approx(128335204612.07, abs=1e-4)


@pytest.mark.parametrize(
    "text, later_s, more_m_s",
    [
        (TEXT.replace("= END", "= START"), 10, 0),
        (TEXT.replace("= END", "= MIDDLE"), 5, 0),
        (TEXT.replace("= UTC", "= TAI"), -37, 0),
        (with_metadata("RECEIVE_DELAY_1 = 7.7D-5"), -7.7e-5, 0),
        (with_metadata("CORRECTION_DOPPLER = 1e-6", "CORRECTIONS_APPLIED = NO"), 0, 1e-3),
        (with_metadata("CORRECTION_DOPPLER = 1e-6", "CORRECTIONS_APPLIED = YES"), 0, 0),
    ],
    ids=range(6),
)
def test_keywords_are_applied(tmp_path, text, later_s, more_m_s):
    doppler = read(tmp_path, text).tracks[0]
    np.testing.assert_array_equal(doppler.tags - TAGS, round(later_s * NANO))
    np.testing.assert_allclose(doppler.values - RATES, more_m_s, atol=1e-10)


def test_whole_round_trips_and_seconds_are_halved(tmp_path):
    assert read(tmp_path, TEXT, halved=False).tracks[0].values == pytest.approx(RATES / 2)
    in_seconds = TEXT.replace("= km", "= s").replace("1.2833520461207e+08", "856")
    assert read(tmp_path, in_seconds).tracks[1].values == pytest.approx(428 * SPEED_OF_LIGHT)


def test_frequencies_become_range_rates_with_the_uplinks_ramps(tmp_path):
    uplink_hz, ratio = 34.357e9, 3360 / 3599
    received = iter(uplink_hz * ratio * (1 - 2 * RATES / SPEED_OF_LIGHT) - 32e9)
    text = re.sub(
        r"DOPPLER_INTEGRATED = (\S+) \S+",
        lambda row: f"RECEIVE_FREQ_1 = {row[1]} {next(received)}",
        TEXT,
    )
    ramps = [
        f"TRANSMIT_FREQ_1 = 2026-04-01T14:00:00 {uplink_hz}",
        "TRANSMIT_FREQ_RATE_1 = 2026-04-01T14:00:00 0.5",
    ]
    ramps += ["TRANSMIT_FREQ_RATE_1 = 2026-04-01T14:01:40 -1"]
    text = with_metadata(
        "FREQ_OFFSET = 32e9", text=text.replace("DATA_START", "\n".join(["DATA_START", *ramps]))
    )
    tracking = read(
        tmp_path,
        with_metadata("TURNAROUND_NUMERATOR = 3360", "TURNAROUND_DENOMINATOR = 3599", text=text),
    )
    track = tracking.tracks[0]
    received_hz = ratio * track.uplinks_hz * (1 - 2 * track.values / SPEED_OF_LIGHT)
    np.testing.assert_allclose(
        received_hz, uplink_hz * ratio * (1 - 2 * RATES / SPEED_OF_LIGHT), rtol=0, atol=3e-5
    )
    assert (tracking.uplink("DSS-25", "Ka").frequencies_hz - uplink_hz).tolist() == [0, 50]
    with pytest.raises(mpo_od.InputError, match="TURNAROUND"):  # the ratio of other spacecraft
        read(
            tmp_path,
            with_metadata(
                "TURNAROUND_NUMERATOR = 3344", "TURNAROUND_DENOMINATOR = 3599", text=text
            ),
        )
    np.testing.assert_array_equal(read(tmp_path, text).tracks[0].values, tracking.tracks[0].values)


@pytest.mark.parametrize(
    "text, message",
    [
        ("\n", "empty"),
        (TEXT[:-20], "line 23: DATA_STOP is missing"),
        (TEXT.replace("2.4118940115e+01", "NaN"), "line 21: 'NaN' is not a finite number"),
        (
            TEXT.replace("e+01", "e+04"),
            "DOPPLER_INTEGRATED is about 2.41e.04, which cannot be in km/s",
        ),
        (TEXT.replace("e+08", "e+11"), "RANGE .* cannot be in km"),
        (TEXT.replace("= UTC", "= UT1"), "TIME_SYSTEM = UT1"),
        (TEXT.replace("INTEGRATION_REF = END", ""), "INTEGRATION_REF"),
        (TEXT.replace("INTEGRATION_INTERVAL = 10", ""), "INTEGRATION_INTERVAL"),
        (TEXT.replace("1,2,1", "1,4,1"), "PARTICIPANT_4"),
        (with_metadata("TIME_SYSTEM = TAI"), "line 17: TIME_SYSTEM has another value on line 7"),
        (with_metadata("TIMETAG_REF = TRANSMIT"), "TIMETAG_REF = TRANSMIT"),
        (with_metadata("CORRECTION_DOPPLER = 1e-6"), "CORRECTIONS_APPLIED"),
        (with_metadata("DOPPLER_SIGN = -1"), "DOPPLER_SIGN"),
        (
            '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><tdm id="CCSDS_TDM_VERS"/>',
            "entities",
        ),
    ],
    ids=range(14),
)
def test_bad_files_name_the_place_and_the_cause(tmp_path, text, message):
    with pytest.raises(mpo_od.InputError, match=rf"pass\.tdm.*{message}"):
        read(tmp_path, text)


def three_kinds():
    ends, values = np.array([100.25, 160.25]), np.array([1e4 / 3, -2e4 / 7])
    doppler = Series(
        STATIONS["DSS-25"],
        ends,
        0 * ends + 60,
        values,
        ends,
        link="X/Ka",
        partner=STATIONS["DSS-55"],
    )
    ranges = Series(STATIONS["MALARGUE"], ends + 1, 0 * ends, 1e11 + values, ends, "range")
    return (
        doppler,
        ranges,
        Series(
            STATIONS["CEBREROS"],
            ends + 2,
            0 * ends,
            values,
            ends,
            "delta-dor",
            partner=STATIONS["MALARGUE"],
        ),
    )


@pytest.mark.parametrize("name", ["all.tdm", "all.xml"])
def test_what_is_written_is_read_back(tmp_path, name):
    write_tdm(tmp_path / name, [(EPOCH, series) for series in three_kinds()])
    for track, series in zip(read_tracking([tmp_path / name]).tracks, three_kinds(), strict=True):
        channel = track.channel
        assert (channel.kind, channel.link, channel.receiver) == (
            series.kind,
            series.link,
            series.station.name,
        )
        assert channel.partner == (series.partner and series.partner.name)
        np.testing.assert_array_equal(offsets(track.tags, EPOCH), series.end_times)
        np.testing.assert_allclose(track.values, series.values, rtol=4e-16)


@pytest.mark.parametrize("name", ["all.tdm", "all.xml"])
def test_orekit_reads_what_is_written(orekit, tmp_path, name):
    from org.orekit.data import DataSource
    from org.orekit.files.ccsds.ndm import ParserBuilder

    write_tdm(tmp_path / name, [(EPOCH, series) for series in three_kinds()])
    message = ParserBuilder().buildTdmParser().parseMessage(DataSource(str(tmp_path / name)))
    for segment, series, unit in zip(
        message.getSegments(), three_kinds(), (1, 1, SPEED_OF_LIGHT), strict=True
    ):
        rows, scale = segment.getData().getObservations(), orekit.time.TimeScalesFactory.getTT()
        np.testing.assert_allclose(
            [unit * row.getMeasurement() for row in rows], series.values, rtol=1e-15
        )
        assert [
            row.getEpoch().durationFrom(orekit.time.AbsoluteDate(2026, 4, 1, scale)) for row in rows
        ] == series.end_times.tolist()


@given(st.integers(0, 2**32), st.booleans())
def test_damage_gives_tracking_or_a_refusal(tmp_path_factory, seed, xml):
    folder = tmp_path_factory.getbasetemp()
    write_tdm(folder / "whole.xml", [(EPOCH, series) for series in three_kinds()])
    text = (
        re.sub(
            r"\d{4}-\S+(?=</CREATION)", "2026-01-01T00:00:00", (folder / "whole.xml").read_text()
        )
        if xml
        else TEXT
    )
    try:
        assert all(
            np.isfinite(track.values).all() for track in read(folder, damaged(text, seed)).tracks
        )
    except mpo_od.InputError as error:
        assert "pass.tdm" in str(error)


@pytest.mark.parametrize("number", [2, 4, 8])
def test_the_standards_examples_read_alike_as_kvn_and_xml(outside, number):
    kvn, xml = (
        read_tracking([outside / f"data/formats/TDMExample{number}.{suffix}"])
        for suffix in ("txt", "xml")
    )
    assert kvn.unused == xml.unused
    assert len(kvn.tracks) == {2: 0, 4: 1, 8: 3}[number]
    for ours, theirs in zip(kvn.tracks, xml.tracks, strict=True):
        np.testing.assert_array_equal(ours.tags, theirs.tags)
        np.testing.assert_allclose(ours.values, theirs.values, rtol=1e-15)
