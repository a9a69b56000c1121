"""What sets an arc's state and changes it at a stroke: the first state, and manoeuvres."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mpo_od.modelling.model import Model
from mpo_od.modelling.parameters import Parameter, Values, pick, valued, vector, vector_names
from mpo_od.numerics.arrays import Array

STATE = tuple(f"state.{component}" for component in ("x", "y", "z", "vx", "vy", "vz"))


@dataclass(frozen=True)
class Pulse:
    """An instant change of velocity, in ICRF axes."""

    time_s: float
    delta_v_m_s: Array


@dataclass(frozen=True)
class Manoeuvre:
    """A change of velocity in ICRF axes, as a log gives it."""

    time_s: float
    """Its middle."""
    delta_v_m_s: Array
    sigma_m_s: float = np.nan
    """On each axis. If it is not known, the prior of a desaturation is used."""
    duration_s: float = 0.0
    """Tracking is not used within it, because the thrust's course is not known."""


class FirstState(Model):
    acts_in = "estimator"
    parameters = (
        *(Parameter(name, 0.0, 10.0, unit="m") for name in STATE[:3]),
        *(Parameter(name, 0.0, 0.01, unit="m/s") for name in STATE[3:]),
    )

    state: Array

    def prepare(self) -> None:
        self.parameters = valued(self.parameters, self.state)


class Manoeuvres(Model):
    """Those of the log, and the pulses that stand for gaps or for a poor field."""

    acts_in = "estimator"
    parameters = tuple(
        parameter
        for stem in ("desaturation", "gap", "pulse")
        for parameter in vector(f"{stem}.{{number}}", 2e-3, unit="m/s")
    )

    by_stem: Mapping[str, Manoeuvre]

    def prepare(self) -> None:
        usual, pulses = self.parameters[0].sigma, dict[str, Manoeuvre]()
        for stem, manoeuvre in self.by_stem.items():
            pulses |= _as_pulses(stem, manoeuvre, self.arc.ephemeris.duration_s)
        self.times = {stem: pulse.time_s for stem, pulse in pulses.items()}
        self.parameters = tuple(
            Parameter(name, value, one.sigma_m_s if one.sigma_m_s > 0 else usual, unit="m/s")
            for stem, one in pulses.items()
            for name, value in zip(vector_names(stem), one.delta_v_m_s.tolist(), strict=True)
        )

    def pulses(self, values: Values) -> list[Pulse]:
        return [Pulse(time, pick(values, vector_names(stem))) for stem, time in self.times.items()]


def _as_pulses(stem: str, manoeuvre: Manoeuvre, arc_s: float) -> dict[str, Manoeuvre]:
    """Two pulses at a burn's Gauss points have its effect, and can mend an error of its time."""
    if manoeuvre.duration_s == 0:
        return {stem: manoeuvre}
    reach_s, half = manoeuvre.duration_s / np.sqrt(12), manoeuvre.delta_v_m_s / 2
    return {
        f"{stem}.{part}": Manoeuvre(
            float(np.clip(manoeuvre.time_s + offset_s, 0.0, arc_s - 1e-3)),
            half,
            manoeuvre.sigma_m_s,
        )
        for part, offset_s in (("early", -reach_s), ("late", reach_s))
    }
