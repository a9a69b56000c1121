"""The delay of a standard atmosphere: Saastamoinen's zenith delay, mapped as by Niell (1996)."""

import numpy as np

from mpo_od.constants import YEAR
from mpo_od.environment.stations import Station
from mpo_od.environment.time import Epoch
from mpo_od.numerics.arrays import Array

_WET_AT_SEA_LEVEL_M, _WET_SCALE_HEIGHT_M = 0.12, 2700.0
_LOWEST_SINE = np.sin(np.radians(2.0))

# Niell's a, b and c by latitude: the dry mean, its seasonal amplitude, and the wet values
_LATITUDES_DEG = (15, 30, 45, 60, 75)
_DRY = (
    (1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3),
    (2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3),
    (62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3),
)
_SEASONAL = (
    (0.0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5),
    (0.0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5),
    (0.0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5),
)
_WET = (
    (5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4),
    (1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3),
    (4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2),
)
_PER_KM_OF_HEIGHT = np.array([2.53e-5, 5.49e-3, 1.14e-3])
_NORTHERN_MIDWINTER = Epoch.parse("2000-01-28")


def delay_m(station: Station, epoch: Epoch, sines: Array) -> Array:
    """Of one leg, at the elevations with these sines."""
    (dry_m, wet_m), (dry, wet) = zenith_delays_m(station), mappings(station, epoch, sines)
    return dry_m * dry + wet_m * wet


def zenith_delays_m(station: Station) -> tuple[float, float]:
    """Dry and wet."""
    height_m = station.geodetic[2]
    pressure_hpa = 1013.25 * (1 - 2.2557e-5 * height_m) ** 5.2568
    dry_m = float(dry_zenith_m(station, np.array(pressure_hpa)))
    return dry_m, _WET_AT_SEA_LEVEL_M * np.exp(-height_m / _WET_SCALE_HEIGHT_M)


def dry_zenith_m(station: Station, pressures_hpa: Array) -> Array:
    _, latitude, height_m = station.geodetic
    return 0.0022768 * pressures_hpa / (1 - 0.00266 * np.cos(2 * latitude) - 2.8e-7 * height_m)


def wet_zenith_m(kelvin: Array, humidity_percent: Array) -> Array:
    """Saastamoinen's, with the vapour pressure by Magnus's formula."""
    vapour_hpa = 0.061094 * humidity_percent * np.exp(17.625 * (kelvin - 273.15) / (kelvin - 30.11))
    return 0.002277 * (1255 / kelvin + 0.05) * vapour_hpa


def mappings(station: Station, epoch: Epoch, sines: Array) -> tuple[Array, Array]:
    """Dry and wet: the delay over that at the zenith."""
    _, latitude, height_m = station.geodetic
    dry, seasonal, wet = (
        np.array([np.interp(abs(np.degrees(latitude)), _LATITUDES_DEG, row) for row in table])
        for table in (_DRY, _SEASONAL, _WET)
    )
    winter = np.sign(latitude) * np.cos(2 * np.pi * (epoch - _NORTHERN_MIDWINTER) / YEAR)
    sines = np.maximum(sines, _LOWEST_SINE)
    thinning = height_m / 1e3 * (1 / sines - _fraction(sines, _PER_KM_OF_HEIGHT))
    return _fraction(sines, dry - winter * seasonal) + thinning, _fraction(sines, wet)


def _fraction(sines: Array, coefficients: Array) -> Array:
    a, b, c = coefficients
    return (1 + a / (1 + b / (1 + c))) / (sines + a / (sines + b / (sines + c)))
