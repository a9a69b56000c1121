"""Read and write a gravity field, whichever format it is in."""

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Protocol

from mpo_od.constants import GM_MERCURY, MERCURY_RADIUS
from mpo_od.environment.gravity_field import GravityField
from mpo_od.environment.known_fields import field_path, published_conventions
from mpo_od.errors import InputError
from mpo_od.formats.gravity import icgem, shadr
from mpo_od.formats.gravity.label import label_of, with_label
from mpo_od.formats.text import collector_paused, numbered_lines, read_text, require_whole_end


class PyshtoolsField(Protocol):
    """An `SHGravCoeffs`, which is not named here because pyshtools takes seconds to import."""

    gm: float
    r0: float


FieldSource = GravityField | PyshtoolsField | str | Path

MAX_FIELD_BYTES = 100_000_000

_SHADR_SUFFIXES = (".tab", ".sha")


def read_field(path: str | Path) -> GravityField:
    """The built-in field `messenger` or `mariner-10`, or one from a SHADR or an ICGEM file.

    Its frame, tide and k2 are those of its header or label; or else those of the published field
    that it is; or else IAU 2015, tide-free and unknown.
    """
    return _read(field_path(path), find_frame=True)


def read_mercury_field(path: str | Path, find_frame: bool = True) -> GravityField:
    """Without `find_frame`, only an ICGEM header can name a frame."""
    return require_mercury(_read(field_path(path), find_frame), str(path))


def as_mercury_field(source: FieldSource) -> GravityField:
    if isinstance(source, str | PathLike):
        return read_mercury_field(Path(source))
    return require_mercury(as_field(source), "the field")


def as_field(source: GravityField | PyshtoolsField) -> GravityField:
    if isinstance(source, GravityField):
        return source
    if not hasattr(source, "gm"):
        raise InputError(
            f"a field must be a GravityField or an SHGravCoeffs, not {type(source).__name__}"
        )
    return GravityField.from_pyshtools(source)


def require_mercury(field: GravityField, source: str) -> GravityField:
    if not is_mercury(field):
        raise InputError(
            f"{source}: this is not a field of Mercury: its GM is {field.gm_m3_s2:.6g} m³/s² "
            f"and its radius {field.radius_m / 1e3:.6g} km"
        )
    return field


def write_field(path: str | Path, field: GravityField | PyshtoolsField) -> None:
    """SHADR, with a label beside it, if the name ends in .tab or .sha. Otherwise ICGEM."""
    path, field = Path(path), as_field(field)
    (shadr.write_shadr if path.suffix.lower() in _SHADR_SUFFIXES else icgem.write_icgem)(
        path, field
    )


@collector_paused()
def _read(path: Path, find_frame: bool) -> GravityField:
    lines = numbered_lines(text := read_text(path, MAX_FIELD_BYTES))
    last_numbers = [re.split(r"[,;\s]", line)[-1] for _, line in lines[-3:]]

    def require_whole() -> None:
        require_whole_end(text, f"{path}, line {lines[-1][0]}", last_numbers)

    if (end := icgem.header_end(lines)) is not None:
        field, stated = icgem.parse_icgem(path, lines, end)
        require_whole()
        return replace(_recognised(field) if find_frame else field, **stated)
    field = shadr.parse_shadr(path, lines)
    require_whole()
    if not (find_frame and is_mercury(field)):
        return field
    label = label_of(path)
    return with_label(_recognised(field), label) if label else _recognised(field)


def _recognised(field: GravityField) -> GravityField:
    return replace(field, **published_conventions(field.gm_m3_s2, field.coefficients))


def is_mercury(field: GravityField) -> bool:
    ratios = (field.gm_m3_s2 / GM_MERCURY, field.radius_m / MERCURY_RADIUS)
    return all(abs(ratio - 1) <= 0.05 for ratio in ratios)
