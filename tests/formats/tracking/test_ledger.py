"""Every record and keyword of a TDM is used, counted under its cause, or refused."""

import re
from contextlib import suppress

import numpy as np
import pytest

import mpo_od
from mpo_od.constants import SPEED_OF_LIGHT
from mpo_od.environment.stations import STATIONS
from mpo_od.formats.ccsds.message import read_segments
from mpo_od.formats.tracking import tdm_keywords
from mpo_od.formats.tracking.merging import read_tracking
from mpo_od.formats.tracking.tdm_writer import write_tdm
from mpo_od.ingest.settings import FileSettings
from mpo_od.ingest.tracking_files import read_tracking_files
from mpo_od.remarks import collected_remarks
from mpo_od.tracking.series import Series

from support import EPOCH

HEAD = "CCSDS_TDM_VERS = 2.0\nCREATION_DATE = 2027-06-11T00:00:00\nORIGINATOR = ME\n"
UP_HZ = 7.2e9
DOWN_HZ = UP_HZ * 880 / 749 * (1 - 2e4 / SPEED_OF_LIGHT)


def segment(*records, **keywords):
    metadata = {
        "TIME_SYSTEM": "UTC",
        "PARTICIPANT_1": "DSS-25",
        "PARTICIPANT_2": "MPO",
        "PATH": "1,2,1",
    }
    metadata |= {"INTEGRATION_INTERVAL": 10, "INTEGRATION_REF": "END"} | keywords
    lines = [f"{key} = {value}" for key, value in metadata.items() if value is not None]
    rows = [f"{keyword} = 2027-06-{time}:00 {value}" for keyword, time, value in records]
    return "\n".join(["META_START", *lines, "META_STOP", "DATA_START", *rows, "DATA_STOP", ""])


def read(folder, *files, **options):
    paths = [folder / f"{number}.tdm" for number in range(len(files))]
    for path, text in zip(paths, files, strict=True):
        path.write_text(HEAD + text)
    tracking = read_tracking_files(FileSettings(tracking=list(map(str, paths)), **options))
    assert (
        tracking.records
        == sum(map(len, tracking.tracks)) + tracking.supporting + tracking.unused.total()
    )
    return tracking


SENT, RATE = ("TRANSMIT_FREQ_1", "10T14:00", UP_HZ), ("TRANSMIT_FREQ_RATE_1", "10T14:30", 0.5)
RECEIVED, DOPPLER = (
    ("RECEIVE_FREQ_1", "10T15:00", DOWN_HZ),
    ("DOPPLER_INTEGRATED", "10T16:00", 10.0),
)


@pytest.mark.parametrize(
    "files",
    [
        [segment(SENT, RATE, RECEIVED)],
        [segment(SENT) + segment(RATE) + segment(RECEIVED)],
        [segment(RECEIVED), segment(RATE), segment(SENT)],
        [segment(SENT, RATE) + HEAD + segment(RECEIVED)],
    ],
    ids=["together", "segments", "files", "joined"],
)
def test_an_uplink_is_resolved_after_all_files_are_merged(tmp_path, files):
    tracking = read(tmp_path, *files)
    assert tracking.tracks[0].values == pytest.approx([1e4], abs=1e-6)
    assert tracking.uplink("DSS-25", "X").rates_hz_s.tolist() == [0, 0.5] and not tracking.unused


@pytest.mark.parametrize("stop", [None, "2027-06-09T16:00:00"])
def test_a_ramp_ends_with_its_data(tmp_path, stop):
    early = segment(
        ("TRANSMIT_FREQ_1", "09T09:00", UP_HZ),
        ("TRANSMIT_FREQ_RATE_1", "09T09:00", 0.5),
        STOP_TIME=stop,
    )
    [(cause, count)] = read(tmp_path, early + segment(RECEIVED, DOPPLER)).unused.items()
    assert "uplink" in cause and "DSS-25" in cause and count == 1
    later = read(tmp_path, early + segment(SENT, RECEIVED)).uplink("DSS-25", "X")
    assert later.rates_hz_s.tolist() == [0.5, 0]


def test_a_delay_in_the_uplinks_own_segment(tmp_path):
    [track] = read(tmp_path, segment(SENT, TRANSMIT_DELAY_1=7.7e-5) + segment(RECEIVED)).tracks
    assert track.channel.send_delay_s == 7.7e-5


def test_the_turnaround_is_mpos_unless_it_is_set(tmp_path):
    def ka(upper):
        sent = ("TRANSMIT_FREQ_1", "10T14:00", 34.357e9)
        return segment(
            sent,
            ("RECEIVE_FREQ_1", "10T15:00", 34.357e9 * upper / 3599 * (1 - 2e4 / SPEED_OF_LIGHT)),
        )

    for upper, options in ((3360, {}), (3344, {"turnaround": {"ka/ka": (3344, 3599)}})):
        assert read(tmp_path, ka(upper), **options).tracks[0].values == pytest.approx(
            [1e4], abs=1e-6
        )


