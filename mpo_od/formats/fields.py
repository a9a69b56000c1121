"""Read a gravity field, whichever format it is in."""

from pathlib import Path

from mpo_od.constants import MERCURY_RADIUS
from mpo_od.environment.gravity_field import GravityField
from mpo_od.errors import InputError
from mpo_od.formats import icgem, shadr
from mpo_od.formats.text import numbered_lines, read_text

MAX_FIELD_BYTES = 100_000_000

_MERCURY_GM = 2.2032e13


def read_field(path: str | Path) -> GravityField:
    """A field from a SHADR or an ICGEM file. The content decides which, not the name."""
    path = Path(path)
    lines = numbered_lines(read_text(path, MAX_FIELD_BYTES))
    end = icgem.header_end(lines)
    return shadr.parse_shadr(path, lines) if end is None else icgem.parse_icgem(path, lines, end)


def read_mercury_field(path: str | Path) -> GravityField:
    field = read_field(path)
    if (
        abs(field.gm_m3_s2 / _MERCURY_GM - 1) > 0.05
        or abs(field.radius_m / MERCURY_RADIUS - 1) > 0.05
    ):
        raise InputError(
            f"{path}: this is not a field of Mercury: its GM is {field.gm_m3_s2:.6g} m³/s² "
            f"and its radius {field.radius_m / 1e3:.6g} km"
        )
    return field
