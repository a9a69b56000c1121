"""The Planetary Data System's Spherical Harmonics ASCII Data Record."""

import re
from pathlib import Path

from mpo_od.environment.gravity_field import GravityField
from mpo_od.errors import InputError
from mpo_od.formats.coefficient_table import FieldHeader, build_field
from mpo_od.formats.text import parse_number, parse_whole

_SEPARATORS = re.compile(r"[,;\s\"]+")


def parse_shadr(path: Path, lines: list[tuple[int, str]]) -> GravityField:
    rows = [(number, _words(line)) for number, line in lines if not line.startswith("#")]
    rows = [(number, words) for number, words in rows if words]
    number, words = rows[0] if rows else (1, [])
    place = f"{path}, line {number}"
    if len(words) not in (6, 8):
        raise InputError(
            f"{place}: this is neither an ICGEM file nor a SHADR header (radius, GM, its sigma, "
            "degree, order, normalisation, longitude, latitude)"
        )
    radius_km, gm_km3_s2, _ = (parse_number(word, place) for word in words[:3])
    degree, order, normalisation = (parse_whole(word, place) for word in words[3:6])
    if normalisation not in (0, 1):
        raise InputError(f"{place}: the normalisation state {normalisation} is not 0 or 1")
    if any(parse_number(word, place) for word in words[6:]):
        raise InputError(
            f"{place}: a reference longitude or latitude other than 0 is not supported"
        )
    header = FieldHeader(
        path, path.stem, 1e9 * gm_km3_s2, 1e3 * radius_km, degree, order, normalisation == 1
    )
    header.check(place, "km and km³/s²")
    return build_field(header, rows[1:])


def _words(line: str) -> list[str]:
    return [word for word in _SEPARATORS.split(line) if word]
