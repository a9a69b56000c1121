"""What the heading of a column says: a name, and a unit or a kind of time."""

import re
from dataclasses import dataclass

import numpy as np

from mpo_od.constants import DAY, HOUR
from mpo_od.environment.time import TIME_SCALES

_PREFIXES = {"": 1.0, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9}
# By kind: the size of each unit, in its plain spelling
_UNITS: tuple[dict[str, float], ...] = (
    *({prefix + unit: size for prefix, size in _PREFIXES.items()} for unit in ("m/s2", "m/s", "m")),
    {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": HOUR, "d": DAY},
    {"deg": 1.0, "arcmin": 1 / 60, "arcsec": 1 / 3600}
    | {f"{prefix}rad": _PREFIXES[prefix] * 180 / np.pi for prefix in ("", "m", "u", "n")},
    dict.fromkeys(("", "1", "-", "none", "unitless", "dimensionless"), 1.0),
)
# A heading comes in lower case, in which newton metres are spelled as nanometres are.
_TORQUES = {"nm": 1.0, "mnm": 1e-3, "unm": 1e-6, "n/m": 1.0, "n-m": 1.0, "mn-m": 1e-3}
_COMPASS = {
    "longitude": (("e", "east"), ("w", "west")),
    "latitude": (("n", "north"), ("s", "south")),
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
    (r"(?<!arc)sec(ond)?s?", "s"),
    (r"arc[\s_-]?s(ec)?(ond)?s?|″", "arcsec"),
    (r"min(ute)?s?", "min"),
    (r"days?", "d"),
    (r"h(ou)?rs?", "h"),
    (r"[°º˚]|(decimal[\s_]*)?deg(ree)?s?", "deg"),
    (r"rad(ian)?s?", "rad"),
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
    name = re.match(r"time[\s_-]*sigma|[a-z]*\d*", plain)
    assert name is not None
    if name[0].upper() in TIME_SCALES or name[0] in (*_COUNTS, "et", "julian", "modified"):
        return "time", plain
    if re.match(r"(s|sec(ond)?s?|days?)[\s_]+(past|since|from|after)", plain):
        return "time", plain
    rest = plain[name.end() :].strip(" _/,()[]")
    if name[0].startswith("time") and name[0].endswith("sigma"):
        return "time_sigma", rest
    return name[0] if name[0] not in _TIME_NAMES else "time", rest


def unit_size(stated: str, unit: str, name: str = "") -> float | None:
    """How many of `unit` the stated one is. None if it is not one of its kind.

    The column `longitude` or `latitude` may also say which way it counts, as in °E or deg S.
    """
    for sign, words in zip((1.0, -1.0), _COMPASS.get(name, ()), strict=False):
        way = "|".join(words)
        if found := re.fullmatch(
            rf"(|.*[\W_º]|deg(?:rees?)?)(?:{way})(?:ward)?([\s)\](\[,_].*)?", stated
        ):
            size = unit_size((found[1] + (found[2] or "")).strip(" ,_+()[]"), unit)
            return size and sign * size
    plain, wanted = _plain_unit(stated), _plain_unit(unit.lower())
    if not plain or plain == wanted:
        return 1.0
    sizes = _kind_of(unit)
    return sizes[plain] / sizes[wanted] if plain in sizes else None


def known_units(unit: str) -> str:
    return ", ".join(_kind_of(unit) or [unit]) if unit else "no unit"


def other_unit_in(prose: str, unit: str) -> str | None:
    """A unit of the kind of `unit`, but not that one, which a title or a comment declares."""
    pattern = r"(?:\bin\s+|\bunits?\b\W*(?:are|is)?\s*|[(\[])([^\s,;()\[\]]+(?: s\^?-[12])?)"
    words = (word.rstrip(".") for word in re.findall(pattern, prose.lower()))
    return next((word for word in words if unit_size(word, unit) not in (None, 1.0)), None)


def _plain_unit(stated: str) -> str:
    for spelling, usual in _SPELLINGS:
        stated = re.sub(spelling, usual, stated)
    return stated


def _kind_of(unit: str) -> dict[str, float]:
    kinds = (_TORQUES,) if unit == "N m" else _UNITS
    return next((kind for kind in kinds if _plain_unit(unit.lower()) in kind), {})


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
