"""Two fields made comparable: in one frame, about one radius and GM, with one permanent tide."""

from dataclasses import replace

import numpy as np
import scipy

from mpo_od.constants import GM_SUN, MERCURY_SEMI_MAJOR_AXIS
from mpo_od.dynamics.forces.tide import SECTORAL_MEAN, ZONAL_MEAN, nominal_k2
from mpo_od.environment.gravity_field import GravityField
from mpo_od.environment.time import Epoch
from mpo_od.numerics.arrays import Array

MGAL = 1e-5


def reconciled(field: GravityField, other: GravityField, epoch: Epoch) -> GravityField:
    """The same potential as `field` at `epoch`, in the terms of `other`. Sigmas are only scaled."""
    from pyshtools import SHCoeffs

    axes = [one.rotation.body_to_icrf(epoch, np.zeros(1))[0] for one in (field, other)]
    coefficients = field.coefficients + _permanent_tide(field) * (
        (other.tide_system == "zero-tide") - (field.tide_system == "zero-tide")
    )
    if field.rotation != other.rotation and field.degree > 0:
        # A quarter turn keeps Euler's angles off their singularity, which small turns lie on.
        rest = scipy.spatial.transform.Rotation.from_euler(
            "y", -90, degrees=True
        ) * scipy.spatial.transform.Rotation.from_matrix(axes[0].T @ axes[1])
        series = SHCoeffs.from_array(coefficients).rotate(0, 90, 0)
        series = series.rotate(*rest.as_euler("ZYZ"), degrees=False)
        coefficients = series.coeffs
    factors = (
        field.gm_m3_s2
        / other.gm_m3_s2
        * (field.radius_m / other.radius_m) ** np.arange(field.degree + 1)[:, None]
    )
    coefficients = coefficients * factors
    coefficients[0, 0, 0] = 1.0
    return replace(
        other,
        coefficients=coefficients,
        sigmas=None if field.sigmas is None else field.sigmas * factors,
        name=field.name,
        k2=field.k2,
    )


def anomaly_rms_mgal(
    field: GravityField, coefficients: Array, latitudes_deg: tuple[float, float] = (-90, 90)
) -> float:
    """Of the anomaly (n − 1) GM/R² of these coefficients from degree 2, by area over a zone."""
    from pyshtools.legendre import legendre

    degrees = np.arange(len(coefficients[0]))
    scaled = coefficients * np.maximum(degrees - 1, 0)[:, None] * field.gm_m3_s2 / field.radius_m**2
    # The mean square along a parallel is a polynomial in the sine, so Gauss's rule is exact.
    nodes, weights = np.polynomial.legendre.leggauss(len(degrees) + 1)
    low, high = np.sin(np.radians(latitudes_deg))
    waves = np.array(
        [
            (scaled * legendre(degrees[-1], z)).sum(axis=1)
            for z in low + (high - low) * (nodes + 1) / 2
        ]
    )
    squares = np.sum(waves**2 * np.where(degrees == 0, 1.0, 0.5), axis=(1, 2))
    return float(np.sqrt(weights @ squares / 2) / MGAL)


def _permanent_tide(field: GravityField) -> Array:
    """What a zero-tide field holds of it, as coefficients."""
    table = np.zeros_like(field.coefficients)
    if field.degree >= 2:
        size = (
            nominal_k2(None, field)
            * GM_SUN
            / field.gm_m3_s2
            * (field.radius_m / MERCURY_SEMI_MAJOR_AXIS) ** 3
        )
        table[0, 2, [0, 2]] = size * np.array(
            [-ZONAL_MEAN / 2 / np.sqrt(5), SECTORAL_MEAN / 4 * np.sqrt(12 / 5)]
        )
    return table
