"""Departures from general relativity and from DE440, as the signal's path feels them."""

from dataclasses import dataclass

import numpy as np

from mpo_od.constants import GM_SUN, YEAR
from mpo_od.dynamics import planets
from mpo_od.environment.timeline import Timeline
from mpo_od.modelling.parameters import Parameter, Values
from mpo_od.numerics.arrays import Array, rotate_back
from mpo_od.tracking.corrections.base import Departure
from mpo_od.tracking.light_time import Paths
from mpo_od.tracking.series import Series


def _global(
    name: str, sigma: float, unit: str = "", value: float = 0.0, label: str = ""
) -> Parameter:
    dated = name.startswith(("mercury", "earth", "sun", planets.ETA))
    return Parameter(name, value, sigma, "global", unit, False, label, dated)


def _ppn(name: str) -> Parameter:
    in_relativity = float(name in (planets.GAMMA, planets.BETA))
    return _global(name, 1e-2, value=in_relativity, label=name.partition(".")[2])


class Gamma(Departure):
    """The Sun's delay goes as 1 + γ."""

    parameters = (_ppn(planets.GAMMA),)

    def partials(self, paths: Paths, values: Values) -> Array:
        return paths.summed(lambda leg: leg.shapiro_m)[:, None] / 2


@dataclass
class CorrectedPlanets(Departure):
    timeline: Timeline

    parameters = (
        *(
            _global(name, 1e-3, "m/s") if ".v" in name else _global(name, 1e3, "m")
            for name in planets.PLANET_STATES
        ),
        *map(_ppn, planets.PPN),
        _global(planets.SUN_J2, 1e-6, label="sun_j2"),
        _global(planets.SUN_GM, 1e-8 * GM_SUN, "m³/s²", label="sun_gm"),
        _global(planets.SUN_GM_RATE, 1e-10 / YEAR, "1/s", label="zeta"),
        _global(planets.GRAVITON, 1e14**-2, "1/m²", label="graviton_inverse_square_wavelength"),
    )

    def partials(self, paths: Paths, values: Values) -> Array:
        table, epoch = planets.planet_partials(self.timeline), self.arc.epoch
        mercury = table.mercury(epoch, paths.bounce_times)
        return paths.summed(
            lambda leg: rotate_back(mercury - table.earth(epoch, leg.station.times), leg.direction)
        )


class EphemerisOffset(Departure):
    """The error of Mercury's distance from the Earth, as a parabola about the arc's middle."""

    parameters = tuple(
        Parameter(f"ephemeris.{name}", 0.0, sigma, unit=unit, solve_for=False, owner="planet")
        for name, sigma, unit in (
            ("range", 1e3, "m"),
            ("rate", 2e-4, "m/s"),
            ("acceleration", 2e-10, "m/s²"),
        )
    )

    def applies_to(self, series: Series) -> bool:
        return series.kind != "delta-dor"

    def partials(self, paths: Paths, values: Values) -> Array:
        times = paths.bounce_times - self.arc.ephemeris.duration_s / 2
        return np.column_stack([2 + 0 * times, 2 * times, times**2])
