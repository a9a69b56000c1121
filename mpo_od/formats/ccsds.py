"""What CCSDS messages share: tidy a file as people save it, parse it strictly, and write one."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import ccsds_ndm

from mpo_od.environment.time import iso_spelling, split_date
from mpo_od.errors import InputError
from mpo_od.formats.atomic import write_lines
from mpo_od.formats.text import numbered_lines, parse_number, read_text

_DATE_KEYWORD = re.compile(r".*(_TIME|_DATE|EPOCH)")
_NUMBER_KEYWORD = re.compile(r".*_(DELAY_\d|INTERVAL|OFFSET|MODULUS)|CORRECTION_.*")
_MARKER = re.compile(r"[A-Z]+_(START|STOP)")
_PLAIN_DATE = r"\d{4}-(0\d|1[0-2])-[0-3]\dT[0-2]\d:[0-5]\d:[0-5]\d(\.\d+)?"
_PLAIN_NUMBER = r" -?\d{1,20}(\.\d{1,20})?(e[+-]\d\d)?"
_PLAIN_DATA = re.compile(
    rf"[A-Z_\d]+ = {_PLAIN_DATE}{_PLAIN_NUMBER}|{_PLAIN_DATE}({_PLAIN_NUMBER}){{6}}", re.ASCII
)
_XML_ELEMENT = re.compile(r"<([A-Z_\d]+)( [^<>]*)?>([^<]*)<")
_XML_UNITS = dict.fromkeys("XYZ", "km") | {f"{axis}_DOT": "km/s" for axis in "XYZ"}


@dataclass(frozen=True)
class Segment:
    """A part of a message that is to be written."""

    metadata: dict[str, str]
    keywords: tuple[str, ...]
    rows: Iterable[tuple[str, Sequence[float]]]
    """Each a date, and a value for each keyword."""


def parse_message(path: Path, kind: Any, description: str) -> Any:
    """The message, as an instance of the `ccsds_ndm` class `kind`."""
    text = read_text(path)
    numbers: list[int] = []
    if text.lstrip().startswith("<"):
        text = _tidy_xml(path, text)
    else:
        numbers, text = _tidy_kvn(path, text, description)
    try:
        message = ccsds_ndm.from_str(text)
    except (ccsds_ndm.NdmError, ValueError) as error:
        raise InputError(_explain(path, str(error), numbers, text)) from None
    if not isinstance(message, kind):
        raise InputError(f"{path}: this CCSDS message is not {description}")
    return message


def require_keyword(place: str, keyword: str, value: str, allowed: tuple[str, ...]) -> str:
    if value.upper() not in allowed:
        raise InputError(
            f"{place}: {keyword} = {value} is not supported, only {', '.join(allowed)}"
        )
    return value.upper()


def write_message(path: Path, kind: str, segments: Iterable[Segment], comment: str = "") -> None:
    """An OEM or a TDM with every digit of its values: XML if the name ends in .xml, or else KVN."""
    header = {"CREATION_DATE": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}", "ORIGINATOR": "MPO-OD"}
    header = ({"COMMENT": comment} if comment else {}) | header
    write_lines(path, (_xml if path.suffix.lower() == ".xml" else _kvn)(kind, header, segments))


def _kvn(kind: str, header: dict[str, str], segments: Iterable[Segment]) -> Iterator[str]:
    def pairs(table: dict[str, str]) -> Iterator[str]:
        for key, value in table.items():
            yield f"{key}{' ' if key == 'COMMENT' else ' = '}{_one_line(value)}"

    yield from (f"CCSDS_{kind}_VERS = 2.0", *pairs(header))
    for segment in segments:
        yield from ("", "META_START", *pairs(segment.metadata), "META_STOP", "")
        lead = f"{segment.keywords[0]} = " if kind == "TDM" else ""
        row = lead + "{}" + len(segment.keywords) * " {:.16e}"
        yield from ["DATA_START"] if kind == "TDM" else []
        yield from (row.format(date, *values) for date, values in segment.rows)
        yield from ["DATA_STOP"] if kind == "TDM" else []


def _xml(kind: str, header: dict[str, str], segments: Iterable[Segment]) -> Iterator[str]:
    def elements(table: dict[str, str]) -> Iterator[str]:
        return (f"<{key}>{escape(_one_line(value))}</{key}>" for key, value in table.items())

    record = "observation" if kind == "TDM" else "stateVector"
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield f'<{kind.lower()} id="CCSDS_{kind}_VERS" version="2.0">'
    yield from ("<header>", *elements(header), "</header>", "<body>")
    for segment in segments:
        yield from ("<segment>", "<metadata>", *elements(segment.metadata), "</metadata>", "<data>")
        cells = "".join(f"<{key}>{{:.16e}}</{key}>" for key in segment.keywords)
        row = f"<{record}><EPOCH>{{}}</EPOCH>{cells}</{record}>"
        yield from (row.format(date, *values) for date, values in segment.rows)
        yield from ("</data>", "</segment>")
    yield from ("</body>", f"</{kind.lower()}>")


def _one_line(text: str) -> str:
    return re.sub(r"[^ -~]", "?", text)[:200]


def _tidy_xml(path: Path, text: str) -> str:
    if re.search(r"<!(DOCTYPE|ENTITY)", text, re.IGNORECASE):
        raise InputError(f"{path}: XML with a DOCTYPE or entities is refused")

    def tidy(element: re.Match[str]) -> str:
        name, attributes, value = element[1], element[2] or "", element[3].strip()
        try:
            units = re.search(r"units\s*=\s*[\"']([^\"']*)", attributes) if attributes else None
            if units and _XML_UNITS.get(name, units[1]) != units[1]:
                raise InputError(
                    f"{name} is in {units[1][:20]}, where the format has {_XML_UNITS[name]}"
                )
            if _DATE_KEYWORD.fullmatch(name) and not re.fullmatch(_PLAIN_DATE, value):
                value = iso_spelling(value)
        except InputError as error:
            raise InputError(
                f"{path}, line {text.count(chr(10), 0, element.start()) + 1}: {error}"
            ) from None
        return f"<{name}{attributes}>{_without_fortran(value)}<"

    return _XML_ELEMENT.sub(tidy, text).lstrip()


def _without_fortran(value: str) -> str:
    return (
        re.sub(r"^([+-]?[\d.]+)[dD]([+-]?\d+)$", r"\1e\2", value) if "d" in value.lower() else value
    )


def _tidy_kvn(path: Path, text: str, description: str) -> tuple[list[int], str]:
    """Standard spelling for every line that bears on a value, and those lines' numbers."""
    numbers, tidy, observing = list[int](), list[str](), False
    for number, line in numbered_lines(text):
        if line[:7].upper() == "COMMENT" or line[0] == "#":
            continue
        if not tidy and not line.upper().startswith("CCSDS_"):
            break
        if not _PLAIN_DATA.fullmatch(line):
            line = _tidy_line(line, f"{path}, line {number}", observing)
            observing = line == "DATA_START" or (observing and line != "DATA_STOP")
        numbers.append(number)
        tidy.append(line)
    if not tidy:
        raise InputError(f"{path}: this is not {description}: it does not begin with CCSDS_…_VERS")
    if observing:
        raise InputError(
            f"{path}, line {numbers[-1]}: DATA_STOP is missing; is the file cut short?"
        )
    return numbers, "\n".join(tidy) + "\n"


