"""The directory of a study or of a job that is done in one go, and such a job's summary."""

import json
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpo_od.analysis.summary import SUMMARY_VERSION
from mpo_od.errors import InputError
from mpo_od.formats.atomic import write_text

_STUDY_MARK = "study.json"


def is_study(out: Path) -> bool:
    """Before format version 3 a study had no mark of its own."""
    return (out / _STUDY_MARK).exists() or any(out.glob("members/*/run.json"))


def claim_output(out: Path, mode: str) -> None:
    """A job may replace the results of its own kind, and nothing else."""
    other = None
    if (out / "run.json").exists():
        other = "a run"
    elif is_study(out):
        other = None if mode == "study" else "a study"
    elif (out / "summary.json").exists():
        other = "another summary.json"
        with suppress(OSError, ValueError, AttributeError):
            if json.loads((out / "summary.json").read_bytes()).get("mode") == mode:
                other = None
    if other:
        raise InputError(
            f"{out}: it holds {other}, which would be overwritten; choose another directory"
        )
    if mode == "study" and not (out / _STUDY_MARK).exists():
        write_text(out / _STUDY_MARK, json.dumps({"format_version": 1}) + "\n")


def write_summary(out: Path, mode: str, figures: dict[str, Any], started: float) -> dict[str, Any]:
    summary = {"format_version": SUMMARY_VERSION, "mode": mode, **figures}
    summary["seconds"] = round(time.monotonic() - started, 1)
    write_text(out / "summary.json", json.dumps(summary, indent=2, allow_nan=False) + "\n")
    return summary
