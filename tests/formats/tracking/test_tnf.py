import csv
import gzip
import re

import numpy as np
import pytest

import mpo_od
from mpo_od.formats import files
from mpo_od.formats.tracking.merging import read_tracking
from mpo_od.formats.tracking.odf import read_records
from mpo_od.runs.progress import silent
from mpo_od.runs.residuals import compare

from tnf_writer import LAYOUTS, records, twin_of

START, UPLINK_HZ = np.datetime64("2027-04-02T01:00:00", "ns"), 7.166e9
DATES = START + np.timedelta64(1, "s") * (2000 + 10 * np.arange(50))
RECEIVED_HZ = UPLINK_HZ * 880 / 749 * (1 - 2 * 1234.5 / 299_792_458)
RAMP = records(9, np.array([START]), ramp_freq=UPLINK_HZ)
DOPPLER = records(16, DATES, obs_cnt_time=10, rcv_carr_obs=-RECEIVED_HZ)


def read(tmp_path, content):
    (tmp_path / "pass.234").write_bytes(content)
    tracking = read_tracking([tmp_path / "pass.234"])
    assert (
        tracking.records
        == sum(map(len, tracking.tracks)) + tracking.supporting + tracking.unused.total()
    )
    return tracking


@pytest.mark.parametrize("piece", [333, 2**26])
@pytest.mark.parametrize(
    "content",
    [RAMP + DOPPLER, gzip.compress(DOPPLER + RAMP + b"00000001")],
    ids=["plain", "sorted"],
)
def test_a_ramp_with_no_closing_record(tmp_path, monkeypatch, piece, content):
    monkeypatch.setattr(files, "_PIECE_BYTES", piece)
    (track,) = read(tmp_path, content).tracks
    assert str(track.channel) == "two-way X/X doppler, DSS-25" and len(track) == 50
    assert track.values == pytest.approx(1234.5, abs=1e-7)


def test_several_observables_in_a_record(tmp_path):
    one = records(16, DATES[:1], obs_cnt_time=10, rcv_carr_obs=-RECEIVED_HZ, num_obs=3)
    three = one[:12] + (200 + 36).to_bytes(8, "big") + one[20:212] + 2 * one[194:212] + one[212:]
    assert (
        read(tmp_path, RAMP + three).tracks[0].tags
        == read(tmp_path, RAMP + DOPPLER).tracks[0].tags[:3]
    ).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"carr_lock_stat": 5}, "out of lock"),
        ({"vld_dop_mode": 1}, "one-way"),
        ({"vld_scft_coh": 2}, "not coherent"),
        ({"vld_dl_band": 4}, "no band"),
        ({"rcv_carr_obs": 0}, "fill"),
        ({"fts_vld_flag": 0}, "frequency"),
    ],
)
def test_what_is_not_used_is_counted(tmp_path, change, cause):
    tracking = read(
        tmp_path,
        RAMP + records(16, DATES, **{"obs_cnt_time": 10, "rcv_carr_obs": -RECEIVED_HZ} | change),
    )
    assert [(cause in why, count) for why, count in tracking.unused.items()] == [(True, 50)]


def test_an_end_of_ramps_ends_them(tmp_path):
    tracking = read(
        tmp_path, RAMP + records(9, np.array([START + 60 * 10**9]), ramp_type=4) + DOPPLER
    )
    assert np.ptp([tracking.uplinks[-1].starts[0], tracking.uplinks[-1].ends[-1]]) == 60 * 10**9


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (RAMP + DOPPLER[:-7], "record 51: it is not whole"),
        (RAMP + DOPPLER[:31] + b"\x20" + DOPPLER[32:], "record 2: its type 32"),
        (RAMP + DOPPLER[:220] + b"junk" + DOPPLER[220:], "record 3 or soon after"),
        (RAMP + DOPPLER[:44] + b"\0\0" + DOPPLER[46:], "record 2: its time tag"),
    ],
    ids=range(4),
)
def test_damage_is_named(tmp_path, content, words):
    with pytest.raises(mpo_od.InputError, match=words):
        read(tmp_path, content)


@pytest.mark.parametrize("kind", LAYOUTS)
def test_the_writer_follows_the_archives_layout(outside, kind):
    (label,) = (outside / "data/formats/tnf/layout").glob(f"*{kind:02d}.xml")
    pattern = (
        r"<name>(\w+)</name>\s*(?:<field_number>\d+</field_number>\s*)?<field_location[^>]*>(\d+)<"
    )
    places = {name: int(place) - 1 for name, place in re.findall(pattern, label.read_text())}
    assert {name: places.get(name) for name in LAYOUTS[kind][1]} == {
        name: at for name, (at, _) in LAYOUTS[kind][1].items()
    }


def test_the_real_file(outside):
    tracking = read_tracking([outside / "data/formats/tnf/151161600sc236dss15ddor_234.dat"])
    assert tracking.unused == {"VLBI (type 10)": 12}


def test_a_twin_gives_the_residuals_of_its_odf(outside, tmp_path):
    odfs = sorted((outside / "data/messenger/odf").glob("*.dat"))[1:5]
    files = {
        "orbit": outside / "data/messenger/navigation-orbit.oem",
        "field": outside / "data/gravity/jgmess_160a_sha.tab",
        "field_degree": 8,
        "use": ["doppler", "range"],
    }

    def residuals(name, tracking):
        compare(
            mpo_od.load_scenario("messenger").changed({"files": files | {"tracking": tracking}}),
            tmp_path / name,
            silent,
        )
        with (tmp_path / name / "residuals.csv").open() as file:
            return {
                (row["kind"], row["station"], row["time"]): float(row["residual"])
                for row in csv.DictReader(file)
            }

    real = residuals("odf", odfs)
    for phases in (False, True):
        (path := tmp_path / f"{phases}.234").write_bytes(
            b"".join(twin_of(read_records(odf), phases) for odf in odfs)
        )
        twin = residuals(str(phases), [path])
        assert twin.keys() == {key for key in real if abs(real[key]) < 3e5} and len(twin) > 10_000
        for kind, limit in (("doppler", 1e-6), ("range", 1e-3)):
            worst = max(abs(twin[key] - real[key]) for key in twin if key[0] == kind)
            print(f"measured: TNF twin, phases {phases}, {kind}: {worst:.2g} of {len(real)}")
            assert worst < limit
