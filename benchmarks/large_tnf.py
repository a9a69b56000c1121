"""Ten million Doppler records of a TNF: the time against a bare read, and the peak of memory."""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from mpo_od.formats.tracking.merging import read_tracking

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from tnf_writer import records

RECORDS, PER_PASS, UPLINK_HZ = 10_000_000, 25_000, 7.166e9


def write(path):
    with path.open("wb") as file:
        for day in range(RECORDS // PER_PASS):
            start = np.datetime64("2027-04-01T00:00:00") + np.timedelta64(day, "D")
            file.write(records(9, start + 600 * np.arange(45), ramp_freq=UPLINK_HZ + np.arange(45)))
            received_hz = UPLINK_HZ * 880 / 749 + 1e5 * np.sin(np.arange(PER_PASS) / 1e3)
            file.write(
                records(
                    16,
                    start + 1500 + np.arange(PER_PASS),
                    obs_cnt_time=1,
                    rcv_carr_obs=-received_hz,
                )
            )


def main():
    with tempfile.TemporaryDirectory() as scratch:
        write(path := Path(scratch, "year.234"))
        started = time.perf_counter()
        with path.open("rb") as file:
            while file.read(2**26):
                pass
        bare_s, started = time.perf_counter() - started, time.perf_counter()
        count = sum(map(len, read_tracking([path]).tracks))
        seconds, peak_gb = (
            time.perf_counter() - started,
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        )
        print(
            f"{count} records of {path.stat().st_size / 1e9:.1f} GB in {seconds:.1f} s, "
            f"{seconds / bare_s:.0f} times a bare read; {peak_gb:.2f} GB at the peak"
        )


if __name__ == "__main__":
    main()
