"""`year-realistic` from simulation to report, against one dsyrk an arc: time, memory and disk."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from common import dsyrk_time, parser


def measure(out, days, workers, field):
    """Seconds, and the peak bytes of the driver's memory, of any worker's, and of the directory."""
    options = [
        "--out",
        out,
        "--days",
        days,
        "--workers",
        workers,
        *(["--field", field] if field else []),
    ]
    started, driver, worker, disk, marks = time.perf_counter(), 0, 0, 0, {}
    process = psutil.Popen(
        [sys.executable, "-m", "mpo_od", "run", "year-realistic", *map(str, options)],
        stderr=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
    )
    while process.poll() is None:
        with suppress(psutil.Error, OSError):
            driver = max(driver, _peak_memory(process))
            worker = max([worker, *map(_peak_memory, process.children())])
            disk = max(disk, sum(path.stat().st_size for path in Path(out).rglob("*.h5")))
            for path in (*Path(out).glob("work/pass-*"), *Path(out).glob("solution.h5")):
                marks.setdefault(path.name, round(time.perf_counter() - started))
        with suppress(psutil.TimeoutExpired):
            process.wait(1)
    seconds = time.perf_counter() - started
    summary = json.loads((Path(out) / "summary.json").read_text())
    print(
        f"{days} days, {workers} workers: {seconds:.0f} s, {summary['iterations']} iterations; "
        f"driver {driver / 1e9:.2f} GB, "
        f"worker {worker / 1e9:.2f} GB, disk {disk / 1e9:.2f} GB; first seen after seconds: {marks}"
    )
    return seconds, max(driver, worker)


def _peak_memory(process):
    """Linux records the peak; elsewhere the samples have to catch it."""
    with suppress(OSError, IndexError):
        return 1024 * int(
            Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]
        )
    return process.memory_info().rss


def warm_up(scratch):
    """Fill the cache of compiled code."""
    command = [
        sys.executable,
        "-m",
        "mpo_od",
        "run",
        "--days",
        "2",
        "--no-report",
        "--out",
        f"{scratch}/warm",
    ]
    subprocess.run(command, check=True, capture_output=True)


def main():
    options = parser(__doc__)
    options.add_argument("--days", type=int, default=365)
    options.add_argument("--keep", help="a new directory in which to keep the long run")
    arguments = options.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        warm_up(scratch)
        short = measure(f"{scratch}/short", arguments.days // 10, 2, arguments.field)
        floor = dsyrk_time()
        long = measure(arguments.keep or f"{scratch}/long", arguments.days, 2, arguments.field)
    floor = arguments.days * min(floor, dsyrk_time()) / 2
    print(
        f"{arguments.days} dsyrk calls on two cores: {floor:.0f} s; the run takes "
        f"{long[0] / floor:.2f} times that"
    )
    print(
        f"Ten times the arcs: {long[0] / short[0]:.1f} times the time, {long[1] / short[1]:.2f} "
        "times the memory"
    )


if __name__ == "__main__":
    main()