def _tidy_line(line: str, place: str, observing: bool) -> str:
    keyword, equals, value = (part.strip() for part in line.partition("="))
    keyword = keyword.upper()
    try:
        if equals and not observing:
            value = _without_fortran(value) if _NUMBER_KEYWORD.fullmatch(keyword) else value
            return (
                f"{keyword} = {iso_spelling(value) if _DATE_KEYWORD.fullmatch(keyword) else value}"
            )
        if _MARKER.fullmatch(keyword):
            return keyword
        date, rest = split_date(value or line)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if observing and not (equals and date and len(rest.split()) == 1):
        raise InputError(f"{place}: an observation is a keyword, '=', a date and one number")
    numbers = [repr(parse_number(word, place)) for word in rest.split()]
    if observing:
        return f"{keyword} = {date} {numbers[0]}"
    if date and len(numbers) not in (6, 9):
        raise InputError(
            f"{place}: {len(numbers)} numbers follow the date, where a state has 6 or 9"
        )
    return " ".join([date, *numbers] if date else numbers)


def _explain(path: Path, message: str, numbers: list[int], text: str) -> str:
    match = re.search(r"at line (\d+), column \d+:", message)
    if match is None or not numbers:
        return f"{path}: {' '.join(message.split())[:300]}"
    line = min(int(match[1]), len(numbers)) - 1
    cause = " ".join(message[match.end() :].replace("Context:", "").split())
    return (
        f"{path}, line {numbers[line]}: cannot read '{text.splitlines()[line][:60]}': {cause[:200]}"
    )
