"""The single figures that a solution is known by, under the names that `summary.json` has."""

from collections.abc import Mapping
from dataclasses import dataclass

from mpo_od.analysis.interior import interior, interior_with_sigmas
from mpo_od.dynamics import planets
from mpo_od.environment.rotation import ROTATION_PARAMETERS
from mpo_od.estimation.parameters import LOVE_NUMBERS
from mpo_od.estimation.solver import GlobalSolution

KEYS = {
    "gravity.GM": "GM",
    **{f"gravity.{key[0]}.{key[1]}.{key[2]}": key for key in ("C20", "C21", "S21", "C22", "S22")},
    **{
        name: name.partition(".")[2] for name in (*LOVE_NUMBERS, *ROTATION_PARAMETERS, *planets.PPN)
    },
    planets.SUN_J2: "sun_j2",
    planets.SUN_GM: "sun_gm",
    planets.SUN_GM_RATE: "zeta",
    planets.GRAVITON: "graviton_inverse_square_wavelength",
}


@dataclass(frozen=True)
class Estimate:
    value: float
    sigma: float
    error: float | None
    """Less the true value, if that is known."""


def headline_estimates(
    solution: GlobalSolution, truth: Mapping[str, float] | None
) -> dict[str, Estimate]:
    names = [name for name in KEYS if name in solution.names and solution.sigma(name) > 0]
    pairs = {
        KEYS[name]: (solution.value(name), solution.sigma(name)) for name in names
    } | interior_with_sigmas(solution)
    true = {KEYS[name]: truth[name] for name in names} if truth else {}
    true |= interior(truth) if truth and "obliquity" in pairs else {}
    return {
        key: Estimate(value, sigma, value - true[key] if key in true else None)
        for key, (value, sigma) in pairs.items()
    }
