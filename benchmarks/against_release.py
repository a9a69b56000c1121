"""Everyday commands against another installed release, taking turns, on two cores."""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import mpo_od

JOBS = {
    "inspect": ["inspect", Path(__file__).resolve().parents[1] / "data/synthetic-8.gfc"],
    "quick": ["run", "quick"],
    "status": ["status", "quick"],
    "covariance": ["covariance", "more"],
    "year": ["run", "year-realistic"],
}
ONLY_READING = ("inspect", "status")
TURNS = {"inspect": 5, "status": 5, "quick": 3, "fit": 2}  # the best counts: other load only adds


def seconds(python, name, arguments, folder):
    out = [] if name in ONLY_READING else ["--out", name, "--workers", "2"]
    shutil.rmtree(folder / name, ignore_errors=True)
    folder.mkdir(exist_ok=True)
    started = time.perf_counter()
    command = [python, "-m", "mpo_od", *map(str, arguments), *out]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - started


def difference(folders):
    """Of the global parameters that both releases estimate."""
    then, now = (mpo_od.load_solution(folder).parameters for folder in folders)
    _, old, new = np.intersect1d(then.names, now.names, return_indices=True)
    old, new = (places[then.sigmas[old] > 0] for places in (old, new))
    if len(old) == 0:
        return ""
    shifts = np.abs(now.values[new] - then.values[old]) / then.sigmas[old]
    growth = np.abs(now.sigmas[new] / then.sigmas[old] - 1)
    return (
        f"; values differ by {np.sqrt(np.mean(shifts**2)):.2g} sigma RMS, {shifts.max():.2g} at "
        f"most, and sigmas by {100 * growth.max():.2g} % at most"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="an interpreter that has the other release")
    parser.add_argument("--jobs", nargs="*", default=list(JOBS), help="status needs quick")
    parser.add_argument("--field", help="the true field of `covariance` and `year`")
    parser.add_argument("--keep", type=Path, help="a new directory in which to keep the runs")
    parser.add_argument("--fit", nargs=argparse.REMAINDER, help="the options of `fit messenger`")
    arguments = parser.parse_args()
    jobs = {name: JOBS[name] for name in arguments.jobs}
    for name in {"covariance", "year"}.intersection(jobs) if arguments.field else ():
        jobs[name] = [*jobs[name], "--field", arguments.field]
    if arguments.fit:
        jobs["fit"] = ["fit", "messenger", *arguments.fit]
    with tempfile.TemporaryDirectory() as scratch:
        (root := arguments.keep or Path(scratch)).mkdir(exist_ok=True)
        releases = {root / "then": arguments.python, root / "now": sys.executable}
        for folder, python in releases.items():
            seconds(python, "compile", ["run", "quick", "--days", 2], folder)
        for name, job in jobs.items():
            turns = [
                [seconds(python, name, job, folder) for folder, python in releases.items()]
                for _ in range(TURNS.get(name, 1))
            ]
            then, now = np.min(turns, axis=0)
            moved = "" if name in ONLY_READING else difference(one / name for one in releases)
            print(f"{name}: {now:.2f} s against {then:.2f} s, {now / then:.2f}{moved}", flush=True)


if __name__ == "__main__":
    main()
