"""Instants in TDB, kept to far better than one double allows, and their written forms."""

import math
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any, Protocol, Self, runtime_checkable

import erfa
import numpy as np
from pydantic import BeforeValidator

from mpo_od.constants import DAY, J2000_JULIAN_DATE
from mpo_od.environment.leap_seconds import leap_seconds_on
from mpo_od.errors import InputError
from mpo_od.numerics.arrays import Array
from mpo_od.quantities import in_unit

TIME_SCALES = ("TDB", "TT", "TAI", "GPS", "UTC")

_J2000 = datetime(2000, 1, 1, 12)
TT_MINUS = {"TT": 0.0, "TAI": 32.184, "GPS": 51.184}
_MONTHS = "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER"
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), start=1)
    for spelling in (name, name[:3])
}

_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d{1,2})[-/.](?P<day>\d{1,2})",
    r"(?P<year>\d{4})-(?P<ordinal>\d{3})",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<year>\d{4})[- ](?P<month>[A-Z]{3,9})[- ](?P<day>\d{1,2})",
    r"(?P<day>\d{1,2})[- ](?P<month>[A-Z]{3,9})[- ](?P<year>\d{4})",
    r"(?P<month>[A-Z]{3,9}) (?P<day>\d{1,2}),? (?P<year>\d{4})",
    r"(?P<first>\d{1,2})[-/.] ?(?P<other>\d{1,2})[-/.] ?(?P<year>\d{4})",  # in either order
)
_CLOCK = (
    r"(?:(?:T|,? )(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<fraction>[.,]\d*)?)?"
    r"(?: ?(?P<half>[AP]M))?)?(?P<zulu> ?(?:Z|[+-]00:?00))?(?: (?P<scale>[A-Z]{2,3}))?"
)
_PATTERNS = [re.compile(form + _CLOCK, re.ASCII) for form in _DATES]

_DAY_AND_MONTH = re.compile(r"\s*(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?\d{4}", re.ASCII)


@dataclass(frozen=True, order=True)
class Epoch:
    """An instant: whole TDB seconds since J2000, and a fraction in [0, 1)."""

    seconds: int
    fraction: float = 0.0

    @classmethod
    def parse(cls, text: "Date", scale: str | None = None) -> Self:
        """Read a date such as `2026-03-14T16:46:03 UTC`; without a scale, it is TDB.

        It may also be an astropy `Time`, a `datetime` or one of numpy's or pandas's.

        `scale` is for files that state theirs elsewhere. A trailing Z then only ends the date, as
        CCSDS has it; otherwise it means UTC.
        """
        if isinstance(text, Epoch):
            return cls(text.seconds, text.fraction)
        day, clock_s, fraction, scale = read_clock(date_text(text), scale)
        seconds = (day - _J2000.date()).days * int(DAY) + clock_s - int(DAY) // 2
        if scale != "TDB":
            fraction += TT_MINUS["TAI"] + tai_minus_utc(day) if scale == "UTC" else TT_MINUS[scale]
            fraction += float(tdb_minus_tt(np.array(seconds + fraction)))
        return cls(seconds) + fraction

    def __add__(self, offset_s: float) -> Self:
        whole = math.floor(offset_s := in_unit(offset_s, "s", "the time added to an Epoch"))
        carry, fraction = divmod(self.fraction + (offset_s - whole), 1.0)
        return type(self)(self.seconds + whole + int(carry), float(fraction))

    def __sub__(self, other: "Epoch") -> float:
        return (self.seconds - other.seconds) + (self.fraction - other.fraction)

    def __str__(self) -> str:
        return f"{self.isoformat(0)} TDB"

    def isoformat(self, digits: int = 9) -> str:
        """The TDB calendar date, with `digits` decimals of a second."""
        carry, decimals = divmod(round(self.fraction * 10**digits), 10**digits)
        text = (_J2000 + timedelta(seconds=self.seconds + carry)).isoformat()
        return f"{text}.{decimals:0{digits}d}" if digits else text

    def isoformats(self, offsets_s: Array) -> list[str]:
        """`isoformat` of many later times."""
        whole, rest = np.divmod(offsets_s, 1.0)
        carry, decimals = np.divmod(np.round((self.fraction + rest) * 1e9).astype(np.int64), 10**9)
        seconds = (self.seconds + whole.astype(np.int64) + carry).astype("timedelta64[s]")
        texts = np.datetime_as_string(np.datetime64(_J2000, "s") + seconds).tolist()
        return [f"{text}.{part:09d}" for text, part in zip(texts, decimals.tolist(), strict=True)]

    def since_j2000(self, offsets_s: Array) -> Array:
        """TDB seconds since J2000 in one double, which resolves only 0.1 µs."""
        return self.seconds + (self.fraction + offsets_s)

    def next_midnight(self) -> Self:
        """The first 00:00 TDB that is not before this instant."""
        days = math.ceil((self.seconds + self.fraction + DAY / 2) / DAY)
        return type(self)(int(days * DAY - DAY / 2))


@runtime_checkable
class AstropyTime(Protocol):
    """It is not named, because astropy takes a second to import."""

    scale: str
    isscalar: bool

    @property
    def tdb(self) -> Any: ...

    def copy(self) -> Any: ...


Date = str | Epoch | date | np.datetime64 | AstropyTime


