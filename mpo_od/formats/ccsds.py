"""What CCSDS messages share: tidy a file as people save it, then parse it strictly."""

import re
from pathlib import Path
from typing import Any

import ccsds_ndm

from mpo_od.environment.time import iso_spelling, split_date
from mpo_od.errors import InputError
from mpo_od.formats.text import numbered_lines, parse_number, read_text

_DATE_KEYWORD = re.compile(r".*(_TIME|_DATE|EPOCH)")
_MARKER = re.compile(r"[A-Z]+_(START|STOP)")


def parse_message(path: Path, kind: Any, description: str) -> Any:
    """The message, as an instance of the `ccsds_ndm` class `kind`."""
    text = read_text(path)
    numbers: list[int] = []
    if text.lstrip().startswith("<"):
        if re.search(r"<!(DOCTYPE|ENTITY)", text, re.IGNORECASE):
            raise InputError(f"{path}: XML with a DOCTYPE or entities is refused")
        text = text.lstrip()
    else:
        numbers, text = _tidy_kvn(path, text, description)
    try:
        message = ccsds_ndm.from_str(text)
    except (ccsds_ndm.NdmError, ValueError) as error:
        raise InputError(_explain(path, str(error), numbers, text)) from None
    if not isinstance(message, kind):
        raise InputError(f"{path}: this CCSDS message is not {description}")
    return message


def _tidy_kvn(path: Path, text: str, description: str) -> tuple[list[int], str]:
    """Standard spelling for every line that bears on a value, and those lines' numbers."""
    lines = [
        (number, line)
        for number, line in numbered_lines(text)
        if not line.upper().startswith(("COMMENT", "#"))
    ]
    if not lines or not lines[0][1].upper().startswith("CCSDS_"):
        raise InputError(f"{path}: this is not {description}: it does not begin with CCSDS_…_VERS")
    tidy = [_tidy_line(line, f"{path}, line {number}") for number, line in lines]
    return [number for number, _ in lines], "\n".join(tidy) + "\n"


def _tidy_line(line: str, place: str) -> str:
    keyword, equals, value = (part.strip() for part in line.partition("="))
    keyword = keyword.upper()
    try:
        if equals:
            return (
                f"{keyword} = {iso_spelling(value) if _DATE_KEYWORD.fullmatch(keyword) else value}"
            )
        if _MARKER.fullmatch(keyword):
            return keyword
        date, rest = split_date(line)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    numbers = [repr(parse_number(word, place)) for word in rest.split()]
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
