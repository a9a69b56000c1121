"""The records of the DSN's Tracking and Navigation File (820-013, TRK-2-34), a part at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mpo_od.constants import DAY
from mpo_od.environment.time_tags import Tags, from_ordinal
from mpo_od.errors import InputError
from mpo_od.formats.files import pieces
from mpo_od.numerics.arrays import Indices, Mask

MAX_BYTES = 50_000_000_000

RECORD_TYPES = (
    *("uplink carrier phase", "downlink carrier phase", "uplink sequential ranging phase"),
    *("downlink sequential ranging phase", "uplink PN ranging phase", "downlink PN ranging phase"),
    *("Doppler count", "sequential range", "angles", "ramps", "VLBI", "DRVID", "smoothed noise"),
    *("Allan deviation", "PN range", "tone range", "carrier frequency", "total count phase"),
)

_LABEL, _LABEL_BYTES, _TYPE_AT, _LONGEST = b"NJPL2I00C1", 20, 31, 100_000
_FILE_MARK, _DATA_MARK, _END_MARK = b"CCSD3ZF0", b"NJPL3IF0T23400000001", b"00000001"


@dataclass(frozen=True)
class Records:
    """Some records of one buffer. A field is named by its place in bytes and its type."""

    path: Path
    buffer: bytes
    offsets: Indices
    numbers: Indices
    """In the file, from 1."""

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, selection: Indices | Mask) -> "Records":
        return Records(self.path, self.buffer, self.offsets[selection], self.numbers[selection])

    def field(self, at: int | Indices, kind: str) -> NDArray:
        """Whole numbers come as int64, and others as doubles."""
        dtype = np.dtype(f">{kind}")
        everywhere: NDArray = np.ndarray(
            len(self.buffer) - dtype.itemsize + 1, dtype, self.buffer, strides=(1,)
        )
        return everywhere[self.offsets + at].astype(float if kind[0] == "f" else np.int64)

    @property
    def types(self) -> Indices:
        return self.field(_TYPE_AT, "u1")

    @property
    def lengths(self) -> Indices:
        return _LABEL_BYTES + self.field(12, "u8")

    def tags(self, at: int) -> Tags:
        """Of a year, a day and seconds that stand together."""
        years, days, seconds = (
            self.field(at, "u2"),
            self.field(at + 2, "u2"),
            self.field(at + 4, "f8"),
        )
        sound = (years >= 1972) & (years < 2200) & (days >= 1) & (days <= 366)
        self.require(sound & (seconds >= 0) & (seconds <= DAY + 1), "its time tag cannot be right")
        return from_ordinal(years, days, seconds)

    def require(self, sound: Mask, cause: str) -> None:
        if not sound.all():
            raise InputError(f"{self.path}, record {self.numbers[np.argmin(sound)]}: {cause}")


def is_tnf(head: bytes) -> bool:
    return head.startswith(_LABEL) or (head.startswith(_FILE_MARK) and b"T-2-34" in head[:60])


def read_parts(path: Path) -> Iterator[Records]:
    rest, count = b"", 0
    for piece in pieces(path, MAX_BYTES):
        buffer = rest + piece
        offsets, end = _offsets(path, buffer, count)
        records = Records(path, buffer, offsets, count + 1 + np.arange(len(offsets)))
        if len(records):
            if (unknown := records.types >= len(RECORD_TYPES)).any():
                records.require(
                    ~unknown,
                    f"its type {records.types[unknown][0]} is not one of TRK-2-34's 0 to 17",
                )
            yield records
        rest, count = buffer[end:], count + len(offsets)
    if rest.strip(b"\0 \r\n") not in (b"", _END_MARK) or count == 0:
        raise InputError(f"{path}, record {count + 1}: it is not whole; is the file cut short?")


def _offsets(path: Path, buffer: bytes, before: int) -> tuple[Indices, int]:
    """Of the whole records, and where the last one ends."""
    size = max(len(buffer) - _TYPE_AT, 0)
    starts = np.flatnonzero(np.frombuffer(buffer, np.uint8, size) == _LABEL[0])
    if len(starts):
        everywhere: NDArray = np.ndarray(size, f"S{len(_LABEL)}", buffer, strides=(1,))
        starts = starts[everywhere[starts] == _LABEL]
    ends = starts + Records(path, buffer, starts, starts).lengths if len(starts) else starts
    # Records follow each other in long runs. A run ends at a file's header, or at a label by
    # chance.
    run_ends = np.append(np.flatnonzero(ends[:-1] != starts[1:]), len(starts) - 1)
    runs, position = [starts[:0]], 0
    while True:
        for skipped in (_END_MARK, b"\r\n", b"\n"):
            position += len(skipped) * buffer.startswith(skipped, position)
        if (
            buffer.startswith(_FILE_MARK, position)
            and (mark := buffer.find(_DATA_MARK, position)) > 0
        ):
            position = mark + len(_DATA_MARK)
            continue
        first = int(np.searchsorted(starts, position))
        if first == len(starts) and len(buffer) - position < _LONGEST:
            break
        last = run_ends[np.searchsorted(run_ends, first)] if first < len(starts) else first
        if (
            first == len(starts)
            or starts[first] != position
            or not _TYPE_AT < ends[last] - starts[last] < _LONGEST
        ):
            number = before + sum(map(len, runs)) + 1
            raise InputError(
                f"{path}, record {number} or soon after: its label or its length is damaged"
            )
        if ends[last] > len(buffer):
            return np.concatenate([*runs, starts[first:last]]), int(starts[last])
        runs.append(starts[first : last + 1])
        position = int(ends[last])
    return np.concatenate(runs), position
