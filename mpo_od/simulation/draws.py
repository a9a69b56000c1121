"""Random numbers that depend on the seed, the arc and the purpose, and on nothing else."""

import zlib

import numpy as np

from mpo_od.modelling.parameters import Parameter, look_up
from mpo_od.numerics.arrays import Array
from mpo_od.simulation.settings import MissionSettings


def generator(seed: int, index: int, purpose: str) -> np.random.Generator:
    return np.random.default_rng([seed, index, zlib.crc32(purpose.encode())])


def gaussian_error(
    mission: MissionSettings,
    arc: int,
    source: str,
    shape: int | tuple[int, ...],
    detail: str = "",
) -> Array:
    """Unit normal draws, or zeros if the scenario leaves this error out."""
    if source not in mission.truth.errors:
        return np.zeros(shape)
    return generator(mission.seed, arc, source + detail).standard_normal(shape)


def true_offset(
    mission: MissionSettings, parameter: Parameter, arc: int = 0, detail: str = ""
) -> float:
    """`detail` tells the passes of an arc apart."""
    name, truth = parameter.name, mission.truth
    offset = look_up(name, truth.offsets) or 0.0
    if size := look_up(name, truth.draws):
        index, detail = (
            arc * (parameter.scope in ("arc", "pass")),
            detail * (parameter.scope == "pass"),
        )
        offset += size * float(gaussian_error(mission, index, "draws", 1, f" {name}{detail}")[0])
    return offset
