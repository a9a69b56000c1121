"""The base of every table in a scenario."""

import difflib
from collections.abc import Collection
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator


class Settings(BaseModel):
    """Frozen, finite, and intolerant of keys that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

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
