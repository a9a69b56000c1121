"""Which of its chosen settings a run has read, gathered from all its processes and all its starts.

Each step notes what it has read before it writes its result, so a step that is done is counted.
"""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager

from mpo_od.errors import InputError
from mpo_od.formats.atomic import write_text
from mpo_od.runs.store.directory import RunDirectory
from mpo_od.scenario.choices import among, unused_lines
from mpo_od.usage import watching


@contextmanager
def noting_settings(run: RunDirectory) -> Iterator[None]:
    keys = _unread(run)
    with watching(among(run.scenario, keys) if keys else ()) as watch:
        yield
    if watch.read:
        text = json.dumps({"format_version": 1, "read": sorted(watch.read)})
        name = f"settings-{hashlib.sha256(text.encode()).hexdigest()[:12]}.json"
        write_text(run.start_field.with_name(name), text + "\n")


def unused_settings(run: RunDirectory) -> list[str]:
    """Of a run that has taken all its steps."""
    known = run.record["inputs"].get("unused_settings", [])
    return list(dict.fromkeys([*known, *unused_lines(_unread(run), run.mode)]))


def _unread(run: RunDirectory) -> list[str]:
    keys = run.record["inputs"].get("watched_settings", [])
    for path in run.start_field.parent.glob("settings-*.json") if keys else ():
        try:
            read = json.loads(path.read_bytes())["read"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path}: the file is damaged; remove it") from None
        keys = [key for key in keys if key not in read]
    return keys
