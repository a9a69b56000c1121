"""Ground stations."""

import re
from dataclasses import dataclass, replace
from typing import Self

import erfa
import numpy as np

from mpo_od.constants import YEAR
from mpo_od.environment.time import Epoch
from mpo_od.numerics.arrays import Array

Vector = tuple[float, float, float]

POSITIONS_EPOCH = "2003-01-01"
"""Of the DSN's coordinates."""


@dataclass(frozen=True)
class Station:
    name: str
    itrf_m: Vector
    """At `epoch`."""
    velocity_m_yr: Vector = (0.0, 0.0, 0.0)
    ocean_loading: tuple[float, ...] = ()
    """The 66 numbers of a BLQ record: six rows of eleven tides."""
    source: str = ""
    """Of its place."""
    epoch: str | None = POSITIONS_EPOCH
    """None for a station that is not moved with its plate."""
    accuracy_m: float | None = None
    """Of its place in ITRF93, if that is known."""

    @property
    def key(self) -> str:
        """The name as a part of a parameter's."""
        return re.sub(r"[^\w-]", "_", self.name, flags=re.ASCII)

    @property
    def geodetic(self) -> tuple[float, float, float]:
        """Longitude and latitude in radians, and the height in metres, on the WGS84 ellipsoid."""
        return erfa.gc2gd(erfa.WGS84, np.array(self.itrf_m))

    @property
    def zenith(self) -> Array:
        """The normal of the ellipsoid, in ITRF axes."""
        return erfa.s2c(*self.geodetic[:2])

    def drifted_to(self, epoch: Epoch) -> Self:
        """The station where its plate has carried it."""
        years = (epoch - Epoch.parse(self.epoch)) / YEAR if self.epoch else 0.0
        x, y, z = (np.array(self.itrf_m) + years * np.array(self.velocity_m_yr)).tolist()
        return replace(self, itrf_m=(x, y, z), velocity_m_yr=(0.0, 0.0, 0.0))


def plain_name(name: str) -> str:
    """One spelling for `dss25`, `DSS 25` and `DSS-25`, and for `New Norcia` and `NNO`."""
    name = re.sub(r"[\s_-]+", "-", name.strip().upper()).replace("Ü", "U")
    name = re.sub(r"^DSS-?0*(\d+)$", r"DSS-\1", name)
    return _ALIASES.get(name, name)


def other_names(name: str) -> list[str]:
    return [alias for alias, plain in _ALIASES.items() if plain == name]


_ALIASES = {
    "MLG": "MALARGUE",
    "CEB": "CEBREROS",
    "NNO": "NEW-NORCIA",
    "NEWNORCIA": "NEW-NORCIA",
    "NNO1": "NEW-NORCIA",
    "DSS-84": "MALARGUE",
    "DSS-83": "CEBREROS",
    "DSS-74": "NEW-NORCIA",
}

# Velocities, from NAIF's earthstns_itrf93_201023.bsp
_GOLDSTONE, _CANBERRA = (-0.0180, 0.0065, -0.0038), (-0.0335, -0.0041, 0.0392)
_MADRID = (-0.0100, 0.0242, 0.0156)
# Cebreros moves with Madrid. The others follow the ITRF2014 plate model (Altamimi et al. 2017),
# with the rates of ITRF93 against that frame added.
_SOUTH_AMERICA, _AUSTRALIA = (0.0046, -0.0081, 0.0103), (-0.0494, 0.0076, 0.042)
_DSN = "DSN 810-005, 301 rev. M, as in NAIF's earthstns_itrf93_201023.bsp"
_VLBI = "the VLBI catalogue glo.sit"


def _dsn(name: str, itrf_m: Vector, velocity_m_yr: Vector) -> Station:
    return Station(name, itrf_m, velocity_m_yr, source=_DSN, accuracy_m=0.1)


# No source states an accuracy at today's dates. Those here are estimates: two surveys of Malargüe
# agree to 0.2 m, and the catalogue's frame is turned from ITRF93 by up to as much.
STATIONS = {
    station.name: station
    for station in (
        _dsn("DSS-13", (-2351112.659, -4655530.636, 3660912.728), _GOLDSTONE),
        _dsn("DSS-14", (-2353621.420, -4641341.472, 3677052.318), _GOLDSTONE),
        _dsn("DSS-15", (-2353538.958, -4641649.429, 3676669.984), _GOLDSTONE),
        _dsn("DSS-24", (-2354906.711, -4646840.095, 3669242.325), _GOLDSTONE),
        _dsn("DSS-25", (-2355022.014, -4646953.204, 3669040.567), _GOLDSTONE),
        _dsn("DSS-26", (-2354890.797, -4647166.328, 3668871.755), _GOLDSTONE),
        _dsn("DSS-34", (-4461147.093, 2682439.239, -3674393.133), _CANBERRA),
        _dsn("DSS-35", (-4461273.090, 2682568.925, -3674152.093), _CANBERRA),
        _dsn("DSS-36", (-4461168.415, 2682814.657, -3674083.901), _CANBERRA),
        _dsn("DSS-43", (-4460894.917, 2682361.507, -3674748.152), _CANBERRA),
        _dsn("DSS-45", (-4460935.578, 2682765.661, -3674380.982), _CANBERRA),
        _dsn("DSS-53", (4849339.965, -360658.246, 4114747.290), _MADRID),
        _dsn("DSS-54", (4849434.488, -360723.900, 4114618.835), _MADRID),
        _dsn("DSS-55", (4849525.256, -360606.093, 4114495.084), _MADRID),
        _dsn("DSS-56", (4849421.679, -360549.659, 4114646.987), _MADRID),
        _dsn("DSS-63", (4849092.518, -360180.348, 4115109.251), _MADRID),
        _dsn("DSS-65", (4849339.634, -360427.664, 4114750.733), _MADRID),
        Station(
            "DSS-27",
            (-2349915.428, -4656756.406, 3660096.469),
            _GOLDSTONE,
            source="Tudat's table of stations, whose epoch is taken as the DSN's",
            accuracy_m=0.5,
        ),
        Station(
            "MALARGUE",
            (1823343.3634, -4850457.9903, -3708971.8154),
            _SOUTH_AMERICA,
            source="NAIF's MALARGUE.TF",
            accuracy_m=0.2,
        ),
        Station(
            "CEBREROS",
            (4846733.919, -370174.723, 4116878.862),
            _MADRID,
            source=_VLBI,
            epoch="2000-01-01",
            accuracy_m=0.2,
        ),
        Station(
            "NEW-NORCIA",
            (-2414066.959, 4907869.392, -3270605.378),
            _AUSTRALIA,
            source=_VLBI,
            epoch="2000-01-01",
            accuracy_m=0.2,
        ),
    )
}

ESTRACK_M: dict[str, Vector] = {
    "MALARGUE": (1823334.828, -4850439.314, -3708962.262),
    "CEBREROS": (4846733.554, -370174.689, 4116878.658),
    "NEW-NORCIA": (-2414063.903, 4907870.442, -3270605.298),
}
"""Where ESA's `estrack` kernels have them. Those places are from web pages, and are no survey."""
