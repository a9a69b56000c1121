from mpo_od.runs.inspection import describe

from support import ROOT


def test_every_example_and_stored_file_is_described(small_run):
    for path in (*(ROOT / "data").iterdir(), *small_run.directory.glob("*.h5")):
        assert len(describe(path)) > 1


def test_public_files_are_described(outside):
    assert all(len(describe(path)) > 1 for path in (outside / "data/gravity").iterdir())
    assert "give the binary file" in describe(outside / "data/formats/odf07155.txt")[-1]
    assert (
        "Not used: one-way RECEIVE_FREQ_1, 6 records"
        in describe(outside / "data/formats/TDMExample2.txt")[-1]
    )
