import pytest

import mpo_od
from mpo_od.runs.inspection import describe

from support import ROOT


def test_every_example_and_stored_file_is_described(small_run):
    for path in (*(ROOT / "data").iterdir(), *small_run.directory.glob("*.h5")):
        assert len(describe(path)) > 1


def test_every_public_file_is_read_but_the_text_dump(outside):
    for path in (*(outside / "data/formats").glob("*.*"), *(outside / "data/gravity").iterdir()):
        if path.name == "README.md":
            continue
        if path.name == "odf07155.txt":
            with pytest.raises(mpo_od.InputError, match="text dump of an ODF"):
                describe(path)
        else:
            assert len(describe(path)) > 1
    assert (
        "Not used: one-way RECEIVE_FREQ_1, 6 records"
        in describe(outside / "data/formats/TDMExample2.txt")[-1]
    )
