"""Which format a file is in, by its content."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Literal

from mpo_od.errors import InputError
from mpo_od.formats.files import read_head
from mpo_od.formats.spice.text_kernels import is_binary_kernel
from mpo_od.formats.table import has_heading
from mpo_od.formats.text import decode_head
from mpo_od.formats.tracking.odf import is_odf

Format = Literal["ODF", "TDM", "OEM", "SPICE", "HDF5", "label", "field", "CSV", "TOML"]

_HEAD_BYTES = 100_000

_MESSAGES: tuple[Format, ...] = ("TDM", "OEM")
_MARKS: tuple[tuple[Format, str], ...] = (
    *((kind, rf"^\s*CCSDS_{kind}_VERS|<(\w+:)?{kind}[\s>]") for kind in _MESSAGES),
    ("SPICE", r"\AKPL/|^\s*\\begindata\s*$"),
    ("label", r"\A\s*PDS_VERSION_ID"),
    ("field", r"^\s*(end|begin)_of_head|\A(\s*#.*\n)*\s*(\"?[\d.+ED-]+\"?[,;\s]+){6}"),
    ("TOML", r"^\s*(\[[\w.\[\]]+\]|(format_version|preset|seed)\s*=)"),
)
_REFUSED = {
    r"---Label Group:": "a text dump of an ODF, which is not used; give the binary file",
    r"pds\.nasa\.gov/pds4": "a PDS4 label, which is not used; give the data file beside it",
    r"CCSDS_[A-Z]{3}_VERS": "a CCSDS message that is neither a TDM nor an OEM",
}


def identify(path: Path) -> Format:
    head = read_head(path, _HEAD_BYTES)
    if is_odf(head):
        return "ODF"
    if head.startswith(b"PK\x03\x04") or head[257:262] == b"ustar":
        raise InputError(
            f"{path}: this is an archive or a workbook; unpack it, and give the folder"
        )
    if is_binary_kernel(head):
        return "SPICE"
    if head.startswith(b"\x89HDF"):
        return "HDF5"
    if not head.strip():
        raise InputError(f"{path}: the file is empty")
    text = "\n".join(
        line.strip()[:300] for line in decode_head(path, head).splitlines() if line.strip()
    )
    flags = re.IGNORECASE | re.MULTILINE
    for name, mark in _MARKS:
        if name == "field":
            for refused, what in _REFUSED.items():
                if re.search(refused, text, flags):
                    raise InputError(f"{path}: this is {what}")
        if re.search(mark, text, flags):
            return name
    if has_heading(text):
        return "CSV"
    raise InputError(f"{path}: this is in none of the formats that mpo-od reads")


def format_if_any(path: Path) -> Format | None:
    """For a file in a folder, which may be anything. One that cannot be opened is an error."""
    read_head(path, _HEAD_BYTES)
    with suppress(InputError):
        return identify(path)
    return None
