"""How a long job tells its caller where it is."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with the name of a step, the arcs done, and the arcs in all."""


def silent(step: str, done: int, total: int) -> None:
    """The default: say nothing."""
