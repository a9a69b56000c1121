"""What a user should know of their input, though it does not stop the work."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger("mpo_od")

_collected: ContextVar[list[str] | None] = ContextVar("remarks", default=None)


def remark(text: str) -> None:
    """It goes to whoever collects remarks, or else to the log."""
    if (remarks := _collected.get()) is None:
        logger.warning("%s", text)
    elif text not in remarks:
        remarks.append(text)


@contextmanager
def collected_remarks() -> Iterator[list[str]]:
    token = _collected.set(remarks := list[str]())
    try:
        yield remarks
    finally:
        _collected.reset(token)


def in_records(count: int) -> str:
    return f"{count} record{'s' * (count != 1)}"
