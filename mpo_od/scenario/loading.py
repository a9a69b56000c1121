"""Scenarios from presets and TOML files."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mpo_od.arcs.own_models import OwnModels
from mpo_od.errors import InputError
from mpo_od.formats.toml import read_toml, validate
from mpo_od.modelling.model import Model
from mpo_od.scenario.presets import PRESETS
from mpo_od.scenario.scenario import Scenario
from mpo_od.scenario.tables import merged, with_files
from mpo_od.settings import suggestion


def load_scenario(source: str | Path = "quick", models: Iterable[Model] = ()) -> Scenario:
    """The preset of that name, or the TOML file at that path.

    `models` are one's own forces, corrections and observables, whose parameters it may name.
    """
    path = PRESETS.get(source.lower(), Path(source)) if isinstance(source, str) else source
    if not path.exists() and not path.suffix:
        raise InputError(
            f"'{source}' is neither a preset nor a file; {suggestion(str(source), PRESETS)}"
        )
    own, (tables, text, preset) = OwnModels.of(models), _read_with_preset(path)
    if "models" in tables:
        raise InputError(f"{path}: models: a scenario names no code; give it with --models FILE.py")
    if path in PRESETS.values():
        preset = path.stem
    return validate(Scenario, tables | {"models": own.records()}, str(path), text).of_origin(
        preset, own
    )


def as_scenario(source: Scenario | str | Path, models: Iterable[Model] = ()) -> Scenario:
    return (
        source.with_models(models)
        if isinstance(source, Scenario)
        else load_scenario(source, models)
    )


def base_of(scenario: Scenario) -> Scenario:
    """Its preset, or the defaults."""
    return Scenario() if scenario.preset is None else load_scenario(scenario.preset)


def chosen_keys(scenario: Scenario) -> list[str]:
    """The settings that differ from those of its preset, or from the defaults."""
    ours, theirs = scenario.flat(), base_of(scenario).flat()
    return [key for key in ours | theirs if ours.get(key) != theirs.get(key)]


def _read_with_preset(path: Path) -> tuple[dict[str, Any], str, str | None]:
    tables, text = read_toml(path)
    if tables.get("format_version", 1) != 1:
        raise InputError(
            f"{path}: format_version {tables['format_version']!r} is not known to this mpo-od, "
            "which reads 1"
        )
    tables, base, name = with_files(tables, path.parent), dict[str, Any](), None
    if (preset := tables.pop("preset", None)) is not None:
        if (name := str(preset).lower()) not in PRESETS:
            raise InputError(f"{path}: preset: there is no '{preset}'; {suggestion(name, PRESETS)}")
        base = _read_with_preset(PRESETS[name])[0]
    try:
        return merged(base, tables, Scenario), text, name
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
