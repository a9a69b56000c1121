"""The gravity field format of the International Centre for Global Earth Models."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mpo_od.environment.gravity_field import GravityField
from mpo_od.environment.rotation import IAU_2015
from mpo_od.errors import InputError
from mpo_od.formats.atomic import write_text
from mpo_od.formats.coefficient_table import FieldHeader, build_field
from mpo_od.formats.text import parse_number, parse_whole

_ALLOWED = {
    "product_type": ("gravity_field",),
    "norm": ("fully_normalized", "unnormalized"),
    "tide_system": ("tide_free", "unknown"),
    "rotation_model": (IAU_2015.name.lower(),),
}


def header_end(lines: list[tuple[int, str]]) -> int | None:
    """Where `end_of_head` stands among the lines, if this is an ICGEM file."""
    return next(
        (k for k, (_, line) in enumerate(lines) if line[:11].lower() == "end_of_head"), None
    )


def parse_icgem(path: Path, lines: list[tuple[int, str]], end: int) -> GravityField:
    keywords: dict[str, tuple[str, str]] = {}
    for number, line in lines[:end]:
        key, *rest = line.split()
        if key.lower().startswith("begin_of_head"):  # all before it is free text
            keywords.clear()
        elif rest:
            key = "gravity_constant" if key.lower().endswith("gravity_constant") else key.lower()
            keywords[key] = (rest[0], f"{path}, line {number}")
    for key in ("gravity_constant", "radius", "max_degree"):
        if key not in keywords:
            raise InputError(f"{path}: the header has no {key}")
    for key, allowed in _ALLOWED.items():
        value, place = keywords.setdefault(key, (allowed[0], ""))
        if value.lower() not in allowed:
            raise InputError(
                f"{place}: {key} {value} is not supported, only {' or '.join(allowed)}"
            )
    degree = parse_whole(*keywords["max_degree"])
    header = FieldHeader(
        path,
        keywords.get("modelname", (path.stem,))[0],
        parse_number(*keywords["gravity_constant"]),
        parse_number(*keywords["radius"]),
        degree,
        degree,
        keywords["norm"][0].lower() == "fully_normalized",
    )
    header.check(f"{path}, header", "m and m³/s²")
    return build_field(header, _rows(path, lines[end + 1 :]))


def write_icgem(path: Path, field: GravityField) -> None:
    sigmas = np.zeros_like(field.coefficients) if field.sigmas is None else field.sigmas
    header = {
        "product_type": "gravity_field",
        "modelname": "_".join(field.name.split()),
        "body": "mercury",
        "gravity_constant": repr(float(field.gm_m3_s2)),
        "radius": repr(float(field.radius_m)),
        "max_degree": field.degree,
        "errors": "formal",
        "norm": "fully_normalized",
        "tide_system": "tide_free",
        "rotation_model": field.rotation.name,
    }
    lines = ["begin_of_head", *(f"{key:<18}{value}" for key, value in header.items())]
    lines += ["key   L    M   C   S   sigma_C   sigma_S", "end_of_head"]
    for n, m in zip(*np.tril_indices(field.degree + 1), strict=True):
        (c, s), (sigma_c, sigma_s) = field.coefficients[:, n, m], sigmas[:, n, m]
        lines.append(f"gfc {n:4d} {m:4d} {c:24.16e} {s:24.16e} {sigma_c:14.7e} {sigma_s:14.7e}")
    write_text(path, "\n".join(lines) + "\n")


def _rows(path: Path, lines: list[tuple[int, str]]) -> Iterator[tuple[int, list[str]]]:
    for number, line in lines:
        key, *words = line.split()
        if key.lower() == "gfc":
            yield number, words
        elif not key.startswith("#"):
            raise InputError(
                f"{path}, line {number}: '{key[:20]}' rows are not supported, only static 'gfc' "
                "ones"
            )
