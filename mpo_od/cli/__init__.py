"""The `mpo-od` command: parse, call the library, print."""

from mpo_od.cli.commands import main

__all__ = ["main"]
