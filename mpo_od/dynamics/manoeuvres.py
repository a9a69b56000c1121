"""What sets an arc's state and changes it quickly: the first state, and manoeuvres."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mpo_od.modelling.model import Model
from mpo_od.modelling.parameters import Parameter, Values, pick, valued, vector, vector_names
from mpo_od.numerics.arrays import Array, norm
from mpo_od.quantities import in_unit

STATE = tuple(f"state.{component}" for component in ("x", "y", "z", "vx", "vy", "vz"))


@dataclass(frozen=True)
class Pulse:
    """A change of velocity in ICRF axes: in an instant, or by a constant thrust."""

    time_s: float
    """Its middle."""
    delta_v_m_s: Array
    duration_s: float = 0.0

    def __post_init__(self) -> None:
        for key, unit in (("time_s", "s"), ("delta_v_m_s", "m/s"), ("duration_s", "s")):
            plain = np.asarray(in_unit(getattr(self, key), unit, f"a pulse's {key}"), float)
            object.__setattr__(self, key, plain if plain.ndim else float(plain))

    @property
    def edges(self) -> tuple[float, float]:
        return self.time_s - self.duration_s / 2, self.time_s + self.duration_s / 2


@dataclass(frozen=True)
class Manoeuvre:
    """A change of velocity in ICRF axes, as a log gives it."""

    time_s: float
    """Its middle."""
    delta_v_m_s: Array
    sigma_m_s: float = np.nan
    """On each axis. If it is not known, the prior of a desaturation is used."""
    duration_s: float = 0.0
    steady: bool = False
    """Its thrust is constant. Otherwise its course is not known, and tracking in it is not used."""
    time_sigma_s: float = np.nan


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
    parameters = (
        *(
            parameter
            for stem in ("desaturation", "gap", "pulse")
            for parameter in vector(f"{stem}.{{number}}", 2e-3, unit="m/s")
        ),
        Parameter("desaturation.{number}.time", 0.0, 5.0, unit="s", solve_for=False),
    )

    by_stem: Mapping[str, Manoeuvre]

    def prepare(self) -> None:
        usual, usual_s = self.parameters[0].sigma, self.parameters[-1].sigma
        self.logged = dict[str, Manoeuvre]()
        for stem, manoeuvre in self.by_stem.items():
            self.logged |= _as_pulses(stem, manoeuvre, self.arc.ephemeris.duration_s)
        self.times = {stem: pulse.time_s for stem, pulse in self.logged.items()}
        kicks = (
            Parameter(name, value, one.sigma_m_s if one.sigma_m_s > 0 else usual, unit="m/s")
            for stem, one in self.logged.items()
            for name, value in zip(vector_names(stem), one.delta_v_m_s.tolist(), strict=True)
        )
        # The time of an instant pulse is estimated only if the log doubts it, or if it is asked
        # for.
        lags = (
            Parameter(
                f"{stem}.time",
                0.0,
                one.time_sigma_s if stated else usual_s,
                unit="s",
                solve_for=stated or one.duration_s > 0,
            )
            for stem, one in self.logged.items()
            for stated in [bool(one.time_sigma_s > 0)]
            if stem.startswith("desaturation") and stem in self.by_stem
        )
        self.parameters = (*kicks, *lags)

    def pulses(self, values: Values) -> list[Pulse]:
        """In the order of `times`. An instant pulse cannot leave its arc."""
        pulses, end_s = [], self.arc.ephemeris.duration_s - 1e-3
        for stem, one in self.logged.items():
            time_s = one.time_s + (lag_s := values.get(f"{stem}.time", 0.0))
            if lag_s and one.duration_s == 0:
                time_s = min(max(time_s, 0.0), end_s)
            pulses.append(Pulse(time_s, pick(values, vector_names(stem)), one.duration_s))
        return pulses

    def nonlinearity_m_s(self, values: Values, steps: Values, count_s: float) -> float:
        """What moving the burns' edges leaves in a count beyond the linear change."""
        return max(
            (
                float(norm(pulse.delta_v_m_s))
                * lag_s
                / count_s
                * min(lag_s / (2 * pulse.duration_s + 1e-9), 1e-2)
                for stem, pulse in zip(self.logged, self.pulses(values), strict=True)
                if (lag_s := abs(steps.get(f"{stem}.time", 0.0)))
            ),
            default=0.0,
        )


def _as_pulses(stem: str, manoeuvre: Manoeuvre, arc_s: float) -> dict[str, Manoeuvre]:
    """Two pulses at its Gauss points have the effect of any burn, whatever its course."""
    if manoeuvre.duration_s == 0 or manoeuvre.steady:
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
