"""TOML files checked against a settings class, with messages that say where and why."""

import re
import tomllib
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from mpo_od.errors import InputError
from mpo_od.formats.text import read_text
from mpo_od.settings import not_one_of, suggestion, table_class
from mpo_od.usage import watching

MAX_TOML_BYTES = 1_000_000

Model = TypeVar("Model", bound=BaseModel)
Place = tuple[int | str, ...]

# Strings and comments are matched only so that they are passed over.
_FORTRAN_NUMBER = re.compile(
    r"""("[^"\n]*"|'[^'\n]*'|#.*)|(?<![\w.])(\d+(?:\.\d+)?)[dD]([+-]?\d+)\b"""
)


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """The file's tables, with keys in lower case, and its text."""
    text = read_text(path, MAX_TOML_BYTES)
    try:
        tables = tomllib.loads(_FORTRAN_NUMBER.sub(lambda m: m[1] or f"{m[2]}e{m[3]}", text))
        return _lower_keys(tables, path), text
    except RecursionError:
        raise InputError(f"{path}: the values are nested too deeply") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def validate(model: type[Model], tables: dict[str, Any], source: str, text: str = "") -> Model:
    try:
        with watching():
            return model.model_validate(tables)
    except ValidationError as failure:
        # A mistyped key also makes a required one missing; the first is the one to report.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    place, owner = _follow(model, error["loc"])
    if key := getattr(error.get("ctx", {}).get("error"), "key", ""):
        place += tuple(key.split("."))
    cause = error["msg"].removeprefix("Value error, ")
    if error["type"] == "extra_forbidden":
        cause = f"no such setting; {_advice(model, owner, str(place[-1]))}"
    elif error["type"] == "literal_error":
        cause = not_one_of(str(error["input"]), re.findall(r"'([^']*)'", cause) or [cause])
    elif error["type"] not in ("value_error", "missing"):
        cause = f"{cause[0].lower()}{cause[1:]}, not {str(error['input'])[:60]}"
    place = _as_written(model, place, text)
    name = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place)
    raise InputError(f"{source}{_line_of(place, text)}: {name[1:] + ': ' if name else ''}{cause}")


def _lower_keys(value: Any, path: Path) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item, path) for item in value]
    if not isinstance(value, dict):
        return value
    # A key with a dot in it is a parameter's name, in which case matters.
    lowered = {
        key if "." in key else key.lower(): _lower_keys(item, path) for key, item in value.items()
    }
    if len(lowered) < len(value):
        twice = next(
            key
            for key in value
            if key not in lowered and sum(k.lower() == key.lower() for k in value) > 1
        )
        raise InputError(f"{path}: the key {twice} is given twice")
    return lowered


def _follow(model: type[BaseModel], place: Place) -> tuple[Place, type[BaseModel]]:
    """The place without pydantic's names for union members, and the class of its table."""
    for part in place[:-1]:
        if isinstance(part, str) and part in model.model_fields:
            model = table_class(model.model_fields[part].annotation) or model
    return tuple(
        part for part in place if not str(part).startswith(("constrained-", "literal["))
    ), model


def _as_written(model: type[BaseModel], place: Place, text: str) -> Place:
    """With a key's older name if the text has that, and without what a short form leaves out."""
    older, owner = list(place), model
    for k, part in enumerate(place):
        older[k] = {new: old for old, new in getattr(owner, "renamed", ())}.get(part, part)
        if field := owner.model_fields.get(str(part)):
            owner = table_class(field.annotation) or owner
    forms = (
        place,
        tuple(older),
        *(() if tuple(older) == place else (place[:-1], tuple(older[:-1]))),
    )
    return next((form for form in forms if _line_of(form, text)), place)


def _all_keys(model: type[BaseModel], prefix: str = "") -> list[str]:
    keys = []
    for name, field in model.model_fields.items():
        table = table_class(field.annotation)
        keys += [prefix + name, *(_all_keys(table, f"{prefix}{name}.") if table else [])]
    return keys


def _advice(root: type[BaseModel], owner: type[BaseModel], key: str) -> str:
    elsewhere = [name for name in _all_keys(root) if name.rpartition(".")[2] == key]
    if elsewhere:
        return f"did you mean {' or '.join(map(repr, elsewhere))}?"
    return suggestion(key, owner.model_fields)


def _line_of(place: Place, text: str) -> str:
    """Follow the place's keys down the text. Nothing if the value did not come from there."""
    position = 0
    for part, following in pairwise((*place, 0)):
        if isinstance(part, str):
            key = re.compile(
                rf"^[^#\n]*?(?<![\w-])(?={re.escape(part)}\"?[ \t]*[=.\]])",
                re.MULTILINE | re.IGNORECASE,
            )
            found = list(key.finditer(text, text.rfind("\n", 0, position) + 1))
            if not found:
                return ""
            position = found[
                following if isinstance(following, int) and following < len(found) else 0
            ].end()
    return f", line {text.count(chr(10), 0, position) + 1}" if place and text else ""
