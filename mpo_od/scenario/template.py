"""A scenario to start from: a preset's settings as comments, each with what the code says of it."""

import ast
import inspect
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

import tomli_w
from pydantic import BaseModel

from mpo_od.errors import InputError
from mpo_od.scenario.loading import load_scenario
from mpo_od.scenario.presets import PRESETS
from mpo_od.settings import not_one_of

_HEAD = """\
# It starts from the preset below. Each setting is shown with the preset's value: take the # off
# those that you change. Paths are relative to this file.
format_version = 1
preset = "{}"
"""
_OWN = ("format_version", "models")


def commented_scenario(preset: str) -> str:
    if (name := preset.lower()) not in PRESETS:
        raise InputError(f"the preset {not_one_of(preset, PRESETS)}")
    scenario = load_scenario(name)
    present = scenario.model_copy(update={"estimation": scenario.estimation.present()})
    return _HEAD.format(name) + "\n".join(_table(present, "")) + "\n"


def _table(settings: BaseModel, path: str) -> Iterator[str]:
    values, meanings = (
        settings.model_dump(mode="json", exclude_none=True, exclude={"estimation"}),
        _meanings(type(settings)),
    )
    inner = {key: value for key, value in settings if isinstance(value, BaseModel)}
    if "noise_models" in values:
        values["noise_models"] = [
            one.model_dump(mode="json", exclude_defaults=True)
            for one in vars(settings)["noise_models"]
        ]
    if path:
        yield from ("", f"[{path}]", *_comment(vars(type(settings)).get("__doc__")))
    for key in (key for key, _ in settings if key not in (*inner, *_OWN)):
        yield from _comment(meanings.get(key))
        yield (
            f"# {_key(key)} = {_inline(values[key])}" if key in values else f"## {key} is not set."
        )
    for key, table in inner.items():
        yield from _table(table, f"{path}.{key}".lstrip("."))


def _comment(text: str | None) -> list[str]:
    return textwrap.wrap(
        " ".join((text or "").split()), 100, initial_indent="## ", subsequent_indent="## "
    )


def _inline(value: Any, wrap: bool = True) -> str:
    if isinstance(value, dict):
        return (
            "{ "
            + ", ".join(f"{_key(key)} = {_inline(own, False)}" for key, own in value.items())
            + " }"
            if value
            else "{}"
        )
    if isinstance(value, list):
        items = [_inline(item, False) for item in value]
        return (
            f"[{', '.join(items)}]"
            if not wrap or sum(map(len, items)) < 80
            else "[\n" + "".join(f"#   {item},\n" for item in items) + "# ]"
        )
    return tomli_w.dumps({"_": value})[4:-1]


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0})[:-5]


def _meanings(table: type[BaseModel]) -> dict[str, str]:
    """The docstrings below its fields, which Python itself does not keep."""
    found = {}
    for own in (own for own in table.__mro__ if own.__module__.startswith("mpo_od.")):
        with suppress(OSError):
            body = ast.parse(inspect.getsource(own)).body[0]
            for field, text in pairwise(getattr(body, "body", ())):
                if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
                    found[ast.unparse(field.target)] = ast.literal_eval(text.value)
    return found
