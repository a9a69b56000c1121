"""A plate model in TOML: a `[[plates]]` table for each plate."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from mpo_od.formats.toml import read_toml, validate
from mpo_od.settings import Settings
from mpo_od.spacecraft.plates import MAX_PLATES, Plate


class _PlateFile(Settings):
    format_version: Literal[1] = 1
    plates: tuple[Plate, ...] = Field(min_length=1, max_length=MAX_PLATES)


def read_plates(path: Path) -> tuple[Plate, ...]:
    tables, text = read_toml(path)
    return validate(_PlateFile, tables, str(path), text).plates
