"""CCSDS Orbit Ephemeris Messages."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import ccsds_ndm
import numpy as np

from mpo_od.environment.orbit import States
from mpo_od.environment.time import TIME_SCALES, Epoch
from mpo_od.errors import InputError
from mpo_od.formats.atomic import replacing
from mpo_od.formats.ccsds import parse_message
from mpo_od.numerics.arrays import Array

# NAIF's planetary frame, which files call J2000 or EME2000, is the ICRF.
_ICRF_NAMES = ("ICRF", "ICRF1", "ICRF2", "ICRF3", "EME2000", "J2000")
_MERCURY_NAMES = ("MERCURY", "MERCURY BARYCENTER", "199", "1")
_STATES_PER_WRITE = 10_000


@dataclass(frozen=True)
class OrbitFile:
    """The states of an ephemeris in the order of time, and the names that came with them."""

    epoch: Epoch
    states: States
    object_name: str = "MPO"
    object_id: str = "2018-080A"


def read_oem(path: str | Path) -> OrbitFile:
    """A Mercury-centred ephemeris in ICRF axes. Its epoch is that of its earliest state."""
    path = Path(path)
    message = parse_message(path, ccsds_ndm.Oem, "an OEM")
    epochs: list[Epoch] = []
    vectors: list[Array] = []
    for number, segment in enumerate(message.segments, start=1):
        place, metadata = f"{path}, segment {number}", segment.metadata
        scale = metadata.time_system.upper()
        _require(place, "CENTER_NAME", metadata.center_name, _MERCURY_NAMES)
        _require(place, "REF_FRAME", metadata.ref_frame, _ICRF_NAMES)
        _require(place, "TIME_SYSTEM", scale, TIME_SCALES)
        for text in segment.data.state_vector_epochs:
            try:
                epochs.append(Epoch.parse(text, scale))
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
        vectors.extend(1e3 * segment.data.state_vector_numpy[:, :6])
    if not epochs:
        raise InputError(f"{path}: the file holds no state")
    first = min(epochs)
    times, table = np.array([epoch - first for epoch in epochs]), np.array(vectors)
    states = States(times, table[:, :3], table[:, 3:])[np.argsort(times, kind="stable")]
    names = message.segments[0].metadata
    return OrbitFile(first, states, names.object_name, names.object_id)


def write_oem(path: str | Path, orbit: OrbitFile, comment: str = "") -> None:
    """Write KVN in TDB, with epochs to 1 ns and every digit of the states."""
    epoch, states = orbit.epoch, orbit.states
    header = [
        "CCSDS_OEM_VERS = 2.0",
        *([f"COMMENT {_one_line(comment)}"] if comment else []),
        f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = MPO-OD",
        "",
        "META_START",
        f"OBJECT_NAME = {_one_line(orbit.object_name)}",
        f"OBJECT_ID = {_one_line(orbit.object_id)}",
        "CENTER_NAME = MERCURY",
        "REF_FRAME = ICRF",
        "TIME_SYSTEM = TDB",
        f"START_TIME = {(epoch + states.times[0]).isoformat()}",
        f"STOP_TIME = {(epoch + states.times[-1]).isoformat()}",
        "META_STOP",
        "",
    ]
    row = "{}" + 6 * " {:.16e}" + "\n"
    with (
        replacing(Path(path)) as partial,
        partial.open("w", encoding="ascii", newline="\n") as file,
    ):
        file.write("\n".join(header) + "\n")
        for first in range(0, len(states), _STATES_PER_WRITE):
            part = states[first : first + _STATES_PER_WRITE]
            rows = zip(part.times.tolist(), (part.vectors / 1e3).tolist(), strict=True)
            file.writelines(
                row.format((epoch + time).isoformat(), *vector) for time, vector in rows
            )


def _require(place: str, keyword: str, value: str, allowed: tuple[str, ...]) -> None:
    if value.upper() not in allowed:
        raise InputError(
            f"{place}: {keyword} = {value} is not supported, only {', '.join(allowed)}"
        )


def _one_line(text: str) -> str:
    return re.sub(r"[^ -~]", "?", text)[:200]
