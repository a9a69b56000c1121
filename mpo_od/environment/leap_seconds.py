"""TAI − UTC: from the IERS's table in `astropy-iers-data`, or from a user's own."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path

import astropy_iers_data
import numpy as np
from numpy.typing import NDArray

from mpo_od.errors import InputError
from mpo_od.numerics.arrays import Array

LeapSeconds = Mapping[str, float]
"""TAI − UTC from each ISO date on."""

_own: ContextVar[LeapSeconds | None] = ContextVar("leap seconds", default=None)


@contextmanager
def using_leap_seconds(table: LeapSeconds | None) -> Iterator[None]:
    """The package's entries still hold before the table's first date and after its last."""
    token = _own.set(table)
    try:
        yield
    finally:
        _own.reset(token)


def leap_seconds_on(days: NDArray[np.datetime64]) -> Array:
    table = packaged_leap_seconds()
    if own := _own.get():
        table = {
            day: step for day, step in table.items() if not min(own) <= day <= max(own)
        } | dict(own)
    dates = sorted(table)
    places = np.searchsorted(np.array(dates, "datetime64[D]"), days, side="right") - 1
    if (places < 0).any():
        raise InputError(f"UTC dates before 1972 are not supported: {np.min(days)}")
    return np.array([table[day] for day in dates])[places]


@cache
def packaged_leap_seconds() -> dict[str, float]:
    lines = Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text().splitlines()
    rows = (line.split() for line in lines if line.strip() and not line.startswith("#"))
    return {f"{year}-{month:0>2}-{day:0>2}": float(step) for _, day, month, year, step in rows}
