"""The base of every table in a scenario."""

import difflib
from collections.abc import Collection, Mapping
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator, model_validator

from mpo_od.errors import InputError


class Settings(BaseModel):
    """Frozen, finite, and intolerant of keys that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    renamed: ClassVar[tuple[tuple[str, str], ...]] = ()
    """Older keys, which stay valid, each with its present name."""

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
        if isinstance(value, bool) and annotation not in (bool, bool | None):
            raise ValueError(f"{str(value).lower()} is not a value for this setting")
        if "Literal" not in str(annotation):
            return value
        if isinstance(value, list | tuple):
            return [item.lower() if isinstance(item, str) else item for item in value]
        return value.lower() if isinstance(value, str) else value


def suggestion(word: str, choices: Collection[str], listed: Collection[str] | None = None) -> str:
    """The end of a message about a `word` that is none of the `choices`."""
    known = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(word[:100].lower(), known, n=1):
        return f"did you mean '{known[close[0]]}'?"
    return f"choose from {', '.join(listed or choices)}"


def not_one_of(word: str, choices: Collection[str]) -> str:
    return f"'{word[:100]}' is not known; {suggestion(word, choices)}"
