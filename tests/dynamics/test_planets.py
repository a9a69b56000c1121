"""The planets' partials against closed forms, and against an N-body integration of their own."""

import erfa
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from mpo_od.constants import CENTURY, DAY, GM_MERCURY, GM_PLANETS, GM_SUN, SUN_RADIUS
from mpo_od.constants import SPEED_OF_LIGHT as C
from mpo_od.dynamics import planets
from mpo_od.environment import kernels
from mpo_od.environment.timeline import Timeline

from support import EPOCH, relative_error

BODIES = {kernels.MERCURY: GM_MERCURY, kernels.EARTH_MOON: GM_PLANETS[3]} | GM_PLANETS
GMS = np.array(list(BODIES.values()))
FIRST = np.array(
    [kernels.states(body, kernels.BARYCENTRE, EPOCH, np.array(0.0)) for body in BODIES]
)
SUN = kernels.states(kernels.SUN, kernels.BARYCENTRE, EPOCH, np.array(0.0))
TIMES = np.linspace(0, 100 * DAY, 11)
STEPS = {
    "mercury.x": 1e4,
    "mercury.vz": 0.01,
    "earth.y": 1e4,
    "earth.vx": 0.01,
    planets.GAMMA: 1.0,
    planets.BETA: 1.0,
    planets.ETA: 3.0,
    planets.ALPHA1: 0.3,
    planets.ALPHA2: 0.3,
    planets.SUN_J2: 1e-3,
    planets.SUN_GM: 1e13,
    planets.SUN_GM_RATE: 1e-14,
    planets.GRAVITON: 1e-28,
}


def lagrangian(name, time, r, v):
    """What one unit of a parameter adds to a planet's, for each kilogram (Will 2018)."""
    distance, w = np.sqrt(r @ r), planets.PREFERRED_FRAME_M_S
    potential = GM_SUN / distance
    return {
        planets.GAMMA: potential * (v @ v) / C**2,
        planets.BETA: -(potential**2) / C**2,
        planets.ALPHA1: -potential / (2 * C**2) * (w @ (w + v)),
        planets.ALPHA2: potential
        / (2 * C**2)
        * (w @ (w + v) - (r @ w) * (r @ (w + v)) / distance**2),
        planets.SUN_J2: -potential
        * (SUN_RADIUS / distance) ** 2
        * (1.5 * (r @ planets.SUN_POLE / distance) ** 2 - 0.5),
        planets.SUN_GM_RATE: potential * time,
        planets.GRAVITON: potential * distance**2 / 2,
    }[name]


def euler_lagrange(name, time, r, v):
    """The acceleration that it adds, with no derivative taken by hand."""

    def by_velocity(r, v):
        return np.array([lagrangian(name, time, r, v + 1j * axis).imag for axis in np.eye(3)])

    by_position = np.array([lagrangian(name, time, r + 1j * axis, v).imag for axis in np.eye(3)])
    pull = -GM_SUN * r / np.linalg.norm(r) ** 3
    later, earlier = (by_velocity(r + step * v, v + step * pull) for step in (100, -100))
    return by_position - (later - earlier) / 200