def read_clock(
    text: str, scale: str | None, day_first: bool | None = None
) -> tuple[date, int, float, str]:
    """The day, its whole seconds, their fraction, and the time scale; see `Epoch.parse`."""
    day, clock_s, fraction, named_scale, zulu = _read_calendar(text, day_first)
    scale = (named_scale or scale or ("UTC" if zulu else "TDB")).upper()
    require_scale(scale)
    leap_s = _leap_second(day) if scale == "UTC" and clock_s >= DAY else 0
    if clock_s >= DAY + leap_s:
        raise InputError(f"'{text}' is not a time in {scale}: that day has no leap second")
    return day, clock_s, fraction, scale


def require_scale(scale: str) -> None:
    if scale not in TIME_SCALES:
        raise InputError(f"the time scale {scale} is not one of {', '.join(TIME_SCALES)}")


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """In dates such as 15/03/2026, if one of them settles it and none says otherwise."""
    pairs = {found.groups() for text in texts if (found := _DAY_AND_MONTH.match(text))}
    orders = {int(first) > 12 for first, other in pairs if max(int(first), int(other)) > 12}
    return orders.pop() if len(orders) == 1 else None if not orders else True


def date_text(value: object) -> str:
    """A `Date` as `Epoch.parse` reads it. A `datetime` with a time zone is UTC."""
    if isinstance(value, str):
        return value
    if isinstance(value, Epoch):
        return f"{value.isoformat()} TDB"
    if isinstance(value, datetime) and value.tzinfo is not None:
        return f"{value.astimezone(UTC).replace(tzinfo=None).isoformat()} UTC"
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[ns]"))
    if isinstance(value, AstropyTime) and value.isscalar:
        own = value.copy() if value.scale.upper() in TIME_SCALES else value.tdb.copy()
        own.precision = 9
        return f"{own.isot} {own.scale.upper()}"
    raise InputError(f"'{str(value)[:60]}' is not one date; write it as 2026-03-14T16:46:03")


def _checked_date(value: object) -> str:
    Epoch.parse(text := date_text(value))
    return text


DateText = Annotated[str, BeforeValidator(_checked_date)]
"""A setting that `Epoch.parse` can read."""


def tdb_minus_tt(since_j2000_s: Array, site_itrf_m: Array | None = None) -> Array:
    """TDB − TT in seconds, for a clock at the geocentre or at a site on the Earth."""
    days = since_j2000_s / DAY
    if site_itrf_m is None:
        return erfa.dtdb(J2000_JULIAN_DATE, days, 0.0, 0.0, 0.0, 0.0)
    with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):
        tt_minus_utc = TT_MINUS["TAI"] + erfa.dat(*erfa.jd2cal(J2000_JULIAN_DATE, days.flat[0]))
    # UTC stands in for UT1. One offset serves all the times, so a leap second makes no jump.
    day_fraction = (days + 0.5 - tt_minus_utc / DAY) % 1.0
    x_km, y_km, z_km = site_itrf_m / 1e3
    return erfa.dtdb(
        J2000_JULIAN_DATE, days, day_fraction, np.arctan2(y_km, x_km), np.hypot(x_km, y_km), z_km
    )


def tai_minus_utc(day: date) -> float:
    return float(leap_seconds_on(np.array([day], "datetime64[D]"))[0])


def _leap_second(day: date) -> float:
    return 0.0 if day == date.max else tai_minus_utc(day + timedelta(1)) - tai_minus_utc(day)


def _match(text: str) -> re.Match[str]:
    tidy = " ".join(text.upper().split())
    match = next(filter(None, (pattern.fullmatch(tidy) for pattern in _PATTERNS)), None)
    if match is None:
        raise InputError(f"'{text[:60]}' is not a date; write it as 2026-03-14T16:46:03")
    return match


def _read_calendar(text: str, day_first: bool | None) -> tuple[date, int, float, str | None, bool]:
    """The day, its whole seconds, their fraction, any time scale, and whether a Z follows."""
    parts = _match(text).groupdict()
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "PM") if 1 <= hour <= 12 else 24
    if "first" in parts:
        first, other = parts["first"], parts["other"]
        day_first = day_comes_first([text]) if day_first is None else day_first
        if day_first is None and int(first) != int(other):
            raise InputError(
                f"'{text}' is not a date that can be read without doubt: its day and month could "
                "be swapped. Write it as 2026-03-14T16:46:03"
            )
        parts["day"], parts["month"] = (first, other) if day_first else (other, first)
    if hour > 23 or minute > 59 or second > (60 if (hour, minute) == (23, 59) else 59):
        raise InputError(f"'{text}' is not a date: there is no such time of day")
    try:
        day = _read_day(parts)
    except (ValueError, OverflowError):
        raise InputError(f"'{text}' is not a date: there is no such day") from None
    fraction = float("0" + (parts["fraction"] or "").replace(",", "."))
    return day, 3600 * hour + 60 * minute + second, fraction, parts["scale"], bool(parts["zulu"])


def _read_day(parts: dict[str, str]) -> date:
    year = int(parts["year"])
    if "ordinal" not in parts:
        month = _MONTH_NUMBERS.get(parts["month"]) or int(parts["month"])
        return date(year, month, int(parts["day"]))
    day = date(year, 1, 1) + timedelta(int(parts["ordinal"]) - 1)
    if day.year != year:
        raise ValueError
    return day
