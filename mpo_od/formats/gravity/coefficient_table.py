"""The rows of a gravity file, checked and gathered into a field. SHADR and ICGEM share this."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy

from mpo_od.environment.gravity_field import MAX_DEGREE, GravityField
from mpo_od.errors import InputError
from mpo_od.formats.text import parse_number, parse_numbers, parse_whole
from mpo_od.numerics.arrays import Array
from mpo_od.remarks import remark

_MAX_UNNORMALISED_DEGREE = 140  # beyond it, such coefficients underflow a double


@dataclass(frozen=True)
class FieldHeader:
    path: Path
    name: str
    gm_m3_s2: float
    radius_m: float
    degree: int
    order: int
    normalised: bool

    def check(self, place: str, units: str) -> None:
        limit = MAX_DEGREE if self.normalised else _MAX_UNNORMALISED_DEGREE
        if not 0 <= self.order <= self.degree <= limit:
            raise InputError(
                f"{place}: degree {self.degree} and order {self.order} are outside the limits of "
                f"0 to {limit}"
            )
        # No planet or large moon is near these limits, and a slip of km for m is far outside them.
        if not (
            1e5 < self.radius_m < 1e8 and 0.5 < self.gm_m3_s2 / (self.radius_m**3 * 2.8e-7) < 20
        ):
            raise InputError(
                f"{place}: a radius of {self.radius_m:.6g} m and a GM of {self.gm_m3_s2:.6g} m³/s² "
                f"are not those of a planet; this format gives them in {units}"
            )


def build_field(header: FieldHeader, rows: Iterable[tuple[int, Sequence[str]]]) -> GravityField:
    """`rows` are line numbers with the words n, m, C, S and perhaps the two sigmas."""
    size = header.degree + 1
    table, lines = np.zeros((4, size, size)), np.zeros((size, size), dtype=int)
    table[0, 0, 0], width, rows = 1.0, None, list(rows)
    for number, words in () if _fill_at_once(header, rows, table, lines) else rows:
        place = f"{header.path}, line {number}"
        if len(words) not in (4, 6, 8) or len(words) != (width := width or len(words)):
            raise InputError(
                f"{place}: {len(words)} values, where degree, order, C, S and their sigmas "
                f"make {width or 6}; is the line cut short?"
            )
        n, m = (parse_whole(word, place) for word in words[:2])
        if not (0 <= m <= n <= header.degree and m <= header.order):
            raise InputError(
                f"{place}: degree {n}, order {m} is outside a field of degree {header.degree}, "
                f"order {header.order}"
            )
        values = [parse_number(word, place) for word in words[2:6]]
        if lines[n, m] and values != table[: len(values), n, m].tolist():
            raise InputError(
                f"{place}: degree {n}, order {m} has other values on line {lines[n, m]}"
            )
        table[: len(values), n, m], lines[n, m] = values, number
    if width == 8:
        remark(f"{header.path}: not used: the second pair of sigmas")
    _require_complete(header, lines)
    if not header.normalised:
        table *= _normalising_factors(size)
    _require_plausible(header, table, lines)
    sigmas = table[2:] if table[2:].any() else None
    return GravityField(header.gm_m3_s2, header.radius_m, table[:2], sigmas, name=header.name)


def _fill_at_once(
    header: FieldHeader, rows: list[tuple[int, Sequence[str]]], table: Array, lines: np.ndarray
) -> bool:
    """False, with nothing filled, if any row is unusual. They are then taken one by one."""
    if {len(words) for _, words in rows} not in ({4}, {6}):
        return False
    try:
        numbers = parse_numbers([word for _, words in rows for word in words], str)
    except InputError:
        return False
    n, m, *columns = numbers.reshape(len(rows), -1).T
    plain = (
        (m >= 0) & (m <= np.minimum(n, header.order)) & (n <= header.degree) & (n % 1 + m % 1 == 0)
    )
    if not plain.all() or len(np.unique(n * len(lines) + m)) < len(rows):
        return False
    degrees, orders = n.astype(int), m.astype(int)
    table[: len(columns), degrees, orders] = columns
    lines[degrees, orders] = [number for number, _ in rows]
    return True


def _require_complete(header: FieldHeader, lines: np.ndarray) -> None:
    n, m = np.indices(lines.shape)
    missing = np.argwhere((lines == 0) & (n >= 2) & (m <= np.minimum(n, header.order)))
    if len(missing):
        raise InputError(
            f"{header.path}: degree {missing[0][0]}, order {missing[0][1]} is missing "
            f"({len(missing)} rows are, up to the header's degree {header.degree}); is the file "
            "cut short?"
        )


def _require_plausible(header: FieldHeader, table: Array, lines: np.ndarray) -> None:
    if table[0, 0, 0] != 1.0:
        raise InputError(f"{header.path}, line {lines[0, 0]}: C of degree 0 must be 1")
    for n, m in np.argwhere((np.abs(table[:2]) > 0.1).any(axis=0))[1:2]:
        raise InputError(
            f"{header.path}, line {lines[n, m]}: degree {n}, order {m} is far too large for a "
            "planet's "
            "gravity; is the line cut short?"
        )


def _normalising_factors(size: int) -> Array:
    n, m = np.indices((size, size))
    m = np.minimum(m, n)
    logarithm = (
        scipy.special.gammaln(n + m + 1)
        - scipy.special.gammaln(n - m + 1)
        - np.log((2 * n + 1) * np.where(m == 0, 1, 2))
    )
    return np.exp(0.5 * logarithm)