def n_body(name, step):
    """Heliocentric Mercury and Earth. The bodies move about a barycentre that stays at rest."""
    gms = np.append(GMS, GM_SUN + step * (name == planets.SUN_GM))
    energies = np.array([planets.SELF_ENERGY.get(body, 0.0) for body in (*BODIES, kernels.SUN)])
    falling = 1 + step * (name == planets.ETA) * energies
    first = np.vstack([FIRST, SUN * GM_SUN / gms[-1] * falling[-1]])
    if name in planets.PLANET_STATES:
        body, part = divmod(planets.PLANET_STATES.index(name), 6)
        first[body].reshape(2, 3)[part // 3] += step * planets.FROM_ECLIPTIC[:, part % 3]

    def rates(time, flat):
        r, v = np.hsplit(flat.reshape(-1, 6), 2)
        apart = r[None] - r[:, None]
        cubes = np.linalg.norm(apart, axis=2) ** 3 + np.eye(len(r))
        pulls = falling[:, None] * np.einsum("j,ijk->ik", gms, apart / cubes[:, :, None])
        if name in planets.THEORY and name not in (planets.ETA, planets.SUN_GM):
            for k in range(2):
                pulls[k] += step * euler_lagrange(name, time, r[k] - r[-1], v[k] - v[-1])
        return np.hstack([v, pulls]).ravel()

    solved = solve_ivp(
        rates,
        TIMES[[0, -1]],
        first.ravel(),
        "DOP853",
        TIMES,
        rtol=1e3,
        atol=1e9,
        first_step=DAY,
        max_step=DAY,
    )
    positions = solved.y.T.reshape(len(TIMES), -1, 6)[:, :, :3]
    return positions[:, :2] - positions[:, -1:]


@pytest.mark.parametrize("name", STEPS)
def test_a_partial_matches_differences_of_an_n_body_integration(name):
    partials = planets.planet_partials(Timeline(EPOCH, TIMES[-1], DAY, EPOCH))
    ours = np.stack([partials.mercury(EPOCH, TIMES), partials.earth(EPOCH, TIMES)], axis=1)
    numerical = (n_body(name, STEPS[name]) - n_body(name, -STEPS[name])) / (2 * STEPS[name])
    error = relative_error(ours[..., planets.PLANET_PARAMETERS.index(name)], numerical)
    print(f"measured: partial by {name}, relative error {error:.2g}")
    assert error < 1e-4


def advances_per_century():
    """By parameter: how fast the perihelion turns within the orbit, over 40 whole orbits."""
    period_s = 87.9691 * DAY
    times = period_s * np.array([0.0, 40.0])
    partials = planets.planet_partials(Timeline(EPOCH, times[-1], DAY, EPOCH))
    r, v = kernels.states(kernels.MERCURY, kernels.SUN, EPOCH, times)[-1].reshape(2, 3)
    before, dr, after = partials.mercury(EPOCH, times[-1] + np.array([-60.0, 0, 60])).transpose(
        0, 2, 1
    )

    def apse(r, v):
        return np.cross(v, np.cross(r, v)) / GM_SUN - r / np.sqrt(
            np.sum(r * r, axis=-1, keepdims=True)
        )

    normal, toward = np.cross(r, v) / np.linalg.norm(np.cross(r, v)), apse(r, v)
    turns = (
        apse(r + 1e-30j * dr, v + 1e-30j * (after - before) / 120).imag
        / 1e-30
        @ np.cross(normal, toward)
    )
    by_name = dict(
        zip(planets.PLANET_PARAMETERS, turns / (toward @ toward) * CENTURY / times[-1], strict=True)
    )
    return by_name, normal, 2 * np.pi / period_s * CENTURY, np.sum(np.cross(r, v) ** 2) / GM_SUN


def test_relativity_turns_the_perihelion_by_42_98_arcseconds_a_century():
    # The advance goes as (2 + 2γ − β) / 3.
    advances = advances_per_century()[0]
    by_gamma = 1.5 * advances[planets.GAMMA] / erfa.DAS2R
    by_beta = -3 * advances[planets.BETA] / erfa.DAS2R
    print(f"measured: {by_gamma:.3f} and {by_beta:.3f} arcseconds a century")
    assert (by_gamma, by_beta) == pytest.approx((42.98, 42.98), abs=0.02)


def test_the_suns_j2_turns_it_as_the_closed_form_says():
    advances, normal, mean_motion, semilatus_m = advances_per_century()
    expected = (
        1.5
        * mean_motion
        * (SUN_RADIUS / semilatus_m) ** 2
        * (1.5 * (normal @ planets.SUN_POLE) ** 2 - 0.5)
    )
    print(f"measured: J2's advance over the closed form, {advances[planets.SUN_J2] / expected:.4f}")
    assert advances[planets.SUN_J2] == pytest.approx(expected, rel=1e-3)
