"""The settings that a user has chosen, one by one, and the words for those that did nothing."""

from collections.abc import Collection, Iterator
from typing import Any

from mpo_od.scenario.loading import base_of
from mpo_od.scenario.scenario import Scenario
from mpo_od.settings import Settings
from mpo_od.usage import NAMED_ENTRIES, WHOLE_TABLE, Choice, watching

_LABELS = ("models", "name")  # they describe, and are not meant to act


def chosen(scenario: Scenario) -> list[Choice]:
    """Those that differ from its preset's, or from the defaults."""
    with watching():
        return list(_choices(scenario, base_of(scenario), ""))


def among(scenario: Scenario, keys: Collection[str]) -> list[Choice]:
    with watching():
        tables = {key.partition(".")[0] for key in keys}
        return [one for one in _choices(scenario, None, "", tables) if one.key in keys]


def unused_lines(keys: Collection[str], mode: str) -> list[str]:
    """For `unused_settings`."""
    job = {"covariance": "covariance analysis", "residuals": "comparison"}.get(mode, mode)
    return [f"{key}: nothing in this {job} depends on it" for key in keys]


def _choices(
    table: Settings, base: Settings | None, prefix: str, only: Collection[str] = ()
) -> Iterator[Choice]:
    """With no `base`, all there are."""
    for field in only or (*type(table).model_fields, NAMED_ENTRIES):
        value, usual = getattr(table, field), base and getattr(base, field)
        key = f"{prefix}{field}" if field != NAMED_ENTRIES else prefix[:-1]
        if field in _LABELS or (base and value == usual) or (field == NAMED_ENTRIES and not value):
            continue
        if isinstance(value, Settings) and not value._acts_whole:
            if base and not isinstance(usual, Settings):
                usual = _defaults(value)
            if not base or usual is not getattr(base, field):
                yield Choice(key, value, WHOLE_TABLE)
            yield from _choices(value, usual, f"{key}.")
        elif isinstance(value, tuple) and value and isinstance(value[0], Settings):
            yield Choice(key, table, field)
            for number, item in enumerate(value, start=1):
                yield from _choices(item, base and _defaults(item), f"{key}[{number}].")
        else:
            yield from _of_value(Choice(key, table, field), value, usual, every=not base)


def _of_value(whole: Choice, value: Any, usual: Any, every: bool) -> Iterator[Choice]:
    """A mapping's entries act one by one. One that has only lost some acts as a whole."""
    new = []
    if isinstance(value, dict):
        new = [key for key in value if not isinstance(usual, dict) or usual.get(key) != value[key]]
    elif whole.field in whole.table._by_entry:
        new = [entry for entry in value if entry not in (usual or ())]
    if every or not new:
        yield whole
    yield from (Choice(f"{whole.key}.{entry}", whole.table, whole.field, entry) for entry in new)


def _defaults(table: Settings) -> Settings:
    """A key that has no default must be given, and so is no choice."""
    fields = type(table).model_fields
    return table.model_copy(
        update={
            key: one.get_default(call_default_factory=True)
            for key, one in fields.items()
            if not one.is_required()
        }
    )
