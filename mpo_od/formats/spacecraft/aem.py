"""CCSDS Attitude Ephemeris Messages (504.0-B-1 and B-2) that hold quaternions."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from mpo_od.environment.time_tags import utc_text
from mpo_od.errors import InputError
from mpo_od.formats.ccsds.message import read_segments
from mpo_od.formats.ccsds.segments import VERSION, Segment, useable_span
from mpo_od.formats.files import read_head
from mpo_od.formats.spacecraft.attitude import AttitudeHistory
from mpo_od.formats.text import decode_head
from mpo_od.numerics.arrays import dot, norm, unit
from mpo_od.remarks import remark

_DESCRIPTIVE = ("OBJECT_NAME", "OBJECT_ID", "CENTER_NAME")
_KEYWORDS = (
    *_DESCRIPTIVE,
    *("REF_FRAME_A", "REF_FRAME_B", "ATTITUDE_DIR", "TIME_SYSTEM", "ATTITUDE_TYPE"),
    *("START_TIME", "USEABLE_START_TIME", "USEABLE_STOP_TIME", "STOP_TIME", "QUATERNION_TYPE"),
    *(
        "EULER_ROT_SEQ",
        "RATE_FRAME",
        "ANGVEL_FRAME",
        "INTERPOLATION_METHOD",
        "INTERPOLATION_DEGREE",
    ),
)
_TYPES = ("QUATERNION", "QUATERNION/DERIVATIVE", "QUATERNION/RATE", "QUATERNION/ANGVEL")
_INERTIAL = ("ICRF", "EME2000", "J2000", "GCRF")


def read_aem(path: Path) -> AttitudeHistory:
    is_xml = re.match(r"\s*<", decode_head(path, read_head(path, 1000)))
    parts = [_history(segment, bool(is_xml)) for segment in read_segments(path, "AEM", _KEYWORDS)]
    parts.sort(key=lambda part: -part.tags[0])  # as in an OEM, the segment that starts later holds
    if any(one.tags[0] < before.tags[-1] for one, before in pairwise(parts)):
        remark(f"{path}: segments overlap; where they do, the one that starts later is used")
    if len((whole := AttitudeHistory.joined(parts)).tags) < 2:
        raise InputError(f"{path}: it holds fewer than two quaternions")
    return whole


def _history(segment: Segment, named: bool) -> AttitudeHistory:
    if segment.choice("ATTITUDE_TYPE", _TYPES) != "QUATERNION":
        remark(f"{segment.path}: not used: the rates beside its quaternions")
    frames = [segment.required(f"REF_FRAME_{end}").upper() for end in "AB"]
    inertial = [frame in _INERTIAL for frame in frames]
    if sorted(inertial) != [False, True] or "BODY" not in frames[inertial.index(False)]:
        raise InputError(
            f"{segment.place}: its frames {' and '.join(frames)[:80]} must be ICRF (or EME2000) "
            "and SC_BODY"
        )
    parts = list(segment.rows())
    if not parts or any(len(rows.numbers) < 4 for rows in parts):
        raise InputError(f"{segment.place}: it needs lines of a date and four numbers")
    tags = np.concatenate(list(map(segment.tags, parts)))
    quaternions = np.vstack([segment.values(rows, 4) for rows in parts])
    if (wrong := np.abs(norm(quaternions) - 1) > 1e-3).any():
        line = [line for rows in parts for line in rows.lines][np.argmax(wrong)]
        raise InputError(f"{segment.path}, line {line}: the quaternion's length is not 1")
    # Version 2 has neither keyword: its scalar is last, and it turns A into B.
    implied = not segment.header.text(VERSION).startswith("1")
    scalar = segment.choice(
        "QUATERNION_TYPE", ("FIRST", "LAST"), "LAST" if implied or named else None
    )
    direction = segment.choice("ATTITUDE_DIR", ("A2B", "B2A"), "A2B" if implied else None)
    if scalar == "FIRST" and not named:
        quaternions = np.roll(quaternions, -1, axis=1)
    # The quaternion that turns ICRF's axes into the body's takes a body's vectors to ICRF.
    if inertial[0] != (direction == "A2B"):
        quaternions[:, :3] *= -1
    tags, firsts, which = np.unique(tags, return_index=True, return_inverse=True)
    if (
        other := np.abs(dot(unit(quaternions), unit(quaternions[firsts][which]))) < 1 - 1e-10
    ).any():
        raise InputError(
            f"{segment.place}: there are two different quaternions at "
            f"{utc_text(tags[which[other][0]])} UTC"
        )
    quaternions = quaternions[firsts]
    first, last = useable_span(segment, tags)
    if not (useable := (tags >= first) & (tags <= last)).all():
        remark(
            f"{segment.place}: not used: {(~useable).sum()} quaternions outside its useable span"
        )
    if "INTERPOLATION_METHOD" in segment.metadata or "INTERPOLATION_DEGREE" in segment.metadata:
        remark(
            f"{segment.path}: not used: its INTERPOLATION; the turn between two records is taken "
            "as steady"
        )
    segment.report_unread((*_DESCRIPTIVE, "INTERPOLATION_METHOD", "INTERPOLATION_DEGREE"))
    if first > last:
        raise InputError(f"{segment.place}: none of its quaternions is in its useable span")
    return AttitudeHistory(tags, quaternions, str(segment.path)).between(first, last)
