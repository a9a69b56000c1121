import numpy as np
import pytest

from mpo_od.constants import SPEED_OF_LIGHT
from mpo_od.spacecraft.plates import Spacecraft
from mpo_od.spacecraft.shading import lit_shares

BLACK = {"specular": 0, "diffuse": 0, "specular_infrared": 0, "diffuse_infrared": 0}


def push(craft, sun):
    sun = np.array([sun]) / np.linalg.norm(sun)
    return (
        SPEED_OF_LIGHT
        * craft.mass_kg
        * craft.light_acceleration(sun, sun[:, :, None], np.array([[[1.0], [0.0]]]))[0]
    )


def test_heat_that_is_reemitted_pushes_with_two_thirds():
    plate = BLACK | {"area_m2": 2, "direction": (0, 0, 1), "reemitted": 0.6}
    assert push(Spacecraft(plates=[plate]), [0, 0, 1]) == pytest.approx(
        [0, 0, -2 * (1 + 0.6 * 2 / 3)]
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_shadow_against_rays(seed):
    draws = np.random.default_rng(seed)
    axes = np.linalg.qr(draws.standard_normal((2, 3, 3)))[0]
    sun = axes[0, 2] + 0.4 * draws.standard_normal(3)
    sun /= np.linalg.norm(sun)
    axes[:, 2] *= np.sign(axes[:, 2] @ sun)[:, None]
    centres, halves = (
        np.array([np.zeros(3), 0.5 * sun + 0.4 * draws.standard_normal(3)]),
        draws.uniform(0.5, 1.5, (2, 2)),
    )
    outlines = np.stack([centres, halves[:, :1] * axes[:, 0]], axis=1)
    share = lit_shares(outlines, 4 * halves.prod(axis=1), axes[None, :, 2].copy(), sun[None])[0, 0]
    points = (draws.uniform(-1, 1, (200_000, 2)) * halves[0]) @ axes[0, :2]
    reach = (centres[1] - points) @ axes[1, 2] / (sun @ axes[1, 2])
    hits = (np.abs((points + reach[:, None] * sun - centres[1]) @ axes[1, :2].T) < halves[1]).all(
        axis=1
    ) & (reach > 0)
    assert share == pytest.approx(1 - hits.mean(), abs=0.005)


def test_the_bus_shades_the_array_but_not_itself():
    shaded, plain = Spacecraft(shading=True), Spacecraft()
    assert np.linalg.norm(push(shaded, [0.1, -1, -0.1])) < 0.99 * np.linalg.norm(
        push(plain, [0.1, -1, -0.1])
    )
    bus = [Spacecraft(plates=plain.plates[:6], shading=on) for on in (True, False)]
    assert push(bus[0], [1, 2, 3]) == pytest.approx(push(bus[1], [1, 2, 3]))
