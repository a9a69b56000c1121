"""The one place where users' text files are decoded and their numbers read."""

import gc
import math
import re
import string
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import charset_normalizer
import numpy as np

from mpo_od.errors import InputError
from mpo_od.formats.files import read_bytes
from mpo_od.numerics.arrays import Array
from mpo_od.remarks import remark

MAX_TEXT_BYTES = 1_000_000_000

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252", "latin_1"]
_ANY_CHAOS = 10.0  # a table of numbers does not look like a language
_TYPOGRAPHY = {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": "", "\x1a": ""}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)

_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")


@contextmanager
def collector_paused() -> Iterator[None]:
    """For a reader that keeps an object for each line, which Python would scan again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def decode_head(path: Path, head: bytes) -> str:
    """The text of a file's first bytes."""
    return _decoded(path, head)[0]


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """The file's text with plain line ends, whatever its encoding."""
    text, encoding = _decoded(path, read_bytes(path, limit))
    if not encoding.startswith("utf"):
        remark(
            f"{path} is not Unicode, and is read as {encoding}. If a name looks wrong, save it as "
            "UTF-8."
        )
    return text


def _decoded(path: Path, content: bytes) -> tuple[str, str]:
    """With the name of its encoding."""
    found = charset_normalizer.from_bytes(
        content, cp_isolation=_ENCODINGS, threshold=_ANY_CHAOS
    ).best()
    if found is None or "\0" in (text := str(found)):
        raise InputError(f"{path}: this is not a text file, or it is cut short")
    for fancy, plain in _TYPOGRAPHY.items():
        text = text.replace(fancy, plain)
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n"), found.encoding


def numbered_lines(text: str, keep: str = "") -> list[tuple[int, str]]:
    """The lines that are not blank, each with its number, trimmed of all spaces but `keep`."""
    spaces = "".join(set(string.whitespace) - set(keep)) if keep else None
    lines = enumerate(text.split("\n"), start=1)
    return [(number, line.strip(spaces)) for number, line in lines if line.strip()]


def parse_number(word: str, place: str) -> float:
    """A finite number, which may have Fortran's D exponent."""
    value = float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word[:100]) else math.nan
    if len(word) > 100 or not math.isfinite(value):
        raise InputError(f"{place}: '{word[:40]}' is not a finite number")
    return value


def parse_whole(word: str, place: str) -> int:
    value = parse_number(word, place)
    if not value.is_integer():
        raise InputError(f"{place}: '{word}' is not a whole number")
    return int(value)


def parse_numbers(
    words: Sequence[str], place_of: Callable[[int], str], gaps: bool = False
) -> Array:
    """Many at once. With `gaps`, an empty word or NaN is let through as NaN."""
    with suppress(ValueError):
        values = np.fromiter(map(float, words), float, len(words))
        if np.isfinite(values).all() and "_" not in (joined := "".join(words)) and joined.isascii():
            return values
    return np.array(
        [
            np.nan if gaps and word.lower() in _MISSING else parse_number(word, place_of(row))
            for row, word in enumerate(words)
        ]
    )


def require_whole_end(text: str, place: str, column: Sequence[str]) -> None:
    """Notice a file that stops within its last number, where the format has no mark of its end.

    `column` ends in that number, after others that are written in the same way.
    """
    *others, last = column or [""]
    if not (last and text.endswith(last) and others):
        return

    def shape(word: str) -> tuple[bool, int]:
        decimals = re.search("[.,eEdD].*", word)
        return bool(re.search("[eEdD]", word)), len(decimals[0]) if decimals else 0

    shapes = set(map(shape, others))
    cut_exponent = all(has for has, _ in shapes) and bool(re.search(r"[eEdD][+-]?\d?$", last))
    cut_exponent = cut_exponent and all(re.search(r"\d\d$", word) for word in others)
    if shape(last) < min(shapes) or cut_exponent:
        message = (
            f"{place}: the last number, '{last}', is shorter than the others; is the file cut "
            "short?"
        )
        if cut_exponent or min(shapes)[0] or (len(shapes) == 1 and len(others) > 2):
            raise InputError(f"{message} If it is whole, end it with a line break")
        remark(message)
