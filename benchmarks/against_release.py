"""Everyday commands against another installed release, taking turns, on two cores."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

JOBS = {
    "quick": ["run", "quick"],
    "covariance": ["covariance", "more"],
    "year": ["run", "year-realistic"],
    "inspect": ["inspect", Path(__file__).resolve().parents[1] / "data/synthetic-8.gfc"],
}


def seconds(python, arguments, scratch):
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        out = [] if arguments[0] == "inspect" else ["--out", "run", "--workers", "2"]
        command = [python, "-m", "mpo_od", *map(str, arguments), *out]
        started = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="an interpreter that has the other release")
    parser.add_argument("--jobs", nargs="+", default=list(JOBS))
    parser.add_argument("--fit", nargs=argparse.REMAINDER, help="the options of `fit messenger`")
    arguments = parser.parse_args()
    jobs = {name: JOBS[name] for name in arguments.jobs}
    if arguments.fit:
        jobs["fit"] = ["fit", "messenger", *arguments.fit]
    pythons = (arguments.python, sys.executable)
    with tempfile.TemporaryDirectory() as scratch:
        for python in pythons:  # to compile
            seconds(python, ["run", "quick", "--days", 2], scratch)
        for name, job in jobs.items():
            then, now = (seconds(python, job, scratch) for python in pythons)
            print(f"{name}: {now:.2f} s against {then:.2f} s, or {now / then:.2f}", flush=True)


if __name__ == "__main__":
    main()