DOR = {
    "PARTICIPANT_3": "DSS-55",
    "MODE": "SINGLE_DIFF",
    "PATH": None,
    "PATH_1": "2,1",
    "PATH_2": "2,3",
}


@pytest.mark.parametrize(
    "text, cause, option",
    [
        (
            segment(("DOPPLER_INTEGRATED", "10T15:00", 9), DATA_QUALITY="DEGRADED"),
            "DEGRADED",
            {"degraded": True},
        ),
        (segment(("DOR", "10T15:00", 1e-3), **DOR), "quasar", {"dor": "calibrated"}),
        (segment(("DOPPLER_INTEGRATED", "10T15:00", -9999)), "fill", None),
        (segment(("RANGE", "10T15:00", -1e31)), "fill", None),
        (segment(("RANGE", "10T15:00", 1e8), RANGE_MODE="ONE_WAY"), "ONE_WAY", None),
        (segment(("RANGE", "10T15:00", 1e6), RANGE_UNITS="RU"), "uplink", None),
        (segment(("RECEIVE_FREQ_2", "10T15:00", DOWN_HZ)), "not at the end", None),
        (segment(("TRANSMIT_FREQ_1", "10T15:00", 0)), "no band", None),
        (segment(RATE), "no frequency", None),
        (segment(DOPPLER), "repeat", None),
        (segment(DOPPLER, INTEGRATION_INTERVAL=60), "repeat", None),
        (
            segment(DOPPLER, PARTICIPANT_2="121", TRANSMIT_BAND="X", RECEIVE_BAND="X"),
            "repeat",
            None,
        ),
    ],
    ids=range(12),
)
def test_a_record_that_is_not_used_is_counted_under_its_cause(tmp_path, text, cause, option):
    [(found, count)] = read(tmp_path, text + segment(DOPPLER)).unused.items()
    assert cause in found and count == 1
    assert option is None or not read(tmp_path, text + segment(DOPPLER), **option).unused


@pytest.mark.parametrize("keyword", tdm_keywords.DATA)
def test_each_data_keyword_of_the_standard_is_accounted_for(tmp_path, keyword):
    with suppress(mpo_od.InputError):  # `read` checks the sum
        assert read(tmp_path, segment((keyword, "10T15:00", 0.01), DOPPLER)).records == 2


@pytest.mark.parametrize(
    "keyword", sorted(set(tdm_keywords.METADATA) - set(tdm_keywords.DESCRIPTIVE))
)
def test_each_metadata_keyword_acts_or_is_reported_or_refused(tmp_path, keyword):
    [plain] = read(tmp_path, segment(DOPPLER)).tracks
    with collected_remarks() as remarks:
        try:
            [track] = read(tmp_path, segment(DOPPLER, **{keyword: 0.05})).tracks
        except mpo_od.InputError as error:
            remarks.append(str(error))
            track = plain
    changed = (track.channel, *track.tags, *track.counts_s) != (
        plain.channel,
        *plain.tags,
        *plain.counts_s,
    )
    assert changed or any(keyword in text or "CORRECTIONS_APPLIED" in text for text in remarks)


def test_two_names_are_one_spacecraft_only_if_a_setting_says_so(tmp_path):
    text = segment(DOPPLER, PARTICIPANT_2="MPO_X", RECEIVE_BAND="X") + segment(
        DOPPLER, PARTICIPANT_2="MPO_KA", RECEIVE_BAND="KA"
    )
    with pytest.raises(mpo_od.InputError, match="spacecraft_names"):
        read(tmp_path, text)
    assert len(read(tmp_path, text, spacecraft_names=["mpo_x", "MPO_KA"]).tracks) == 2
    with pytest.raises(mpo_od.InputError, match="236"):
        read(tmp_path, segment(DOPPLER) + segment(DOPPLER, PARTICIPANT_2="236"))


def test_xml_with_a_namespace_prefix(tmp_path):
    series = Series(
        STATIONS["DSS-25"], np.array([60.0]), np.array([10.0]), np.array([1e4]), np.ones(1)
    )
    write_tdm(tmp_path / "plain.xml", [(EPOCH, series)])
    text = re.sub(r"<(/?)(\w)", r"<\1ndm:\2", (tmp_path / "plain.xml").read_text())
    (tmp_path / "qualified.xml").write_text(text)
    assert read_tracking([tmp_path / "qualified.xml"]).tracks[0].values.tolist() == [1e4]


def test_another_kind_of_message_is_refused_under_its_own_path(tmp_path):
    (path := tmp_path / "Japan Tracking.oem").write_text("CCSDS_OEM_VERS = 2.0\n")
    with pytest.raises(mpo_od.InputError, match=r"Japan Tracking\.oem, line 1: .* is not a TDM"):
        read_segments(path, "TDM", ())
