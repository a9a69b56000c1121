"""All that a program may rely on, a line each. Run this file at a release to make its list."""

import dataclasses
import importlib
import inspect
import pkgutil
import typing
from pathlib import Path

import typer.main
from pydantic import BaseModel

import mpo_od

MODULES = ("mpo_od", "mpo_od.planning", "mpo_od.models")
# No module exports these, but the public functions hand them out.
RESULTS = ("Assessment", "GlobalSolution", "ArcSolution", "Residuals", "Iteration", "Normals")


def promises():
    lines = set()
    for name in MODULES:
        if importlib.util.find_spec(name):
            module = importlib.import_module(name)
            for public in module.__all__:
                lines |= set(_of_name(f"{name}.{public}", getattr(module, public)))
    for found in pkgutil.walk_packages(mpo_od.__path__, "mpo_od."):
        if not found.name.endswith("__main__"):
            for name, value in vars(importlib.import_module(found.name)).items():
                if name in RESULTS:
                    lines |= set(_members(name, value))
    command = typer.main.get_command(importlib.import_module("mpo_od.cli.app").app)
    presets = Path(mpo_od.__file__).parent.rglob("presets/*.toml")
    lines |= {f"preset {path.stem}" for path in presets}
    return lines | {*_of_command("mpo-od", command), *_keys(mpo_od.Scenario)}


def _of_name(name, value):
    yield name
    if inspect.isclass(value):
        yield from _members(name, value)
        yield from (
            f"{name} is {base.__name__}"
            for base in value.__mro__[1:]
            if issubclass(value, Exception)
        )
    if inspect.isfunction(value) or dataclasses.is_dataclass(value):
        yield from _arguments(name, value)


def _members(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("mpo_od")]
    members = {key for base in own for key in (*vars(base), *inspect.get_annotations(base))}
    for member in (key for key in members if not key.startswith(("_", "model_"))):
        yield f"{name}.{member}"
        if inspect.isroutine(value := getattr(kind, member, None)) and callable(value):
            yield from _arguments(f"{name}.{member}", value)


def _arguments(name, function):
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        if one.name != "self" and not one.name.startswith("_"):
            yield f"{name} takes {one.name}"
            if one.kind == one.POSITIONAL_OR_KEYWORD:
                yield f"{name} takes {one.name} in place {place}"
            if one.default is one.empty and one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL):
                yield f"{name} needs {one.name}"


def _of_command(name, command):
    yield name
    for one in command.params:
        flags = (*one.opts, *one.secondary_opts)
        yield from (f"{name} takes {flag}" for flag in flags)
        if one.required:
            yield f"{name} needs {flags[0]}"
    for word, inner in getattr(command, "commands", {}).items():
        yield from _of_command(f"{name} {word}", inner)


def _keys(table, prefix="scenario "):
    yield from (f"{prefix}{old}" for old, _ in getattr(table, "renamed", ()))
    for key, field in table.model_fields.items():
        yield f"{prefix}{key}"
        yield from _within(field.annotation, f"{prefix}{key}")


def _within(annotation, key):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield from _keys(annotation, f"{key}.")
    elif typing.get_origin(annotation) is typing.Literal:
        yield from (f"{key} may be {choice}" for choice in typing.get_args(annotation))
    else:
        for inner in typing.get_args(annotation):
            yield from _within(inner, key)


if __name__ == "__main__":
    print(*sorted(promises()), sep="\n")
