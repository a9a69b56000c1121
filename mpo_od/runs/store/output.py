"""The directory and the summary of a job that is done in one go."""

import json
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpo_od.analysis.summary import SUMMARY_VERSION
from mpo_od.errors import InputError
from mpo_od.formats.atomic import write_text


def claim_output(out: Path, mode: str) -> None:
    """A job may replace the results of its own kind, and nothing else."""
    other = "a run" if (out / "run.json").exists() else None
    if (out / "summary.json").exists():
        other = other or "another summary.json"
        with suppress(OSError, ValueError, AttributeError):
            other = (
                None
                if json.loads((out / "summary.json").read_bytes()).get("mode") == mode
                else other
            )
    if other:
        raise InputError(
            f"{out}: it holds {other}, which would be overwritten; choose another directory"
        )


def write_summary(out: Path, mode: str, figures: dict[str, Any], started: float) -> dict[str, Any]:
    summary = {"format_version": SUMMARY_VERSION, "mode": mode, **figures}
    summary["seconds"] = round(time.monotonic() - started, 1)
    write_text(out / "summary.json", json.dumps(summary, indent=2, allow_nan=False) + "\n")
    return summary
