"""Many instants at once, as files give them: whole nanoseconds of TT since J2000."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np
from numpy.typing import NDArray

from mpo_od.constants import DAY, HOUR
from mpo_od.environment.time import (
    TT_MINUS,
    Epoch,
    read_clock,
    require_scale,
    tai_minus_utc,
    tdb_minus_tt,
)
from mpo_od.errors import InputError
from mpo_od.numerics.arrays import Array

Tags = NDArray[np.int64]

NANO = 1_000_000_000

_J2000 = np.datetime64("2000-01-01T12:00:00", "ns")
_PLAIN = re.compile(r"(19[789]|2[01]\d)\d-\d\d-\d\dT\d\d:\d\d:[0-5]\d(\.\d{1,9})?", re.ASCII)
_FIRST_DAY, _LAST_DAY = date(1970, 1, 1), date(2199, 12, 31)


class TagError(InputError):
    """A date that cannot be read, and where it stands among the others."""

    def __init__(self, message: str, index: int = 0) -> None:
        super().__init__(message)
        self.index = index


def parse_tags(texts: Sequence[str], scale: str) -> Tags:
    """Dates in any accepted spelling. `scale` is that of those which name none."""
    require_scale(scale)
    tags = np.empty(len(texts), dtype=np.int64)
    plain = np.array([_PLAIN.fullmatch(text) is not None for text in texts], dtype=bool)
    try:
        dates = np.array([texts[k] for k in np.flatnonzero(plain).tolist()], dtype="datetime64[ns]")
        tags[plain] = from_calendar(dates, scale)
    except ValueError:  # the slow way finds which it was
        plain[:] = False
    for index in np.flatnonzero(~plain).tolist():
        try:
            tags[index] = _parse_one(texts[index], scale)
        except InputError as error:
            raise TagError(str(error), index) from None
    return tags


def from_calendar(dates: NDArray[np.datetime64], scale: str) -> Tags:
    """From readings of a clock that keeps `scale`."""
    tags = (dates - _J2000).astype(np.int64)
    if scale == "TDB":
        return tags - nanoseconds(_tdb_minus_tt(tags))
    if scale != "UTC":
        return tags + round(TT_MINUS[scale] * NANO)
    days, which = np.unique(dates.astype("datetime64[D]"), return_inverse=True)
    leaps = np.array([tai_minus_utc(day) for day in days.tolist()])
    return tags + nanoseconds(TT_MINUS["TAI"] + leaps)[which]


def from_offsets(epoch: Epoch, seconds: Array, *, tdb: bool = False) -> Tags:
    """The inverse of `offsets`."""
    tags = epoch.seconds * NANO + nanoseconds(epoch.fraction + seconds)
    return tags - nanoseconds(_tdb_minus_tt(tags)) if tdb else tags


def offsets(tags: Tags, epoch: Epoch, *, tdb: bool = False) -> Array:
    """TT less the calendar date of `epoch`, or else TDB seconds from it."""
    seconds = (tags - epoch.seconds * NANO) / NANO - epoch.fraction
    return seconds + _tdb_minus_tt(tags) if tdb else seconds


def as_epoch(tag: int) -> Epoch:
    near = Epoch(int(tag) // NANO)
    return near + float(offsets(np.array([tag]), near, tdb=True)[0])


def tt_texts(tags: Tags) -> list[str]:
    return np.datetime_as_string(_J2000 + tags.astype("timedelta64[ns]")).tolist()


def utc_texts(tags: Tags) -> list[str]:
    """ISO dates to the nanosecond. A leap second reads 23:59:60."""
    tai = _J2000 + (tags - round(TT_MINUS["TAI"] * NANO)).astype("timedelta64[ns]")

    def midnight(days: NDArray[np.datetime64]) -> NDArray[np.datetime64]:
        return _J2000 + (from_calendar(days, "UTC") - round(TT_MINUS["TAI"] * NANO))

    days = tai.astype("datetime64[D]")
    days = days - (tai < midnight(days)).astype("timedelta64[D]")
    elapsed = (tai - midnight(days)).astype(np.int64)
    leaping = elapsed >= int(DAY) * NANO
    texts = np.datetime_as_string(days + (elapsed - leaping * NANO).astype("timedelta64[ns]"))
    return [
        text.replace(":59:59", ":59:60") if leap else text
        for text, leap in zip(texts.tolist(), leaping.tolist(), strict=True)
    ]


def nanoseconds(seconds: Array | float) -> Tags:
    return np.round(np.multiply(seconds, NANO)).astype(np.int64)


def _parse_one(text: str, scale: str) -> int:
    day, clock_s, fraction, scale = read_clock(text, scale)
    if not _FIRST_DAY <= day <= _LAST_DAY:
        raise InputError(f"'{text}' is outside the years {_FIRST_DAY.year} to {_LAST_DAY.year}")
    since_midnight = clock_s * NANO + round(fraction * NANO)
    midnight = np.array([day], dtype="datetime64[ns]")
    if scale == "TDB":
        return int(from_calendar(midnight + since_midnight, scale)[0])
    return int(from_calendar(midnight, scale)[0]) + since_midnight


def _tdb_minus_tt(tags: Tags) -> Array:
    """At the geocentre. The series is slow to sum, and a line between hours is good to 0.1 ns."""
    hours, shares = np.divmod(tags / NANO / HOUR, 1.0)
    known, which = np.unique(hours, return_inverse=True)
    before, after = (tdb_minus_tt(HOUR * (known + k))[which] for k in (0, 1))
    return before + shares * (after - before)
