import subprocess
import sys

import numpy as np
import pytest

from mpo_od.numerics import blas

from support import ROOT


@pytest.mark.parametrize("order", "CF")
def test_an_update_reaches_a_matrix_in_either_order(order):
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(4, 3)), rng.normal(size=(3, 4))
    target, upper = np.ones((4, 4), order=order), np.ones((4, 4), order=order)
    blas.add_product(target, left, right, -2.0)
    blas.add_squares(upper, right)
    np.testing.assert_allclose(target, 1 - 2 * left @ right, rtol=0, atol=1e-14)
    np.testing.assert_allclose(np.triu(upper), np.triu(1 + right.T @ right), rtol=0, atol=1e-14)


def test_no_other_module_asks_blas_to_update_in_place():
    updating = [
        path.name for path in (ROOT / "mpo_od").rglob("*.py") if "beta=1" in path.read_text()
    ]
    assert updating == ["blas.py"]


def test_the_limit_of_one_thread_holds_for_a_library_that_a_task_is_first_to_use():
    script = """
import scipy, threadpoolctl
from mpo_od.numerics.blas import one_thread
with one_thread():
    scipy.linalg.qr([[1.0]])
    print(max(one["num_threads"] for one in threadpoolctl.threadpool_info()))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "1\n"


@pytest.mark.slow
def test_two_threads_survive_a_product_of_degree_160():
    script = """
import numpy as np, scipy.linalg, threadpoolctl
from mpo_od.numerics import blas, triangles
threadpoolctl.threadpool_limits(2)
blas.add_squares(upper := triangles.zeros(25_917), np.ones((520, 25_917)))
print(upper[0, -1])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "520.0\n"
