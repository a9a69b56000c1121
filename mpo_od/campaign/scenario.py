"""A scenario: all the settings of a run, from a preset, a TOML file and overrides."""

import math
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from mpo_od.campaign.arc_plan import MAX_ARCS, MAX_DAYS, ArcSettings, plan_arcs, spans_between
from mpo_od.campaign.executors import JobQueue
from mpo_od.campaign.file_settings import PATH_KEYS, FileSettings
from mpo_od.constants import DAY, HOUR
from mpo_od.dynamics.model import DynamicsSettings
from mpo_od.dynamics.planets import GAMMA, PLANET_PARAMETERS
from mpo_od.environment import kernels
from mpo_od.environment.time import Epoch
from mpo_od.environment.timeline import Timeline
from mpo_od.errors import InputError
from mpo_od.estimation.arc_data import ArcSpan
from mpo_od.estimation.settings import EstimationSettings
from mpo_od.estimation.setup import Setup
from mpo_od.formats.plates import read_plates
from mpo_od.formats.toml import read_toml, validate
from mpo_od.settings import Settings, suggestion
from mpo_od.simulation.settings import MissionSettings
from mpo_od.spacecraft.plates import Spacecraft

PRESETS = {path.stem: path for path in sorted((Path(__file__).parent / "presets").glob("*.toml"))}

_MAX_PULSES_PER_ARC = 500
_TASKS_WANTED, _MOST_ARCS_PER_TASK = 24, 16


class ExecutionSettings(Settings):
    arcs_per_task: int | None = Field(None, ge=1)
    keep_arc_normals: bool = False
    jobqueue: JobQueue | None = None


class Scenario(MissionSettings):
    format_version: Literal[1] = 1
    files: FileSettings = FileSettings()
    arcs: ArcSettings = ArcSettings()
    dynamics: DynamicsSettings = DynamicsSettings()
    spacecraft: Spacecraft = Spacecraft()
    estimation: EstimationSettings = EstimationSettings()
    execution: ExecutionSettings = ExecutionSettings()

    @property
    def start(self) -> Epoch:
        if self.arcs.start is None:
            return Epoch.parse(self.orbit.epoch).next_midnight()
        return Epoch.parse(self.arcs.start)

    def spans(self) -> list[ArcSpan]:
        return plan_arcs(self.arcs, self.start, self.tracking.solar_exclusion_radii)

    def tasks(self) -> list[range]:
        """The arcs of each task. They never depend on the workers, so neither does any sum."""
        count = self.arcs.count
        size = self.execution.arcs_per_task or min(
            math.ceil(count / _TASKS_WANTED), _MOST_ARCS_PER_TASK
        )
        return [range(first, min(first + size, count)) for first in range(0, count, size)]

    def timeline(self) -> Timeline:
        duration_s, named = self.arcs.days * DAY, self.estimation.reference_epoch
        reference = self.start + duration_s / 2 if named is None else Epoch.parse(named)
        return Timeline(self.start, duration_s, self.arcs.length_h * HOUR, Epoch(reference.seconds))

    def setup(self) -> Setup:
        """The part that the estimator may know."""
        return Setup(self.estimation, self.dynamics, self.spacecraft, self.earth, self.timeline())

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with other settings, such as `{"arcs.days": 10}` or `{"arcs": {"days": 10}}`."""
        tables = self.model_dump()
        for dotted, value in changes.items():
            first, *rest = dotted.split(".")
            for key in reversed(rest):
                value = {key: value}
            tables = merged(tables, _with_files({first: value}, Path()))
        return validate(Scenario, tables, "scenario")

    def without_accelerometer(self) -> "Scenario":
        """For a starting orbit, to which the choice of parameters does not matter."""
        estimation = self.estimation.model_copy(update={"non_gravitational": "models"})
        return self.model_copy(update={"estimation": estimation})

    def require_flyable(self) -> None:
        """A simulation flies from the orbit's epoch to the first arc."""
        epoch = Epoch.parse(self.orbit.epoch)
        if not 0 <= self.start - epoch <= MAX_DAYS * DAY:
            raise InputError(
                f"scenario: arcs.start ({self.start}) must be from 0 to {MAX_DAYS} days after "
                f"orbit.epoch ({epoch})"
            )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.arcs.count > MAX_ARCS:
            raise ValueError(f"arcs.days and arcs.length_h make more than {MAX_ARCS} arcs")
        for stage in self.estimation.stages:
            if (
                stage.pulse_sigma_m_s
                and 60 * self.arcs.length_h / stage.pulse_interval_min > _MAX_PULSES_PER_ARC
            ):
                raise ValueError(
                    f"pulse_interval_min makes more than {_MAX_PULSES_PER_ARC} pulses in an arc"
                )
        for name in () if self.dynamics.corrected_planets else PLANET_PARAMETERS:
            if name != GAMMA and (name in self.truth.offsets or self.estimation.carries([name])):
                raise ValueError(f"{name} needs dynamics.corrected_planets = true")
        if any(self.truth.centre_of_mass_m) and self.spacecraft.sensors is None:
            raise ValueError("truth.centre_of_mass_m needs the table spacecraft.sensors")
        if self.estimation.reference_epoch:
            kernels.require_planets(Epoch.parse(self.estimation.reference_epoch), 0.0)
        kernels.require_planets(Epoch.parse(self.orbit.epoch), 0.0)
        for span in spans_between(self.start, self.arcs.boundaries()):
            try:
                kernels.require_earth_orientation(span.epoch, span.duration_s)
            except InputError as error:
                raise ValueError(f"{span}: {error}") from None
        return self


