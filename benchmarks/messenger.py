"""The whole of `messenger-gravity` on two cores: time against a bare dsyrk, memory and disk."""

import argparse
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

from common import dsyrk_time


def main():
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to mpo-od fit.")
    parser.add_argument("--out", type=Path, required=True)
    arguments, others = parser.parse_known_args()
    floor, started, memory, disk = dsyrk_time(), time.perf_counter(), 0, 0
    command = ["fit", "messenger-gravity", "--out", str(arguments.out), "--workers", "2", *others]
    process = psutil.Popen([sys.executable, "-m", "mpo_od", *command])
    while process.poll() is None:
        with suppress(psutil.Error, OSError):
            memory = max(
                memory, sum(one.memory_info().rss for one in (process, *process.children()))
            )
            disk = max(disk, sum(path.stat().st_size for path in arguments.out.rglob("*.h5")))
        with suppress(psutil.TimeoutExpired):
            process.wait(1)
    seconds = time.perf_counter() - started
    print(
        f"{seconds / 60:.0f} min, or {2 * seconds / floor:.0f} bare dsyrk calls of {floor:.2f} s "
        f"on two cores; all processes together {memory / 1e9:.1f} GB; disk {disk / 1e9:.1f} GB"
    )
    sys.exit(process.returncode)


if __name__ == "__main__":
    main()
