"""Accelerometer readings and the manoeuvre log, as CSV."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpo_od.environment.time_tags import Tags, from_offsets, utc_texts
from mpo_od.errors import InputError
from mpo_od.estimation.arc_data import ArcData
from mpo_od.formats.table import Sheet, read_sheet, write_table
from mpo_od.numerics.arrays import Array, norm

ACCELERATION, QUATERNION = ("ax", "ay", "az"), ("qx", "qy", "qz", "qw")
DELTA_V = ("dvx", "dvy", "dvz")

_LARGEST_M_S2, _LARGEST_M_S, _LONGEST_BURN_S = 1e-2, 1e3, 7200.0


@dataclass(frozen=True)
class Readings:
    tags: Tags
    """The middle of each reading."""
    accelerations_m_s2: Array
    """In body axes. NaN where there is no reading."""
    quaternions: Array | None
    """Body to ICRF, scalar last."""


@dataclass(frozen=True)
class ManoeuvreLog:
    tags: Tags
    """The middle of each burn."""
    delta_vs_m_s: Array
    sigmas_m_s: Array
    """NaN where none is given."""
    durations_s: Array


def read_readings(path: Path) -> Readings:
    return readings_of(read_sheet(path))


def readings_of(sheet: Sheet) -> Readings:
    sheet.require(("time", *ACCELERATION))
    table = sheet.numbers(ACCELERATION, "m/s2", gaps=True)
    if (known := np.isfinite(table).all(axis=1)).sum() < 2:
        raise InputError(f"{sheet.path}: it holds fewer than two readings")
    if (typical := np.median(norm(table[known]))) > _LARGEST_M_S2:
        raise InputError(
            f"{sheet.path}: the readings are about {typical:.3g}, which cannot be in m/s²"
        )
    table[~known] = np.nan
    if sheet.has(QUATERNION):
        quaternions = sheet.numbers(QUATERNION, "")
        if (wrong := np.abs(norm(quaternions) - 1) > 1e-3).any():
            raise InputError(
                f"{sheet.place(int(np.argmax(wrong)))}: the quaternion's length is not 1"
            )
        table = np.hstack([table, quaternions])
    tags, table = sheet.in_order(table)
    return Readings(tags, table[:, :3], table[:, 3:] if table.shape[1] > 3 else None)


def read_manoeuvres(path: Path) -> ManoeuvreLog:
    sheet = read_sheet(path)
    sheet.require(("time", *DELTA_V))
    for row, frame in enumerate(sheet.cells.get("frame", ())):
        if frame.upper() not in ("ICRF", "J2000", "EME2000"):
            raise InputError(
                f"{sheet.place(row)}: the frame '{frame[:20]}' is not supported, only ICRF"
            )
    table = np.full((len(sheet.lines), 5), np.nan)
    table[:, :3] = sheet.numbers(DELTA_V, "m/s")
    for column, name, unit in ((3, "sigma", "m/s"), (4, "duration", "s")):
        if sheet.has([name]):
            table[:, column] = sheet.numbers([name], unit, gaps=True)[:, 0]
    table[:, 4] = np.nan_to_num(table[:, 4])
    for wrong, cause in (
        (norm(table[:, :3]) > _LARGEST_M_S, f"a manoeuvre of over {_LARGEST_M_S:g} m/s"),
        (table[:, 3] <= 0, "a sigma that is not positive"),
        ((table[:, 4] < 0) | (table[:, 4] > _LONGEST_BURN_S), "a duration outside 0 to 2 h"),
    ):
        if wrong.any():
            raise InputError(f"{sheet.place(int(np.argmax(wrong)))}: {cause}")
    tags, table = sheet.in_order(table)
    return ManoeuvreLog(tags, table[:, :3], table[:, 3], table[:, 4])


def write_readings(path: Path, arcs: Iterable[ArcData]) -> None:
    def rows(arc: ArcData) -> Iterable[list[object]]:
        assert arc.accelerometer is not None
        table = np.hstack([arc.accelerometer.readings_m_s2, arc.attitude.quaternions]).tolist()
        dates = utc_texts(from_offsets(arc.span.epoch, arc.attitude.times, tdb=True))
        return ([date, *row] for date, row in zip(dates, table, strict=True))

    write_table(
        path, ("time", *ACCELERATION, *QUATERNION), (row for arc in arcs for row in rows(arc))
    )


def write_manoeuvres(path: Path, arcs: Iterable[ArcData]) -> None:
    rows = (
        [
            *utc_texts(from_offsets(arc.span.epoch, np.array([one.time_s]), tdb=True)),
            *one.delta_v_m_s.tolist(),
            "" if np.isnan(one.sigma_m_s) else one.sigma_m_s,
            one.duration_s,
        ]
        for arc in arcs
        for one in arc.manoeuvres
    )
    write_table(path, ("time", *DELTA_V, "sigma", "duration"), rows)
