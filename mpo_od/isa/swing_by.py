"""What a planet's gravity gradient does on board, and where a force acted (Magnafico et al.)."""

from dataclasses import dataclass

import numpy as np

from mpo_od.numerics.arrays import Array, dot, norm, outer, unit

_SQUARE_ENOUGH_RAD = np.radians(10.0)


def gravity_gradient(gm: float, from_planet: Array) -> Array:
    """Their equation 2: the pull on a point less that on the centre of mass, for each metre."""
    up = unit(from_planet)
    return gm / norm(from_planet)[..., None, None] ** 3 * (3 * outer(up, up) - np.eye(3))


def gradient_torque(gm: float, from_planet: Array, inertia_kg_m2: Array) -> Array:
    """Their equation 3, with everything in body axes."""
    up = unit(from_planet)
    return 3 * gm / norm(from_planet)[..., None] ** 3 * np.cross(up, up @ inertia_kg_m2)


def beta_rad(torques: Array, accelerations: Array) -> Array:
    """How far they are from square. A torque that one force causes is square to it."""
    sizes = np.maximum(norm(torques) * norm(accelerations), 1e-300)
    return np.arcsin(np.clip(dot(torques, accelerations) / sizes, -1, 1))


@dataclass(frozen=True)
class Application:
    """The force acts somewhere on a line. All is in body axes, from the centre of mass."""

    point_m: Array
    """The line's point that is nearest to the centre of mass."""
    free_direction: Array
    sigma_m: float
    """Of the point, across the line."""
    beta_rad: float


def point_of_application(torques: Array, accelerations: Array, mass_kg: float) -> Application:
    """Their equations 4 and 5, over the samples of an event in which β is small."""
    free = unit(accelerations.sum(axis=0))
    square = np.abs(beta_rad(torques, accelerations)) < _SQUARE_ENOUGH_RAD
    used = square if square.sum() >= 3 else np.ones(len(torques), dtype=bool)
    across = np.linalg.svd(free[None])[2][1:]
    columns = mass_kg * np.stack(
        [np.cross(axis, accelerations[used]).ravel() for axis in across], axis=1
    )
    solved = np.linalg.lstsq(columns, torques[used].ravel())[0]
    misses = torques[used].ravel() - columns @ solved
    variance = (
        misses
        @ misses
        / max(len(misses) - 2, 1)
        * np.linalg.pinv(columns.T @ columns).diagonal().max()
    )
    return Application(
        solved @ across, free, float(np.sqrt(variance)), float(beta_rad(torques.sum(axis=0), free))
    )
