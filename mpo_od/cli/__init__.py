"""The `mpo-od` command: parse, call the library, print.

Each command imports its part of the library when it runs, so that small ones start quickly.
"""

from mpo_od.cli.app import main

__all__ = ["main"]
