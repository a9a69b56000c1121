"""The DSN's troposphere and ionosphere cards (820-013, TRK-2-23)."""

import re
from collections import Counter
from pathlib import Path
from typing import Any, cast

import numpy as np

from mpo_od.environment.time_tags import from_calendar, nanoseconds
from mpo_od.errors import InputError
from mpo_od.formats.media.calibrations import Card, Medium, site_name
from mpo_od.formats.text import parse_number, parse_whole, read_text
from mpo_od.remarks import remark
from mpo_od.settings import not_one_of

_MAX_BYTES, _MOST_COEFFICIENTS = 200_000_000, 100
_CLAUSE = re.compile(r"\s*(?:BY\s+)?([A-Z]+)\s*\(([^()]*)\)")
_MODELS: dict[str, Medium] = {"DRY NUPART": "dry", "WET NUPART": "wet", "CHPART": "ionosphere"}
_KINDS = {
    "ALL": ("doppler", "range", "delta-dor"), "DOPRNG": ("doppler", "range"),
    "DOPPLER": ("doppler",), "RANGE": ("range",), "VLBI": (),
}  # fmt: skip
_FORMS = {
    "NRMPOW": "NRMPOW",
    "DNRMPOW": "NRMPOW",
    "TRIG": "TRIG",
    "DTRIG": "TRIG",
    "CONST": "CONST",
    "DCONST": "CONST",
}
_KNOWN = ("ADJUST", *_FORMS, "MODEL", "FROM", "TO", "DSN", "SCID", "QUASAR")
_DATE = re.compile(
    r"(\d\d|\d{4})/(\d\d?)/(\d\d?)(?:,(\d\d?)(?::(\d\d)(?::(\d\d(?:\.\d*)?))?)?)?", re.ASCII
)


def read_cards(path: Path) -> list[Card]:
    text = re.sub(r"#.*", "", read_text(path, _MAX_BYTES)).upper()
    cards, unused, position, line = list[Card](), Counter[str](), 0, 1
    for end in re.finditer(r"\)\s*\.", text):
        command = text[position : end.start() + 1]
        lead = command.count("\n", 0, len(command) - len(command.lstrip()))
        place = f"{path}, line {line + lead}"
        clauses = _clauses(command, place)
        if "QUASAR" in clauses or clauses.get("ADJUST") == "VLBI":
            unused["cards for a quasar or for VLBI"] += 1
        else:
            cards.append(_card(clauses, place))
        line, position = line + text.count("\n", position, end.end()), end.end()
    if rest := text[position:].lstrip():
        line += text.count("\n", position, len(text) - len(rest))
        raise InputError(
            f"{path}, line {line}: the command has no full stop; is the file cut short?"
        )
    for cause, count in unused.items():
        remark(f"{path}: not used: {count} {cause}")
    return cards


def _clauses(command: str, place: str) -> dict[str, str]:
    clauses, position = dict[str, str](), 0
    while position < len(command):
        if not (found := _CLAUSE.match(command, position)):
            raise InputError(
                f"{place}: '{command[position:].strip()[:30]}' is not a part of a card"
            )
        if found[1] not in _KNOWN:
            raise InputError(f"{place}: the keyword {not_one_of(found[1], _KNOWN)}")
        if found[1] in clauses:
            raise InputError(f"{place}: {found[1]} is given twice; is a full stop missing?")
        clauses[found[1]], position = " ".join(found[2].split()), found.end()
    return clauses


def _card(clauses: dict[str, str], place: str) -> Card:
    forms = [name for name in _FORMS if name in clauses]
    for name in ("ADJUST", "MODEL", "FROM", "TO", "DSN"):
        if name not in clauses or len(forms) != 1:
            raise InputError(
                f"{place}: the card needs "
                f"{name if len(forms) == 1 else 'one of NRMPOW, TRIG and CONST'}"
            )
    for name, known in (("ADJUST", _KINDS), ("MODEL", _MODELS)):
        if clauses[name] not in known:
            raise InputError(f"{place}: {name} {not_one_of(clauses[name], known)}")
    words, form = clauses[forms[0]].split(","), _FORMS[forms[0]]
    numbers = tuple(parse_number(word.strip(), place) for word in words[:_MOST_COEFFICIENTS])
    fits = {"CONST": len(words) == 1, "TRIG": len(words) % 2 == 0 and numbers[0] > 0}
    if len(words) > _MOST_COEFFICIENTS or not fits.get(form, True):
        raise InputError(f"{place}: {form} cannot have these {len(words)} coefficients")
    start, end = (_tag(clauses[edge], place) for edge in ("FROM", "TO"))
    if end <= start:
        raise InputError(f"{place}: the card ends before it begins")
    site = clauses["DSN"]
    if not re.fullmatch(r"C[146]0|\d{1,3}", site):
        raise InputError(f"{place}: DSN({site[:20]}) is neither a station nor C10, C40 or C60")
    return Card(
        _MODELS[clauses["MODEL"]],
        _KINDS[clauses["ADJUST"]],
        cast(Any, form),
        numbers,
        start,
        end,
        site_name(site if site[0] == "C" else f"DSS-{site}"),
        parse_whole(clauses["SCID"], place) if "SCID" in clauses else None,
        place,
    )


def _tag(text: str, place: str) -> int:
    """Years of two digits run from 1969 to 2068."""
    if not (found := _DATE.fullmatch(text.replace(" ", ""))):
        raise InputError(f"{place}: '{text[:40]}' is not a date such as 06/02/01,18:00")
    year, month, day, hours, minutes, seconds = (float(word or 0) for word in found.groups())
    year += (year < 100) * (1900 if year >= 69 else 2000)
    try:
        date = np.array([f"{year:04.0f}-{month:02.0f}-{day:02.0f}"], "datetime64[D]")
        if not (1972 <= year < 2200 and hours <= 24 and minutes < 60 and seconds < 61):
            raise ValueError
    except ValueError:
        raise InputError(f"{place}: there is no date '{text}' in the years 1972 to 2199") from None
    return int(from_calendar(date, "UTC")[0] + nanoseconds(3600 * hours + 60 * minutes + seconds))