def load_scenario(source: str | Path = "quick") -> Scenario:
    """The preset of that name, or the TOML file at that path."""
    path = PRESETS.get(source.lower(), Path(source)) if isinstance(source, str) else source
    if not path.exists() and not path.suffix:
        raise InputError(
            f"'{source}' is neither a preset nor a file; {suggestion(str(source), PRESETS)}"
        )
    tables, text = _read_with_preset(path)
    return validate(Scenario, tables, str(path), text)


def as_scenario(source: Scenario | str | Path) -> Scenario:
    return source if isinstance(source, Scenario) else load_scenario(source)


def _read_with_preset(path: Path) -> tuple[dict[str, Any], str]:
    tables, text = read_toml(path)
    if tables.get("format_version", 1) != 1:
        raise InputError(
            f"{path}: format_version {tables['format_version']!r} is not known to this mpo-od, "
            "which reads 1"
        )
    tables = _with_files(tables, path.parent)
    if (preset := tables.pop("preset", None)) is None:
        return tables, text
    if (name := str(preset).lower()) not in PRESETS:
        raise InputError(f"{path}: preset: there is no '{preset}'; {suggestion(name, PRESETS)}")
    return merged(_read_with_preset(PRESETS[name])[0], tables), text


def _with_files(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Resolve the paths, and put the plates of a plate file in its name's place."""

    def resolved(key: str, value: Any) -> Any:
        if key in ("tracking", "kernels") and isinstance(value, str | Path | list | tuple):
            names = value if isinstance(value, list | tuple) else [value]
            return [path for name in names for path in _matching(resolved("", name))]
        if not isinstance(value, str | Path):
            return value
        path = (folder / Path(value).expanduser()).absolute()
        return read_plates(path) if key == "plates" else str(path)

    for table, key in (
        ("truth", "field"),
        ("spacecraft", "plates"),
        *product(["files"], PATH_KEYS),
    ):
        if isinstance(tables.get(table), dict) and key in tables[table]:
            tables = tables | {table: tables[table] | {key: resolved(key, tables[table][key])}}
    return tables


def _matching(name: Any) -> list[Any]:
    """A `*` in a file's name stands for any characters, as in a shell."""
    if isinstance(name, str) and "*" in Path(name).name and not Path(name).exists():
        return sorted(map(str, Path(name).parent.glob(Path(name).name))) or [name]
    return [name]


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_tables else value
    return result
