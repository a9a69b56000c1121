"""Ten times the records against one time: the readers' time and memory."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

from mpo_od.formats.orbits.oem import read_oem
from mpo_od.formats.spacecraft.telemetry import read_readings
from mpo_od.formats.tracking.merging import read_tracking

from common import best_time

RECORDS = 20_000
NAMES = "CREATION_DATE = 2026-01-01T00:00:00\nORIGINATOR = BENCHMARK\nMETA_START\n"
TDM = f"""CCSDS_TDM_VERS = 2.0\n{NAMES}TIME_SYSTEM = UTC\nPARTICIPANT_1 = DSS-25
PARTICIPANT_2 = MPO
MODE = SEQUENTIAL\nPATH = 1,2,1\nINTEGRATION_INTERVAL = 10\nINTEGRATION_REF = END\nMETA_STOP
DATA_START\n"""
OEM = f"""CCSDS_OEM_VERS = 2.0\n{NAMES}OBJECT_NAME = MPO\nOBJECT_ID = MPO\nCENTER_NAME = MERCURY
REF_FRAME = ICRF\nTIME_SYSTEM = TDB\nSTART_TIME = 2026-04-01T00:00:00
STOP_TIME = 2027-01-01T00:00:00\nMETA_STOP\n"""
FORMATS = {
    "TDM": (
        lambda path: read_tracking([path]),
        TDM,
        "DOPPLER_INTEGRATED = {} 12.345678901234\n",
        "DATA_STOP\n",
    ),
    "OEM": (read_oem, OEM, "{} 325.092 -1377.922 2882.841 -0.52725 -2.543375 -0.74125\n", ""),
    "CSV": (read_readings, "time,ax,ay,az\n", "{},4.112e-07,-1.207e-06,2.950e-07\n", ""),
}


def costs(path, count, read, head, row, tail):
    """Seconds, and the peak of the bytes that Python and numpy hold."""
    dates = np.datetime64("2026-04-01T00:00:00") + 10 * np.arange(count)
    path.write_text(head + "".join(map(row.format, dates)) + tail)
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([best_time(partial(read, path)), peak])


def main():
    with tempfile.TemporaryDirectory() as scratch:
        for name, form in FORMATS.items():
            few, many = (costs(Path(scratch) / name, k * RECORDS, *form) for k in (1, 10))
            time, memory = many / few
            print(
                f"{name}: {time:.1f} times the time, {memory:.1f} times the memory; "
                f"{10 * RECORDS / many[0]:.0f} records a second"
            )


if __name__ == "__main__":
    main()
