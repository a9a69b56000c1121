"""The IERS's daily series of the Earth's orientation, and the rotation that they give."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import erfa
import numpy as np
import scipy

from mpo_od.constants import DAY, J2000_JULIAN_DATE
from mpo_od.environment.leap_seconds import leap_seconds_on
from mpo_od.environment.time import TT_MINUS, Epoch, tdb_minus_tt
from mpo_od.errors import InputError
from mpo_od.numerics.arrays import Array

_MJD_OF_J2000 = 51544.5
# Bulletin A's columns in finals2000A: the date, x and y (″), UT1 − UTC (s), dX and dY (mas)
_COLUMNS = ((7, 15), (18, 27), (37, 46), (58, 68), (97, 106), (116, 125))
_ROW = re.compile(r"[ \d]{5,6} \d{5}\.\d\d")
_NEIGHBOURS = 6


@dataclass(frozen=True)
class IersTable:
    seconds: Array
    """Of TT since J2000."""
    values: Array
    """The pole's x and y, UT1 − TT, and the celestial pole's dX and dY; radians and seconds."""
    measured_until_s: float

    @classmethod
    def of_finals(cls, name: str, lines: Iterable[tuple[int, str]]) -> Self:
        """From the numbered lines of a `finals2000A` file."""
        rows, measured = list[list[float]](), 0
        for number, line in lines:
            # Blanks before it must not move its columns.
            if found := _ROW.match(line := line.strip()):
                line = line.rjust(len(line) + 15 - found.end())
            if line.startswith("#") or (found and not line[15:]):
                continue
            try:
                if not found or line[16].upper() not in "IP" or len(line) < 68:
                    raise ValueError
                words = [line[first:after].strip() for first, after in _COLUMNS]
                rows.append([*map(float, words[:4]), *(float(word or "nan") for word in words[4:])])
            except ValueError:
                raise InputError(
                    f"{name}, line {number}: this is not a whole line of finals2000A"
                ) from None
            measured = len(rows) if line[57].upper() == "I" else measured
        if len(rows) < 4 or not np.isfinite(np.array(rows)[:, :4]).all():
            raise InputError(f"{name}: it needs four days or more, each with its pole and UT1")
        days, x, y, ut1_utc, dx, dy = np.array(rows).T
        if (skips := np.flatnonzero(np.diff(days) != 1)).size:
            raise InputError(
                f"{name}: the day after MJD {days[skips[0]]:.0f} is missing or out of order"
            )
        dates = np.datetime64("1858-11-17") + days.astype("timedelta64[D]")
        tt_utc = TT_MINUS["TAI"] + leap_seconds_on(dates)
        if (jumps := np.flatnonzero(np.abs(np.diff(ut1_utc - tt_utc)) > 0.5)).size:
            raise InputError(
                f"{name}: it and the table of leap seconds disagree about one on "
                f"{dates[jumps[0]]}; "
                "give a newer table (Leap_Second.dat, or NAIF's kernel)"
            )
        if np.nanmedian(np.abs(np.append(dx[-400:], 0.0))) > 20:
            raise InputError(f"{name}: its nutations are those of IAU 1980; give finals2000A")
        known = np.isfinite(dx + dy)
        dx, dy = (
            np.interp(days, days[known], one[known]) / 1e3 if known.any() else 0 * days
            for one in (dx, dy)
        )
        seconds = (days - _MJD_OF_J2000) * DAY + tt_utc
        values = np.column_stack([x, y, ut1_utc - tt_utc, dx, dy]) * np.where(
            np.arange(5) == 2, 1, erfa.DAS2R
        )
        return cls(seconds, values, float(seconds[max(measured - 1, 0)]))

    @property
    def span_s(self) -> tuple[float, float]:
        return float(self.seconds[0]), float(self.seconds[-1])

    def terrestrial_to_icrf(self, epoch: Epoch, times: Array) -> Array:
        """By IAU 2006/2000A, without the terms of under a day."""
        tt = epoch.fraction + times - tdb_minus_tt(epoch.since_j2000(times))
        first, last = np.searchsorted(self.seconds, epoch.seconds + np.array([tt.min(), tt.max()]))
        near = slice(max(first - _NEIGHBOURS, 0), last + _NEIGHBOURS)
        x, y, ut1_tt, dx, dy = scipy.interpolate.CubicSpline(
            self.seconds[near] - epoch.seconds, self.values[near]
        )(tt).T
        days, rest_s = divmod(epoch.seconds, int(DAY))
        whole, fraction = J2000_JULIAN_DATE + days, (rest_s + tt) / DAY
        big_x, big_y = erfa.xy06(whole, fraction)
        return erfa.c2txy(
            whole, fraction, whole, fraction + ut1_tt / DAY, big_x + dx, big_y + dy, x, y
        ).mT
