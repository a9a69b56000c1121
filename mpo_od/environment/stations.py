"""Ground stations."""

from dataclasses import dataclass

import erfa
import numpy as np

from mpo_od.numerics.arrays import Array


@dataclass(frozen=True)
class Station:
    name: str
    itrf_m: tuple[float, float, float]

    @property
    def zenith(self) -> Array:
        """The normal of the WGS84 ellipsoid, in ITRF axes."""
        longitude, latitude, _ = erfa.gc2gd(erfa.WGS84, np.array(self.itrf_m))
        return erfa.s2c(longitude, latitude)


# From NAIF's and the ESA SPICE Service's station kernels
STATIONS = {
    station.name: station
    for station in (
        Station("DSS-25", (-2355022.014, -4646953.204, 3669040.567)),
        Station("DSS-35", (-4461273.090, 2682568.925, -3674152.093)),
        Station("DSS-55", (4849525.256, -360606.093, 4114495.084)),
        Station("MALARGUE", (1823334.828, -4850439.314, -3708962.262)),
        Station("CEBREROS", (4846733.554, -370174.689, 4116878.658)),
        Station("NEW-NORCIA", (-2414063.903, 4907870.442, -3270605.298)),
    )
}
