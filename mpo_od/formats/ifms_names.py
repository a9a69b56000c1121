"""The names of ESA's station files, which alone tell the station and the product."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mpo_od.environment.stations import plain_name
from mpo_od.errors import InputError

SPACECRAFT = {"M": "MEX", "R": "ROSETTA", "V": "VEX", "B": "MPO", "ROSE": "ROSETTA", "BEPI": "MPO"}
STATION_CODES = {
    "32": "NEW-NORCIA", "62": "CEBREROS", "84": "MALARGUE",
    "NN": "NEW-NORCIA", "CE": "CEBREROS", "CB": "CEBREROS", "ML": "MALARGUE", "MG": "MALARGUE",
}  # fmt: skip

_NAME = re.compile(r"([A-Z])(\d\d)[A-Z0-9]{4}L(1A|1B|02)_([A-Z0-9]{3})")


@dataclass(frozen=True)
class IfmsName:
    spacecraft: str
    station: str
    level: str
    product: str
    """Such as D2X for Doppler in X band, RGX for range, or MET for the weather."""

    @classmethod
    def of(cls, path: Path) -> Self | None:
        if not (found := _NAME.match(path.name.upper())):
            return None
        station = STATION_CODES.get(found[2]) or plain_name(f"DSS-{found[2]}")
        return cls(SPACECRAFT.get(found[1], found[1]), station, found[3], found[4])

    @classmethod
    def required(cls, path: Path) -> Self:
        if (name := cls.of(path)) is None:
            raise InputError(
                f"{path}: only the name of such a table tells its station; keep the archive's, as "
                "in M32ICL1L02_D2X_133621819_00.TAB (32 is New Norcia, 62 Cebreros and 84 Malargüe)"
            )
        return name
