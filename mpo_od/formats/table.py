"""CSV with a column of dates and columns of numbers, as spreadsheets and scripts save it."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from mpo_od.environment.time import TIME_SCALES
from mpo_od.environment.time_tags import TagError, Tags, parse_tags
from mpo_od.errors import InputError
from mpo_od.formats.atomic import replacing
from mpo_od.formats.text import collector_paused, numbered_lines, parse_number, read_text
from mpo_od.numerics.arrays import Array

# By SI unit, the spellings that a heading may give and their sizes
_UNITS: dict[str, dict[str, float]] = {
    "m/s2": {"m/s2": 1.0, "mm/s2": 1e-3, "um/s2": 1e-6, "nm/s2": 1e-9, "km/s2": 1e3},
    "m/s": {"m/s": 1.0, "cm/s": 1e-2, "mm/s": 1e-3, "km/s": 1e3},
    "m": {"m": 1.0, "km": 1e3},
    "s": {"s": 1.0, "min": 60.0},
    "nm": {"nm": 1.0, "mnm": 1e-3, "n/m": 1.0},
    "deg": {"deg": 1.0, "°": 1.0},
    "": {},
}
_HEADING = re.compile(r"([a-z]+)[\s_(\[]*(.*?)[\s)\]]*")
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null")
_SAME_ROW = 1e-12


@dataclass(frozen=True)
class Sheet:
    """The cells of a CSV file as text, by the names of its columns."""

    path: Path
    lines: list[int]
    headings: dict[str, str]
    """By name, what else the heading says."""
    cells: dict[str, Sequence[str]]
    decimal_comma: bool

    def has(self, names: Sequence[str]) -> bool:
        """Whether a set of columns is there. A part of it is an error."""
        if any(name in self.cells for name in names):
            self.require(names)
            return True
        return False

    def require(self, names: Sequence[str]) -> None:
        if missing := [name for name in names if name not in self.cells]:
            raise InputError(
                f"{self.path}: there is no column '{missing[0]}'; the heading must name "
                f"{', '.join(names)}, and has {', '.join(self.cells)[:200] or 'no names'}"
            )

    def numbers(self, names: Sequence[str], unit: str, gaps: bool = False) -> Array:
        """In SI, shape (rows, names). With `gaps`, an empty cell or NaN is let through as NaN."""
        self.require(names)
        return np.column_stack(
            [self._scale(name, unit) * self._column(name, gaps) for name in names]
        )

    def tags(self) -> Tags:
        """The column `time`: UTC, unless its heading or a cell names another scale."""
        self.require(["time"])
        scale = self.headings["time"].upper().replace("ISO", "").strip(" ,") or "UTC"
        if scale not in TIME_SCALES:
            raise InputError(
                f"{self.path}: the column 'time' is in '{scale}', not in {', '.join(TIME_SCALES)}"
            )
        zulu = "Z" if scale == "UTC" else ""
        try:
            return parse_tags([cell.removesuffix(zulu) for cell in self.cells["time"]], scale)
        except TagError as error:
            raise InputError(f"{self.place(error.index)}: {error}") from None

    def in_order(self, values: Array) -> tuple[Tags, Array]:
        """The dates and `values`, sorted and with no row twice."""
        tags, firsts, which = np.unique(self.tags(), return_index=True, return_inverse=True)
        same = np.isclose(values, values[firsts][which], _SAME_ROW, 0, equal_nan=True).all(axis=1)
        if not same.all():
            row = int(np.argmin(same))
            raise InputError(
                f"{self.place(row)}: line {self.lines[firsts[which[row]]]} has the same time and "
                "other values"
            )
        return tags, values[firsts]

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def _scale(self, name: str, unit: str) -> float:
        stated = self.headings[name]
        plain = re.sub(
            r"[\s^*·.]", "", stated.replace("²", "2").replace("µ", "u").replace("μ", "u")
        )
        plain = re.sub(r"s-1$", "/s", re.sub(r"s-2$", "/s2", plain.replace("_", "/")))
        if plain and plain not in _UNITS[unit]:
            raise InputError(
                f"{self.path}: the column '{name}' is in '{stated}', which is not one of "
                f"{', '.join(_UNITS[unit]) or 'no unit'}"
            )
        return _UNITS[unit].get(plain, 1.0)

    def _column(self, name: str, gaps: bool) -> Array:
        cells = self.cells[name]
        if self.decimal_comma:
            cells = [cell.replace(",", ".") for cell in cells]
        try:
            values = np.array(cells, dtype=float)
            if np.isfinite(values).all() and not any("_" in cell for cell in cells):
                return values
        except ValueError:
            pass
        return np.array(
            [
                np.nan
                if gaps and cell.lower() in _MISSING
                else parse_number(cell, f"{self.place(row)}, {name}")
                for row, cell in enumerate(cells)
            ]
        )


@collector_paused()
def read_sheet(path: Path, aliases: Mapping[str, str] | None = None) -> Sheet:
    lines = [
        pair for pair in numbered_lines(read_text(path), keep="\t") if not pair[1].startswith("#")
    ]
    if lines and re.fullmatch(r"sep=.", lines[0][1], re.IGNORECASE):
        del lines[0]
    delimiter = max(",;\t", key=lines[0][1].count) if lines else ","
    try:
        reader = csv.reader(
            (f"{line}\n" for _, line in lines),
            delimiter=delimiter,
            skipinitialspace=True,
            strict=True,
        )
        rows = [(lines[reader.line_num - 1][0], row) for row in reader if any(row)]
    except csv.Error as error:
        raise InputError(f"{path}, line {lines[reader.line_num - 1][0]}: {error}") from None
    if not rows:
        raise InputError(f"{path}: the file is empty")
    (first, titles), *rows = rows
    while not titles[-1].strip() and len(titles) > 1:
        titles.pop()
    for number, row in rows:
        if len(row) < len(titles) or any(map(str.strip, row[len(titles) :])):
            raise InputError(
                f"{path}, line {number}: {len(row)} values stand under {len(titles)} headings"
            )
    headings, cells = dict[str, str](), dict[str, Sequence[str]]()
    for column, title in enumerate(titles):
        if match := _HEADING.fullmatch(
            re.sub(r"^([a-z]{1,2})_([xyzw])\b", r"\1\2", title.strip().lower())
        ):
            name = (aliases or {}).get(match[1], match[1])
            if name in cells and not match[2]:
                raise InputError(f"{path}, line {first}: there are two columns '{name}'")
            if name not in cells or (headings[name] and not match[2]):
                headings[name], cells[name] = match[2], [row[column].strip() for _, row in rows]
    return Sheet(path, [number for number, _ in rows], headings, cells, delimiter != ",")


def write_table(path: Path, heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(chain([heading], _as_text(rows)))


def _as_text(rows: Iterable[Sequence[object]]) -> Iterator[list[object]]:
    """A spreadsheet must not take a name for a formula."""
    for row in rows:
        yield [
            f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell
            for cell in row
        ]
