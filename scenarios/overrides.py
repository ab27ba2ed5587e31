"""Changing a scenario's table by dotted keys, as `--set` does."""

import re
import tomllib
from typing import Any

from pydantic import BaseModel

from districtsim.core.errors import InputError, suggest


def parse_value(text: str) -> Any:
    """A value as TOML reads it, or else the text itself, so that words need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def parse_settings(pairs: list[str]) -> dict[str, Any]:
    """The keys and values of `--set` options. The value `none` removes its key."""
    settings = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not key or not equals:
            raise InputError(f"--set {pair}: write it as key=value, such as time.days=7.")
        settings[key] = None if text == "none" else parse_value(text)
    return settings


def with_setting(table: dict[str, Any], key: str, value: Any, label: str) -> dict[str, Any]:
    """A copy of the table with one key set, or removed if the value is None.

    An entry of a list is chosen by its position or its name. With neither, or with `*`, the
    change goes to every entry that has the table in question.
    """
    path = re.sub(r"\[([^\[\]]*)\]", r".\1", key).split(".")
    changed: dict[str, Any] = _set(table, path, value, f"{label}: cannot set {key}")
    return changed


def keys_of(table: BaseModel, given_only: bool) -> dict[str, Any]:
    """A table's keys that have a value, with or without those that are left to their defaults."""
    aliases = {name: field.alias for name, field in type(table).model_fields.items()}
    return {
        aliases.get(name) or name: item
        for name, item in table
        if item is not None and (name in table.model_fields_set or not given_only)
    }


def _as_keys(node: Any) -> Any:
    return keys_of(node, given_only=True) if isinstance(node, BaseModel) else node


def _set(node: Any, path: list[str], value: Any, failure: str) -> Any:
    if not path:
        return value
    node = _as_keys(node)
    if isinstance(node, list | tuple):
        return _set_in_list(list(map(_as_keys, node)), path, value, failure)
    if not isinstance(node, dict):
        fix = f"set the whole table at once, such as {{ {path[0]} = ... }}"
        raise InputError(f"{failure}, because what holds {path[0]!r} is not a table; {fix}.")
    child = _set(node.get(path[0], {}), path[1:], value, failure)
    if value is None and (child is None or path[0] not in node):
        return {key: item for key, item in node.items() if key != path[0]}
    return node | {path[0]: child}


def _set_in_list(entries: list[Any], path: list[str], value: Any, failure: str) -> list[Any]:
    tables = [entry if isinstance(entry, dict) else {} for entry in entries]
    names = [table.get("name") for table in tables]
    first, rest = path[0], path[1:]
    if first in names:
        chosen = [names.index(first)]
    elif re.fullmatch(r"[0-9]{1,9}", first):
        chosen = [int(first)]
        if chosen[0] >= len(entries):
            raise InputError(f"{failure}: the list has {len(entries)} entries, counted from 0.")
    else:
        rest = rest if first == "*" else path
        holders = [i for i, table in enumerate(tables) if len(rest) > 1 and rest[0] in table]
        chosen = holders or list(range(len(entries)))
        if not chosen:
            raise InputError(f"{failure}: the list is empty, so add an entry to the scenario.")
        if first != "*" and len(path) > 2 and not holders:
            known = suggest(first, filter(None, names))
            raise InputError(f"{failure}: no entry is called {first!r}. {known}")
    for index in chosen:
        entries[index] = _set(entries[index], rest, value, failure)
    return [entry for entry in entries if entry is not None]
