import subprocess
import sys


def test_reading_a_file_loads_neither_the_estimator_nor_the_compiler():
    script = "import sys, mpo_od.cli, mpo_od.runs.inspection; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "mpo_od.cli.app" in loaded
    assert loaded.isdisjoint({"mpo_od.estimation.solution", "numba", "scipy.linalg", "matplotlib"})
