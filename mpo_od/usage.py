"""Which of a user's settings a job reads. One that it never reads cannot have changed the result.

So code reads a setting only where it acts: the memory of a noise, say, once its size is not zero.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

WHOLE_TABLE = "*"
NAMED_ENTRIES = "__pydantic_extra__"
"""Where a table keeps the keys that are not its own, such as parameters' names."""


@dataclass(frozen=True)
class Choice:
    """One setting of a scenario."""

    key: str
    table: Any
    field: str
    """`WHOLE_TABLE` for one that acts by being there."""
    entry: str | None = None
    """Of a mapping or a list."""


class Watch:
    def __init__(self, choices: Iterable[Choice]) -> None:
        self.read: set[str] = set()
        """The keys of the choices that were."""
        self._by_field = defaultdict[str, list[Choice]](list)
        for choice in choices:
            self._by_field[choice.field].append(choice)

    def on_read(self, table: Any, field: str, value: Any) -> Any:
        """Gives the value. A mapping then reports its entries as they are read."""
        for choice in self._by_field.get(WHOLE_TABLE, ()):
            if type(choice.table) is type(table) and field in type(table).model_fields:
                self.read.add(choice.key)
        if field not in self._by_field:
            return value
        self.note(table, field, None)
        if isinstance(value, dict):
            return _Entries(value, lambda entry: self.note(table, field, entry))
        return value

    def note(self, table: Any, field: str, entry: str | None) -> None:
        """Tables are copied and stored, so they are known by their kind, name and value."""
        for choice in self._by_field.get(field, ()):
            if (
                choice.entry == entry
                and choice.key not in self.read
                and (isinstance(choice.table, type(table)) or isinstance(table, type(choice.table)))
                and _held(choice.table, field) == _held(table, field)
                and _held(choice.table, "__dict__").get("name")
                == _held(table, "__dict__").get("name")
            ):
                self.read.add(choice.key)


present_watch: ContextVar[Watch | None] = ContextVar("watch", default=None)


@contextmanager
def watching(choices: Iterable[Choice] = ()) -> Iterator[Watch]:
    """With no choices, it keeps an outer watch from seeing checks and bookkeeping."""
    watch = Watch(choices := list(choices))
    token = present_watch.set(watch if choices else None)
    try:
        yield watch
    finally:
        present_watch.reset(token)


def _held(table: Any, field: str) -> Any:
    return object.__getattribute__(table, field)


class _Entries(dict[str, Any]):
    def __init__(self, entries: dict[str, Any], note: Callable[[str], None]) -> None:
        super().__init__(entries)
        self._note = note

    def __getitem__(self, key: str) -> Any:
        self._note(key)
        return super().__getitem__(key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def items(self) -> Any:
        return [(key, self[key]) for key in self]

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (list(super().items()),)
