"""A scenario's tables before they are checked: paths resolved, and changes laid over a base."""

from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any, cast

from pydantic.fields import FieldInfo

from mpo_od.environment.known_fields import is_built_in_field
from mpo_od.estimation.parameters.catalogue import built_in_parameters
from mpo_od.estimation.settings import EstimationSettings
from mpo_od.formats.spacecraft.plates import read_plates
from mpo_od.ingest.settings import PATH_KEYS
from mpo_od.settings import Settings, table_class

# Their keys are parameters' names, whose dots TOML would take for nested tables.
_BY_NAME = ("offsets", "draws", "consider", "shared", "priors")


def merged(
    base: Mapping[str, Any], changes: Mapping[str, Any], model: type[Settings]
) -> dict[str, Any]:
    """Tables merge key by key. `false` undoes what the base has set, and `{}` empties a mapping."""
    result, changes = dict(base), model.with_present_keys(changes)
    for key, value in changes.items():
        field, earlier = model.model_fields.get(key), result.get(key)
        if field is None:
            result[key] = value
        elif value is False and _can_be_undone(field):
            result.pop(key, None)
        elif not isinstance(value, Mapping):
            result[key] = value
        elif (table := table_class(field.annotation)) is not None and key not in _BY_NAME:
            result[key] = merged(
                earlier if isinstance(earlier, Mapping) else {}, value, cast(Any, table)
            )
        else:
            entries = flattened(value) if key in _BY_NAME else value
            kept = earlier if isinstance(earlier, Mapping) and (value or table) else {}
            result[key] = _with_entries(kept, entries, undoing=key != "options")
    if model is EstimationSettings and "solve_for" in changes:
        _drop_inherited_sharing(result, base, changes)
    return result


def nested(dotted: str, value: Any) -> dict[str, Any]:
    for key in reversed(dotted.split(".")):
        value = {key: value}
    return value


def flattened(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tables.items():
        flat |= (
            flattened(value, f"{prefix}{key}.")
            if isinstance(value, Mapping)
            else {f"{prefix}{key}": value}
        )
    return flat


def _can_be_undone(field: FieldInfo) -> bool:
    default = field.get_default(call_default_factory=True)
    return field.annotation != bool | None and (default is None or default in ((), {}))


def _with_entries(
    earlier: Mapping[str, Any], entries: Mapping[str, Any], undoing: bool
) -> dict[str, Any]:
    """A file's keys come in lower case, and a station's in a checked scenario in upper case."""
    replaced = {str(key).lower() for key in entries}
    kept = {key: value for key, value in earlier.items() if key.lower() not in replaced}
    return kept | {key: value for key, value in entries.items() if not (undoing and value is False)}


def _drop_inherited_sharing(
    result: dict[str, Any], base: Mapping[str, Any], changes: Mapping[str, Any]
) -> None:
    """A parameter that is no longer solved for takes the base's `shared` entry with it."""

    def asked(tables: Mapping[str, Any], pattern: str) -> bool:
        lists = (tables.get(key) for key in ("solve_for", "consider"))
        wanted = [str(one) for own in lists if isinstance(own, list | tuple | dict) for one in own]
        own = (one for one in built_in_parameters() if one.may_match(pattern))
        return any(one.solve_for or any(map(one.may_match, wanted)) for one in own)

    if isinstance(shared := result.get("shared"), dict):
        given = flattened(changes["shared"]) if isinstance(changes.get("shared"), Mapping) else {}
        result["shared"] = {
            pattern: arcs
            for pattern, arcs in shared.items()
            if pattern in given or asked(result, pattern) or not asked(base, pattern)
        }


def with_files(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Resolve the paths, and put the plates of a plate file in its name's place."""

    def resolved(key: str, value: Any) -> Any:
        if key in ("tracking", "kernels", "ancillary") and isinstance(
            value, str | Path | list | tuple
        ):
            names = value if isinstance(value, list | tuple) else [value]
            return [path for name in names for path in _matching(resolved("", name))]
        if key == "accelerometer" and isinstance(value, str | Path | list | tuple):
            paths = resolved("tracking", value)
            return paths[0] if len(paths) == 1 else paths
        if key == "observations" and isinstance(value, Mapping):
            return {kind: resolved("", name) for kind, name in value.items()}
        if not isinstance(value, str | Path):
            return value
        if key in ("field", "a_priori") and is_built_in_field(value, folder):
            return str(value).lower()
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
