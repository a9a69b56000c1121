"""The one place where users' text files are decoded and their numbers read."""

import codecs
import gc
import logging
import math
import re
import string
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpo_od.errors import InputError

logger = logging.getLogger(__name__)

MAX_TEXT_BYTES = 500_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": "", "\x1a": ""}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)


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


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.stat().st_size > limit:
            raise InputError(f"{path}: the file is larger than the limit of {limit / 1e6:g} MB")
        with path.open("rb") as file:
            # A pipe or a device has no size to ask for.
            content = file.read() if path.is_file() else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit / 1e6:g} MB")
    return content


def read_head(path: Path, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def decode_head(path: Path, head: bytes) -> str:
    """The text of a file's first bytes, which may end within a character."""
    return _plain(path, head.decode(_encoding(head) or "utf-8", errors="replace"))


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """The file's text with plain line ends, whatever its encoding."""
    return _plain(path, _decode(path, read_bytes(path, limit)))


def _plain(path: Path, text: str) -> str:
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    for fancy, plain in _TYPOGRAPHY.items():
        text = text.replace(fancy, plain)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n")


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


def _encoding(content: bytes) -> str | None:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    head = content[:200]
    if encoding is None and head.count(0) >= max(len(head) // 3, 1):  # UTF-16 with no mark
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def _decode(path: Path, content: bytes) -> str:
    encoding = _encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding is not None:
            raise InputError(f"{path}: this is not a text file, or it is cut short") from None
        # Only names can suffer: all else that these formats give a meaning to is ASCII.
        logger.warning(
            "%s is not Unicode, and is read as Windows-1252. If a name looks wrong, save it as "
            "UTF-8.",
            path,
        )
        return content.decode("cp1252", errors="replace")
