"""The base of every table in a scenario."""

import difflib
from collections.abc import Collection

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """Frozen, finite, and intolerant of keys that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def suggestion(word: str, choices: Collection[str], listed: Collection[str] | None = None) -> str:
    """The end of a message about a `word` that is none of the `choices`."""
    known = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(word[:100].lower(), known, n=1):
        return f"did you mean '{known[close[0]]}'?"
    return f"choose from {', '.join(listed or choices)}"


def not_one_of(word: str, choices: Collection[str]) -> str:
    return f"'{word[:100]}' is not known; {suggestion(word, choices)}"
