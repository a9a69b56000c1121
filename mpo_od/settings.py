"""The base of every table in a scenario."""

import difflib
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator, model_validator

from mpo_od.errors import InputError
from mpo_od.quantities import has_unit
from mpo_od.usage import present_watch


class Settings(BaseModel):
    """Frozen, finite, and intolerant of keys that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    renamed: ClassVar[tuple[tuple[str, str], ...]] = ()
    """Older keys, which stay valid, each with its present name."""
    _by_entry: ClassVar[tuple[str, ...]] = ()
    """Lists whose entries act one by one, and are read with `_listed`."""
    _labels: ClassVar[tuple[str, ...]] = ("name",)
    """Keys that say what the table is, and are not meant to act."""
    _acts_whole: ClassVar[bool] = False
    """The table is handed on as it is, so it is one setting."""

    if not TYPE_CHECKING:  # which would take any attribute for valid

        def __getattribute__(self, name: str) -> Any:
            value = object.__getattribute__(self, name)
            watch = present_watch.get()
            return value if watch is None else watch.on_read(self, name, value)

    def _listed(self, field: str, applies: Callable[[str], bool]) -> list[str]:
        """The entries of a list that apply. Only those have acted."""
        entries = list(filter(applies, vars(self)[field]))
        if watch := present_watch.get():
            for entry in entries:
                watch.note(self, field, entry)
        return entries

    @classmethod
    def with_present_keys(cls, table: Mapping[str, Any]) -> dict[str, Any]:
        present = dict(cls.renamed)
        for old, new in cls.renamed:
            if old in table and new in table:
                raise InputError(f"{old} is the older name of {new}; give only one of them")
        return {present.get(key, key): value for key, value in table.items()}

    @model_validator(mode="before")
    @classmethod
    def _rename(cls, table: Any) -> Any:
        return cls.with_present_keys(table) if cls.renamed and isinstance(table, Mapping) else table

    @field_validator("*", mode="before")
    @classmethod
    def _read_plainly(cls, value: Any, info: ValidationInfo) -> Any:
        """Refuse `true` for a number, which Python would take as 1. Take a choice in any case."""
        annotation = cls.model_fields[info.field_name or ""].annotation
        if has_unit(value) and table_class(annotation) is None:
            raise ValueError("give a plain number, in the unit that the setting's name ends in")
        value = plain_value(value, table_class(annotation) is not None)
        if isinstance(value, bool) and annotation not in (bool, bool | None):
            raise ValueError(f"{str(value).lower()} is not a value for this setting")
        if "Literal" not in str(annotation):
            return value
        if isinstance(value, list | tuple):
            return [item.lower() if isinstance(item, str) else item for item in value]
        return value.lower() if isinstance(value, str) else value


def plain_value(value: Any, of_tables: bool = False) -> Any:
    """Python's own in the place of numpy's and pandas's. A DataFrame's rows are lists or tables."""
    if hasattr(value, "columns"):
        rows = (row for _, row in value.astype(object).iterrows())
        return [row.dropna().to_dict() if of_tables else row.tolist() for row in rows]
    is_date = getattr(getattr(value, "dtype", None), "kind", "") == "M"
    return (
        value.tolist() if hasattr(value, "tolist") and not (is_date or has_unit(value)) else value
    )


def table_class(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(table_class, get_args(annotation))), None)


def suggestion(word: str, choices: Collection[str], listed: Collection[str] | None = None) -> str:
    """The end of a message about a `word` that is none of the `choices`."""
    known = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(word[:100].lower(), known, n=1):
        return f"did you mean '{known[close[0]]}'?"
    return f"choose from {', '.join(listed or choices)}"


def not_one_of(word: str, choices: Collection[str]) -> str:
    return f"'{word[:100]}' is not known; {suggestion(word, choices)}"
