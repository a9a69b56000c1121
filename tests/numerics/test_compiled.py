import os
import sys
from contextlib import ExitStack

import pytest

from support import ended, started

MODULE = """
import sys
import numpy as np
from mpo_od.numerics.compiled import kernel

@kernel
def second(values):
    return values[1]

@kernel
def half(values):
    return second(values) / 2

for kind in sys.argv[1:]:
    assert half(np.array([1, 7], dtype=kind)) == 3.5
print(sum(half.compiled.stats.cache_hits.values()))
"""
KINDS = ["f4", "f8", "i2", "i8"]


@pytest.fixture
def hits(tmp_path):
    """Starts processes at once, each with its own types, and gives their hits in the cache."""
    (tmp_path / "module.py").write_text(MODULE)
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "home"), "HOME": str(tmp_path / "home")}

    def run(*groups):
        with ExitStack() as stack:
            lines = [[sys.executable, tmp_path / "module.py", *kinds] for kinds in groups]
            outcomes = [
                ended(job)
                for job in [stack.enter_context(started(line, env=environment)) for line in lines]
            ]
        assert not any(outcome.stderr for outcome in outcomes)
        return [int(outcome.stdout) for outcome in outcomes]

    return run


def test_many_writers_lose_and_swap_nothing_and_damage_is_mended(hits, tmp_path):
    assert hits(*([kind] for kind in KINDS)) == [0, 0, 0, 0]
    assert hits(KINDS) == [4]
    os.truncate(next(tmp_path.rglob("*half*.nbc")), 200)
    assert hits(KINDS) == [3]
    assert hits(KINDS) == [4]


def test_a_read_only_install_uses_the_users_cache_or_none(hits, tmp_path):
    # A file in a folder's place stops even root from writing there.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert hits(["f8"]) + hits(["f8"]) == [0, 0]
    (tmp_path / "home").unlink()
    assert hits(["f8"]) + hits(["f8"]) == [0, 1]
