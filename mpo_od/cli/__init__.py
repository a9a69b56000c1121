"""The `mpo-od` command: parse, call the library, print."""

from mpo_od.cli.app import main

__all__ = ["main"]
