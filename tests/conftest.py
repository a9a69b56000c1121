import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import mpo_od

from support import SMALL

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def outside():
    """The folder with `reference/` and `data/`."""
    folder = os.environ.get("MPO_OD_REFERENCE_DIR")
    if not folder:
        pytest.skip(
            "MPO_OD_REFERENCE_DIR is not set, so the independent references are not at hand"
        )
    return Path(folder)


@pytest.fixture(scope="session")
def hgm005_path(outside):
    return outside / "data/gravity/ggmes_50v06_sha.tab"


@pytest.fixture(scope="session")
def hgm005(hgm005_path):
    return mpo_od.read_field(hgm005_path)


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """A finished run that tests read but do not change."""
    return mpo_od.run(SMALL, out=tmp_path_factory.mktemp("small"), workers=1)
