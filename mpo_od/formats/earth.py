"""Files about the Earth: its orientation, leap seconds, and the ocean's load on the stations."""

import re
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from mpo_od.environment.earth_orientation import OrientationSource, iers_source
from mpo_od.environment.iers import IersTable
from mpo_od.environment.leap_seconds import packaged_leap_seconds
from mpo_od.environment.stations import plain_name
from mpo_od.environment.time import read_clock
from mpo_od.errors import InputError
from mpo_od.formats.spice.text_kernels import read_text_kernel
from mpo_od.formats.text import numbered_lines, parse_number, read_text, require_whole_end
from mpo_od.remarks import remark

_MAX_BYTES = 50_000_000
_JULIAN_DAY_OF_ORDINAL_0 = 1_721_424
_TIDES, _ROWS, _LARGEST_LOADING_M = 11, 6, 0.3
# How the IERS, NTP, the USNO and NAIF write a leap second
_IERS = re.compile(r"\d{5}(?:\.\d*)?\s+(\d+)\s+(\d+)\s+(\d{4})\s+(\d+)")
_NTP = re.compile(r"(\d{10})\s+(\d+)")
_USNO = re.compile(r"\d{4} \w{3} +\d+ =JD (\d{7})\.5 +TAI-UTC= *([\d.]+) .*", re.IGNORECASE)
_NAIF = re.compile(r"(\d+)[\s,]*@(\d{4}-\w+-\d+)")


def read_finals(path: Path) -> OrientationSource:
    lines = enumerate(read_text(path, _MAX_BYTES).split("\n"), start=1)
    return iers_source(
        path.name, IersTable.of_finals(str(path), (pair for pair in lines if pair[1].strip()))
    )


def read_leap_seconds(path: Path) -> dict[str, float]:
    table = {}
    for number, line in numbered_lines(re.sub(r"#.*", "", read_text(path, _MAX_BYTES))):
        if not re.search(r"\d", line):  # a title
            continue
        try:
            if found := _IERS.fullmatch(line):
                table[str(date(int(found[3]), int(found[2]), int(found[1])))] = float(found[4])
            elif found := _NTP.fullmatch(line):
                table[str(date(1900, 1, 1) + timedelta(seconds=int(found[1])))] = float(found[2])
            elif found := _USNO.fullmatch(line):
                day = date.fromordinal(int(found[1]) - _JULIAN_DAY_OF_ORDINAL_0)
                table |= {str(day): float(found[2])} if day.year >= 1972 else {}
            else:
                raise ValueError
        except (ValueError, OverflowError):
            raise InputError(
                f"{path}, line {number}: this is not a date with its TAI − UTC"
            ) from None
    return _checked(path, table)


def leap_seconds_of_kernel(path: Path) -> dict[str, float]:
    """Empty if the text kernel has none."""
    found = re.search(r"DELTET/DELTA_AT \+?= \(([^)]*)\)", read_text_kernel(path).text)
    pairs = _NAIF.findall(found[1]) if found else []
    return (
        _checked(path, {str(read_clock(day, "TAI")[0]): float(step) for step, day in pairs})
        if pairs
        else {}
    )


def _checked(path: Path, table: dict[str, float]) -> dict[str, float]:
    days = sorted(table)
    if not days or (np.abs(np.diff([table[day] for day in days])) != 1).any():
        raise InputError(
            f"{path}: TAI − UTC must change by one second at each date; is it cut short?"
        )
    if later := [day for day in packaged_leap_seconds() if day > days[-1]]:
        remark(f"{path}: it ends before the leap second of {later[0]}; the package's table goes on")
    return table


def read_blq(path: Path) -> dict[str, tuple[float, ...]]:
    """By station: amplitudes in metres, then lags in degrees, each up, west and south."""
    text = read_text(path, _MAX_BYTES)
    lines = [pair for pair in numbered_lines(text) if not pair[1].startswith(("$$", "#"))]
    lines = [
        pair
        for pair in lines
        if not re.match(r"(END TABLE|Errors:|Warnings:)", pair[1], re.IGNORECASE)
    ]
    records: dict[str, tuple[float, ...]] = {}
    for first in range(0, len(lines), 1 + _ROWS):
        (number, name), *rows = lines[first : first + 1 + _ROWS]
        for place, row in rows:
            if len(row.split()) != _TIDES:
                raise InputError(
                    f"{path}, line {place}: a row of a BLQ record has {_TIDES} numbers"
                )
        if len(rows) < _ROWS:
            raise InputError(
                f"{path}, line {number}: {name[:40]} has no six rows; is the file cut short?"
            )
        values = tuple(
            parse_number(word, f"{path}, line {place}")
            for place, row in rows
            for word in row.split()
        )
        if not all(0 <= value < _LARGEST_LOADING_M for value in values[: 3 * _TIDES]):
            raise InputError(
                f"{path}, line {number}: the amplitudes of {name[:40]} cannot be in metres"
            )
        if records.setdefault(plain_name(name), values) != values:
            raise InputError(f"{path}, line {number}: {name[:40]} has two different records")
    if not records:
        raise InputError(f"{path}: it holds no station")
    require_whole_end(text, f"{path}, line {lines[-1][0]}", lines[-1][1].split())
    return records
