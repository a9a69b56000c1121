"""The stations' weather: the DSN's files (820-013, TRK-2-24) and the PDS's tables, and ESA's."""

import re
from pathlib import Path

import numpy as np

from mpo_od.environment.time_tags import TagError, Tags, from_ordinal, parse_tags
from mpo_od.errors import InputError
from mpo_od.formats.ifms_names import IfmsName
from mpo_od.formats.media.calibrations import RANGES, Quantity, Samples, site_name
from mpo_od.formats.text import numbered_lines, parse_number, read_text, require_whole_end
from mpo_od.numerics.arrays import Array
from mpo_od.remarks import remark

_MAX_BYTES = 200_000_000
_DAY = re.compile(r"DATE:\s*(\d\d)\d{4}\s+DOY:\s*(\d+)\s+DSS:?\s*(\d+)", re.IGNORECASE)
_HEADING = re.compile(r"[A-Z(#-][^\d]*(H2[O0][^\d]*)?", re.IGNORECASE)
_ZERO_CELSIUS_K = 273.15
_QUANTITIES: tuple[Quantity, ...] = ("temperature", "pressure", "humidity")
# The DSN's last columns are the dew point, temperature, pressure, vapour pressure and humidity.
_DSN_COLUMNS, _ESA_COLUMNS = [-4, -3, -1], [6, 5, 4]
_USUAL_LINE = "0000      -0.0     00.0     000.0        0.0          00"


def read_weather(path: Path) -> list[Samples]:
    lines, rows, day = _lines(path), list[list[float]](), list[int]()
    numeric = [line for _, line in lines if line[0].isdigit()]
    by_day = any(_DAY.match(line) for _, line in lines)
    # The PDS writes the time as two words, or as one.
    width = 6 if by_day else max([9, *(min(len(_words(line)), 10) for line in numeric)])
    pattern = next((line for line in numeric if len(_words(line)) == width), _USUAL_LINE)
    for number, line in lines:
        place = f"{path}, line {number}"
        if found := _DAY.match(line):
            year = int(found[1]) + (1900 if int(found[1]) >= 69 else 2000)
            day = [int(found[3]), year, int(found[2])]
        elif line[0].isdigit() and by_day == bool(day):
            pattern = line if len(_words(line)) == width else pattern
            values = [*day, *_cells(line, pattern, width, place)]
            clock = values[3:5] if width == 10 else divmod(values[3], 100)
            if not (
                values[0] > 0
                and 1972 <= values[1] < 2200
                and 1 <= values[2] <= 366
                and 0 <= clock[0] <= 24
                and 0 <= clock[1] < 60
            ):
                raise InputError(f"{place}: there is no such time")
            rows.append([*values[:3], 3600 * clock[0] + 60 * clock[1], *values[-5:]])
        elif not (line.startswith("#") or _HEADING.fullmatch(line)):
            raise _malformed(place)
    if not rows:
        raise InputError(f"{path}: it holds no line of weather")
    table = np.array(rows)
    tags = from_ordinal(table[:, 1].astype(int), table[:, 2].astype(int), table[:, 3])
    sites = [site_name(f"DSS-{number:.0f}") for number in table[:, 0]]
    return _samples(path, np.array(sites), tags, table[:, _DSN_COLUMNS])


def read_ifms_weather(path: Path) -> list[Samples]:
    """Its columns are the number, UTC, the day of the year, TDB, humidity, pressure and °C."""
    lines, station = (
        [one for one in _lines(path) if one[1][0] != "#"],
        IfmsName.required(path).station,
    )
    rows = [(f"{path}, line {number}", line.split()) for number, line in lines]
    for place, words in rows:
        if len(words) != 7:
            raise InputError(f"{place}: it has {len(words)} columns, not 7; is it cut short?")
    try:
        tags = parse_tags([words[1] for _, words in rows], "UTC")
    except TagError as error:
        raise InputError(f"{rows[error.index][0]}: {error}") from None
    table = [[parse_number(words[k], place) for k in _ESA_COLUMNS] for place, words in rows]
    return _samples(path, np.full(len(tags), station), tags, np.array(table))


def _lines(path: Path) -> list[tuple[int, str]]:
    lines = numbered_lines(text := read_text(path, _MAX_BYTES))
    last, before = (_words(line) for _, line in (lines[-1], lines[max(len(lines) - 2, 0)]))
    # Blank cells at the end of the last line cannot be told from a cut.
    if len(last) < len(before) and lines[-1][1][0].isdigit() and text.endswith(last[-1]):
        raise _malformed(f"{path}, line {lines[-1][0]}")
    column = [line.split()[-1] for _, line in lines[-5:]]
    require_whole_end(text, f"{path}, line {lines[-1][0]}", column)
    return lines


def _words(line: str) -> list[str]:
    return re.split(r" *[,\t] *| +", line)


def _cells(line: str, pattern: str, width: int, place: str) -> list[float]:
    """NaN for a blank one. Each word then belongs to the word of `pattern` that it stands under."""
    words = _words(line)
    if len(words) < width == len(pattern.split()):
        columns, words = list(re.finditer(r"\S+", pattern)), [""] * width
        cells = list(re.finditer(r"\S+", line))
        shift = columns[0].end() - cells[0].end()
        for cell in cells:
            under = [
                k
                for k, column in enumerate(columns)
                if cell.start() + shift < column.end() and column.start() < cell.end() + shift
            ]
            if len(under) != 1 or words[under[0]]:
                raise _malformed(place)
            words[under[0]] = cell[0]
    if len(words) != width:
        raise _malformed(place)
    return [parse_number(word, place) if word else np.nan for word in words]


def _malformed(place: str) -> InputError:
    return InputError(
        f"{place}: a line of weather has its time and five numbers, each in its column; is it cut "
        "short?"
    )


def _samples(path: Path, sites: np.ndarray, tags: Tags, table: Array) -> list[Samples]:
    """`table` has °C, hPa and per cent."""
    samples = []
    for quantity, values in zip(_QUANTITIES, np.add(table, [_ZERO_CELSIUS_K, 0, 0]).T, strict=True):
        lowest, highest = RANGES[quantity]
        if not (sound := (values >= lowest) & (values <= highest)).all():
            remark(
                f"{path}: not used: {(~sound).sum()} values of {quantity} that are missing or "
                "cannot be right"
            )
        for site in np.unique(sites[sound]).tolist():
            own = np.flatnonzero(sound & (sites == site))
            own = own[np.argsort(tags[own], kind="stable")]
            samples.append(Samples(quantity, site, tags[own], values[own], str(path)))
    return samples
