"""What the benchmarks share: options, a timer, and the floor that they are measured against."""

import argparse
import time

import numpy as np
from scipy.linalg.blas import dsyrk

from mpo_od.numerics.blas import one_thread


def parser(description):
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--field", help="the true field; by default, the synthetic one")
    return result


def best_time(job, repeats=5):
    """The fastest of several runs after one to warm up: other load only ever adds time."""
    job()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        job()
        times.append(time.perf_counter() - started)
    return min(times)


def dsyrk_time(rows=6500, columns=2597):
    """Seconds for one bare product of an arc's design matrix with itself, on one core."""
    design = np.random.default_rng(0).normal(size=(rows, columns))
    normal = np.zeros((columns, columns), order="F")
    with one_thread():
        return best_time(lambda: dsyrk(1.0, design.T, beta=1.0, c=normal, overwrite_c=True), 3)
