import numpy as np
import pytest

import mpo_od
from mpo_od.arcs.own_models import load_models

from support import MODELS, SMALL_TOML


@pytest.fixture(scope="session")
def scenario_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenario") / "small.toml"
    path.write_text(SMALL_TOML)
    return path


@pytest.fixture(scope="session")
def assert_same_field(small_run):
    """Checks a directory against the undisturbed run in one process."""

    def check(directory, reference=small_run):
        ours, theirs = mpo_od.load_solution(directory), reference.solution
        difference = (
            np.abs(ours.parameters.values - theirs.parameters.values) / theirs.parameters.sigmas
        )
        print(f"measured: {directory.parent.name}, field differs by {difference.max():.2g} sigma")
        assert difference.max() < 1e-3
        assert np.abs(ours.arc(2).orbit.positions - theirs.arc(2).orbit.positions).max() < 0.1
        assert ours.arc_numbers == theirs.arc_numbers
        assert (directory / "summary.json").exists()
        assert not list(directory.rglob("*.partial")) and not (directory / "work").exists()

    return check


@pytest.fixture(scope="session")
def tied(tmp_path_factory):
    """A scenario with tied arcs and a force of one's own, and its run in one process."""
    folder = tmp_path_factory.mktemp("tied")
    (folder / "tied.toml").write_text(
        SMALL_TOML.replace("start_degree = 3", "ties = {}\nstages = [{}]")
    )
    return folder / "tied.toml", mpo_od.run(
        folder / "tied.toml",
        out=folder / "run",
        workers=1,
        report=False,
        models=load_models(MODELS[1]),
    )
