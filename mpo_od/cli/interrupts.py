"""Ctrl-C and a batch system's SIGTERM end a command cleanly."""

import signal
import threading

requested = threading.Event()


class Interrupted(BaseException):
    """Not a KeyboardInterrupt, which Typer would turn into a silent exit."""


def install() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)


def check() -> None:
    """Raise again: an exception is lost if the signal comes while C code has called back."""
    if requested.is_set():
        raise Interrupted


def _interrupt(*_: object) -> None:
    requested.set()
    raise Interrupted
