"""Text kernels as SPICE can take them, and the members of a meta-kernel.

SPICE drops a last line with no line end and all past a line's 132nd character, and limits a path
to 255 characters. So a text kernel is rewritten, and a meta-kernel's list is read here.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mpo_od.errors import InputError
from mpo_od.formats.text import numbered_lines, read_text
from mpo_od.remarks import remark

MAX_KERNELS = 5000
_LARGEST_BYTES, _LONGEST_STRING, _LONGEST_NAME = 100_000_000, 80, 32
_LIST_KEYS = ("PATH_SYMBOLS", "PATH_VALUES", "KERNELS_TO_LOAD")
_TOKEN = re.compile(r"'(?:[^'\n]|'')*'|\+?=|[()]|(?:[^\s,=()'+]|\+(?!=))+|'")


@dataclass(frozen=True)
class TextKernel:
    text: str
    """Its assignments, but for a meta-kernel's list."""
    members: list[Path] | None
    """None unless it is a meta-kernel."""


def is_binary_kernel(head: bytes) -> bool:
    return head.startswith((b"DAF/", b"NAIF/DAF", b"DAS/"))


def read_text_kernel(path: Path) -> TextKernel:
    """A meta-kernel's relative paths start from its own folder, or else from the present one."""
    lists, lines = dict[str, list[str]](), ["KPL/PCK", "\\begindata"]
    for number, name, operator, words in _assignments(path):
        place = f"{path}, line {number}"
        if name in _LIST_KEYS:
            strings = [word[1:-1].replace("''", "'") for word in words]
            lists[name] = (lists.get(name, []) if operator == "+=" else []) + strings
            continue
        longest = max(len(word) - 2 * word.startswith("'") for word in words)
        if len(name) > _LONGEST_NAME or longest > _LONGEST_STRING:
            raise InputError(
                f"{place}: SPICE takes names of up to {_LONGEST_NAME} characters, and values of up "
                f"to {_LONGEST_STRING}"
            )
        lines += [f"{name} {operator} ( {words[0]}", *words[1:], ")"]
    members = _members(path, lists) if "KERNELS_TO_LOAD" in lists else None
    return TextKernel("\n".join([*lines, "\\begintext", ""]), members)


def _assignments(path: Path) -> Iterator[tuple[int, str, str, list[str]]]:
    tokens, in_data, text = list[tuple[int, str]](), False, read_text(path, _LARGEST_BYTES)
    for number, line in numbered_lines(text):
        if line.lower() in ("\\begindata", "\\begintext"):
            in_data = line.lower() == "\\begindata"
        elif in_data:
            # SPICE closes a string at the end of its line, and real kernels lean on that.
            line += "'" * (line.count("'") % 2 and not text.endswith(line))
            tokens += [(number, token) for token in _TOKEN.findall(line)]
    if not tokens and not text.lstrip().startswith("KPL/"):
        raise InputError(f"{path}: this is not a SPICE kernel")
    if not tokens:
        remark(f"{path}: not used: the kernel has no \\begindata section with anything in it")
    place = 0
    while place < len(tokens):
        number, name = tokens[place]
        operator = tokens[place + 1][1] if place + 2 < len(tokens) else ""
        if operator not in ("=", "+="):
            raise InputError(
                f"{path}, line {number}: '{name[:40]}' begins no assignment; is the file cut short?"
            )
        end, listed = place + 2, tokens[place + 2][1] == "("
        while end < len(tokens) and (
            tokens[end][1] != ")" if listed else tokens[end][0] == tokens[place + 2][0]
        ):
            end += 1
        words = [word for _, word in tokens[place + 2 + listed : end]]
        if not words or {"'", "=", "("} & set(words) or (listed and end == len(tokens)):
            raise InputError(
                f"{path}, line {number}: the values of {name[:40]} are not closed; is the file "
                "cut short?"
            )
        yield number, name, operator, words
        place = end + listed


def _members(meta: Path, lists: dict[str, list[str]]) -> list[Path]:
    # A string that ends in + goes on in the next.
    symbols, folders, names = (
        "\n".join(lists.get(key, [])).replace("+\n", "").splitlines() for key in _LIST_KEYS
    )
    if len(symbols) != len(folders):
        raise InputError(f"{meta}: PATH_SYMBOLS and PATH_VALUES differ in their number")
    if len(names) > MAX_KERNELS:
        raise InputError(f"{meta}: it lists {len(names)} kernels, and SPICE takes {MAX_KERNELS}")
    members = []
    for name in names:
        for symbol, folder in sorted(zip(symbols, folders, strict=True), reverse=True):
            name = name.replace(f"${symbol}", folder)
        places = (meta.parent / name, Path(name).absolute())
        found = list(filter(os.path.isfile, places))  # which a name that is too long does not upset
        if not found:
            raise InputError(f"{meta}: it lists {name[-400:]}, which is not there")
        members.append(found[0])
    return members
