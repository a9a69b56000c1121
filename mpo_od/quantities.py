"""Numbers as a user's code hands them in: plain, or with a unit from astropy, pint or the like."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np

from mpo_od.errors import InputError

_SECONDS = {"s": 1.0, "day": 86_400.0}


def in_unit(value: Any, unit: str | None, what: str) -> Any:
    """Plain numbers are taken to be in `unit`, and others are converted to it.

    With None there is no one unit, and only plain numbers will do.
    """
    if isinstance(value, list | tuple):
        return [in_unit(item, unit, what) for item in value]
    if _is_duration(value) and unit in _SECONDS:
        return np.asarray(value, "timedelta64[ns]") / np.timedelta64(1, "s") / _SECONDS[unit]
    if not has_unit(value):
        return value
    if unit is None:
        raise InputError(f"{what} has a unit; give plain numbers in SI")
    try:
        converted = value.to(unit.replace("²", "**2").replace("³", "**3").replace("µ", "u"))
        return converted.magnitude if hasattr(converted, "magnitude") else converted.value
    except (ValueError, TypeError, AttributeError):
        stated = getattr(value, "unit", None) or getattr(value, "units", type(value).__name__)
        raise InputError(
            f"{what} is in {stated}, which cannot be converted to {unit or 'a plain number'}"
        ) from None


def has_unit(value: Any) -> bool:
    """Of a value, or of anything in a list or a mapping."""
    if type(value) in (float, int, str, np.ndarray):
        return _is_duration(value)
    if isinstance(value, Mapping):
        return any(map(has_unit, value.values()))
    if isinstance(value, list | tuple):
        return any(map(has_unit, value))
    of_astropy = hasattr(value, "to") and (hasattr(value, "unit") or hasattr(value, "to_value"))
    return of_astropy or getattr(value, "units", None) is not None or _is_duration(value)


def _is_duration(value: Any) -> bool:
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    return isinstance(value, timedelta) or kind == "m"
