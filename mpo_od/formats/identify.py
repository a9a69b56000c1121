"""Which format a file is in, by its content."""

import re
from pathlib import Path
from typing import Literal

from mpo_od.errors import InputError
from mpo_od.formats.odf import is_odf, read_odf
from mpo_od.formats.tdm import read_tdm
from mpo_od.formats.text import decode_head, read_head
from mpo_od.formats.tracks import Tracking

Format = Literal["ODF", "TDM", "OEM", "SPICE", "HDF5", "label", "field", "CSV", "TOML"]

_HEAD_BYTES = 100_000
_MARKS: tuple[tuple[Format, str], ...] = (
    ("TDM", r"CCSDS_TDM_VERS"),
    ("OEM", r"CCSDS_OEM_VERS"),
    ("SPICE", r"\AKPL/|^\s*\\begindata\s*$"),
    ("label", r"\A\s*PDS_VERSION_ID"),
    ("field", r"^\s*(end|begin)_of_head|\A(\s*#.*\n)*\s*(\"?[\d.+ED-]+\"?[,;\s]+){6}"),
    ("CSV", r"\A(\s*(#|sep=).*\n)*.*\btime.*[,;\t]|\A(\s*(#|sep=).*\n)*.*[,;\t].*\btime"),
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
    if head.startswith((b"DAF/", b"NAIF/DAF", b"DAS/")):
        return "SPICE"
    if head.startswith(b"\x89HDF"):
        return "HDF5"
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
    raise InputError(f"{path}: this is in none of the formats that mpo-od reads")


def read_tracking(path: Path, halved: bool = True) -> Tracking:
    kind = identify(path)
    if kind not in ("ODF", "TDM"):
        raise InputError(f"{path}: tracking must be an ODF or a TDM; this file's format is {kind}")
    return read_odf(path) if kind == "ODF" else read_tdm(path, halved)
