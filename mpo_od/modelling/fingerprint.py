"""A digest of what a model computes with, by which a resumed run knows changed code.

It covers the bytecode of the model's class, its attributes, and the functions and constants that
those name. So it works in a notebook, where there is no source file, and comments do not count.
"""

import dis
import hashlib
import sys
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from mpo_od.modelling.guard import is_library

_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic, PurePath, range, slice)
_WRAPPED = ("__wrapped__", "__func__", "fget", "func", "py_func")


def fingerprint(model: object) -> str:
    digest, home = hashlib.sha256(), type(model).__module__.partition(".")[0]
    # By identity. Holding each object keeps its identity from being used again.
    seen: dict[int, object] = {}
    waiting = [model]
    while waiting:
        item = waiting.pop()
        if isinstance(item, _PLAIN):
            digest.update(repr(item).encode())
        elif isinstance(item, np.ndarray) and item.dtype != object:
            digest.update(f"{item.dtype}{item.shape}".encode() + item.tobytes())
        elif isinstance(item, tuple) or id(item) not in seen:
            seen[id(item)] = item
            waiting += _parts(item, home)
    return digest.hexdigest()


def _parts(item: Any, home: str) -> list[Any]:
    if isinstance(item, types.CodeType):
        return [item.co_code, item.co_names, item.co_consts]
    if isinstance(item, Mapping):
        return list(item.items())
    if isinstance(item, set | frozenset):
        return sorted(item, key=repr)
    if isinstance(item, list | tuple | np.ndarray):
        return [len(item), *item]
    if isinstance(item, types.ModuleType):
        own = _is_own(item.__name__, home) and getattr(item, "__file__", None)
        return [Path(own).read_bytes() if own else item.__name__]
    if isinstance(item, type | types.FunctionType):
        return _definition(item, home) if _is_own(item.__module__, home) else [item.__qualname__]
    if isinstance(item, partial):
        return [item.func, item.args, item.keywords]
    for name in _WRAPPED:
        if isinstance(inner := getattr(item, name, None), types.FunctionType):
            return [inner, getattr(item, "__self__", None)]
    slots = getattr(type(item), "__slots__", ())
    held = [getattr(item, slot, None) for slot in slots if not slot.startswith("__")]
    return [type(item), getattr(item, "__dict__", None) or str(getattr(item, "__name__", "")), held]


def _definition(item: Any, home: str) -> list[Any]:
    if isinstance(item, type):
        members = vars(item).items()
        special = ("__init__", "__post_init__", "__call__")
        own = {
            key: one for key, one in members if key in special or not key.startswith(("__", "_abc"))
        }
        return [item.__name__, item.__bases__, own]
    named = {
        name: item.__globals__[name] for name in _names(item.__code__) if name in item.__globals__
    }
    return [item.__code__, item.__defaults__, item.__kwdefaults__, named, *_closure(item)]


def _closure(function: types.FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet filled
            yield cell.cell_contents


def _names(code: types.CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _names(inner)


def _is_own(module_name: str | None, home: str) -> bool:
    """The model's own package counts even if it is installed."""
    top = (module_name or home).partition(".")[0]
    if top == home:
        return True
    if top in sys.stdlib_module_names:
        return False
    return not is_library(getattr(sys.modules.get(top), "__file__", None) or "")
