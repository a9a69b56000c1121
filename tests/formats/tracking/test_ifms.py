import numpy as np
import pytest

import mpo_od
from mpo_od.formats.tracking.ifms import read_doppler_table
from mpo_od.formats.tracking.merging import read_tracking
from mpo_od.runs.inspection import describe

from support import RESAVINGS, ROOT

C = 299_792_458.0
NAME = "B84ICL1L02_D2X_270920100_00.TAB"
TABLE = (ROOT / "data/stations" / NAME).read_text()


@pytest.mark.parametrize("resave", RESAVINGS.values(), ids=RESAVINGS)
def test_a_table_as_people_save_it(tmp_path, resave):
    content = resave(TABLE)
    (tmp_path / NAME).write_bytes(content if isinstance(content, bytes) else content.encode())
    tracking = read_tracking([tmp_path / NAME])
    (track,) = tracking.tracks
    assert str(track.channel) == "two-way X/X doppler, MALARGUE" and tracking.unused.total() == 1
    assert track.values[0] == pytest.approx(
        C / 2 * (1 - 8419000000.25 / (7166e6 * 880 / 749)), abs=1e-6
    )


def test_a_table_needs_its_name(tmp_path):
    (tmp_path / "doppler.tab").write_text(TABLE)
    with pytest.raises(mpo_od.InputError, match="only the name"):
        read_tracking([tmp_path / "doppler.tab"])


def test_real_doppler_less_its_prediction(outside):
    for path in (outside / "data/formats/ifms").glob("*.TAB"):
        table, tracking = read_doppler_table(path), read_tracking([path])
        (track,), own = tracking.tracks, np.isfinite(table.observed_hz)
        ratio = {"X/X": 880, "X/S": 240}[track.channel.link] / 749
        received_hz = ratio * track.uplinks_hz * (1 - 2 * track.values / C)
        worst = np.nanmax(np.abs(received_hz - table.predicted_hz[own] - table.residuals_hz[own]))
        print(f"measured: {path.name}: {worst:.2g} Hz")
        assert worst < 1e-5 and len(track) > 2600


def test_real_ranging_wraps_at_the_modulus_that_its_header_gives(outside):
    (track,) = read_tracking([next((outside / "data/formats/ifms").glob("*.RAW"))]).tracks
    steps = np.diff(track.values)
    wraps = np.flatnonzero(steps < 0)
    assert len(wraps) == 11
    assert np.median(steps[wraps - 1] - steps[wraps]) == pytest.approx(
        track.channel.modulus, abs=2.0
    )


def test_inspect_describes_every_sample(outside):
    paths = [path for path in (outside / "data/formats").rglob("*.*") if path.suffix != ".md"]
    paths = [path for path in paths if path.parent.name != "others"]  # each has its own test
    assert len(paths) > 40 and all(len(describe(path)) > 1 for path in paths)
