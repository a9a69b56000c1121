"""What the heading of a column says: a name, and a unit or a kind of time."""

import re
from dataclasses import dataclass

import numpy as np

from mpo_od.constants import DAY, HOUR
from mpo_od.environment.time import TIME_SCALES

_PREFIXES = {"": 1.0, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9}
# By SI unit, its multiples in their plain spelling
_UNITS: dict[str, dict[str, float]] = {
    **{
        unit: {prefix + unit: size for prefix, size in _PREFIXES.items()}
        for unit in ("m/s2", "m/s", "m")
    },
    "s": {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": HOUR},
    "nm": {"nm": 1.0, "mnm": 1e-3, "unm": 1e-6, "n/m": 1.0},
    "deg": {"deg": 1.0, "rad": 180 / np.pi},
    "": {"1": 1.0, "-": 1.0, "none": 1.0, "unitless": 1.0, "dimensionless": 1.0},
}
_SPELLINGS = (
    (r"microns?", "um"),
    (r"µ|μ|micro", "u"),
    ("nano", "n"),
    ("milli", "m"),
    ("centi", "c"),
    ("kilo", "k"),
    (r"met(er|re)s?", "m"),
    (r"newtons?", "n"),
    (r"sec(ond)?s?", "s"),
    (r"min(ute)?s?", "min"),
    (r"h(ou)?rs?", "h"),
    (r"°|deg(ree)?s?", "deg"),
    (r"radians?", "rad"),
    (r"²|squared", "2"),
    ("⁻", "-"),
    ("¹", "1"),
    (r"^in[\s_]|[\s^*·⋅.{}()]", ""),
    (r"_?per_?|_|(?<=m)p(?=s)", "/"),
    (r"/?s-2$|/s/s$|/ss$", "/s2"),
    (r"/?s-1$", "/s"),
)
_TIME_NAMES = ("time", "epoch", "date", "datetime", "timestamp", "t")
# By a word of the heading: the count's origin, and its unit in seconds
_COUNTS = {
    "mjd": ("1858-11-17", DAY),
    "jd": ("-4713-11-24T12:00", DAY),
    "mjd2000": ("2000-01-01", DAY),
    "j2000": ("2000-01-01T12:00", 1.0),
}
_FILLER = r"iso(8601)?|8601|past|since|from|after|in|scale|s|sec(ond)?s?|d|days?|time|date|epoch"


@dataclass(frozen=True)
class TimeForm:
    scale: str | None
    count: tuple[str, float] | None
    """None for calendar dates."""


def split_heading(title: str) -> tuple[str, str]:
    """The name in its plain spelling, and what else the heading says."""
    plain = re.sub(r"^(delta[\s_-]*|δ)v", "dv", title.strip().lower())
    plain = re.sub(r"^acc(el(eration)?)?(?=[\s_-]*[xyz](?![a-z]))", "a", plain)
    plain = re.sub(r"^([a-z]{1,2})[\s_-]([xyzwc]|\d)(?![a-z\d/])", r"\1\2", plain)
    name = re.match(r"[a-z]*\d*", plain)
    assert name is not None
    if name[0].upper() in TIME_SCALES or name[0] in (*_COUNTS, "et", "julian", "modified"):
        return "time", plain
    if re.match(r"(s|sec(ond)?s?|days?)[\s_]+(past|since|from|after)", plain):
        return "time", plain
    rest = plain[name.end() :].strip(" _/,()[]")
    return name[0] if name[0] not in _TIME_NAMES else "time", rest


def unit_size(stated: str, unit: str) -> float | None:
    """How many of the SI `unit` the stated one is. None if it is not one of its kind."""
    plain = stated
    for spelling, usual in _SPELLINGS:
        plain = re.sub(spelling, usual, plain)
    if not plain or stated == unit.lower():
        return 1.0
    return _UNITS.get(unit, {}).get(plain)


def known_units(unit: str) -> str:
    return ", ".join(_UNITS.get(unit, [unit])) if unit else "no unit"


def time_form(stated: str) -> TimeForm | None:
    """None if the heading has a word that is not understood."""
    plain = re.sub(
        r"(modified[\s_]*)?julian([\s_]*(date|day)s?)?", lambda m: "mjd" if m[1] else "jd", stated
    )
    plain = re.sub(r"\by{4}\S*( hh:\S*)?", "", plain.replace("_", " "))
    words = re.findall(r"[^\s,;/()\[\]-]+", re.sub(r"\bet\b|ephemeris time", "tdb j2000", plain))
    scales = {word.upper() for word in words if word.upper() in TIME_SCALES}
    counts = {word for word in words if word in _COUNTS}
    rest = [word for word in words if word.upper() not in scales and word not in counts]
    if len(scales) > 1 or len(counts) > 1 or not all(re.fullmatch(_FILLER, word) for word in rest):
        return None
    count = _COUNTS[counts.pop()] if counts else None
    if count and {"d", "day", "days"} & set(rest):
        count = count[0], DAY
    return TimeForm(scales.pop() if scales else None, count)
