"""What each release offered is still offered. `promised/` has a list for each."""

from pathlib import Path

import pytest

import mpo_od

from promises import promises

RELEASES = sorted(Path(__file__).parent.glob("promised/*.txt"))

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)


@pytest.fixture(scope="module")
def today():
    return promises()


def is_accepted(line):
    """A choice that a validator checks is not in the annotations."""
    key, _, choice = line.removeprefix("scenario ").partition(" may be ")
    if key == "estimation.shared":
        return mpo_od.Scenario().changed({key: {"bias": choice}}).flat()[f"{key}.bias"] == choice
    return bool(choice) and choice in mpo_od.Scenario().changed({key: [choice]}).flat()[key]


def test_nothing_that_was_offered_is_gone(release, today):
    gone = set(release.read_text().splitlines()) - today
    assert [line for line in sorted(gone) if " needs " not in line and not is_accepted(line)] == []


def test_no_call_needs_more_than_it_did(release, today):
    then = set(release.read_text().splitlines())
    new_needs = (line for line in today - then if " needs " in line)
    assert [line for line in new_needs if line.partition(" needs ")[0] in then] == []
