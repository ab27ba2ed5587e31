"""Pydantic's errors, in our words: the place, what it is, and what it must be."""

import json
from typing import Any, Self

from pydantic import ValidationError
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from districtsim.core.errors import InputError, suggest

_MUST_BE = {
    "greater_than": "above {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "below {lt:g}",
    "less_than_equal": "at most {le:g}",
    "finite_number": "a finite number",
    "string_too_short": "some text, not empty",
    "string_too_long": "at most {max_length} characters long",
    "too_short": "a list with something in it",
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text in quotes",
    "model": "a table of keys",
    "dict": "a table of keys",
    "tuple": "a list; a list of tables is written with [[double brackets]]",
}


def _place(path: tuple[int | str, ...]) -> str:
    parts = [part for part in path if not str(part).startswith("<")]
    return "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in parts).lstrip(".")


def _show(value: Any) -> str:
    if isinstance(value, dict):
        return "a table"
    plain = isinstance(value, str | bool)
    text = json.dumps(value, ensure_ascii=False) if plain else str(value)
    return text if len(text) <= 60 and "\n" not in text else f"{text[:60].splitlines()[0]}…"


def _fix(error: ErrorDetails) -> str:
    kind, context, value = error["type"], error.get("ctx", {}), error["input"]
    if kind == "literal_error":
        choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        if str(value) in choices:
            return "write it without quotes" if isinstance(value, str) else "write it in quotes"
        return f"it is not a known choice. {suggest(str(value), choices)}"
    wanted = _MUST_BE.get(kind) or _MUST_BE.get(kind.split("_")[0])
    if wanted is None:
        return str(context.get("error", error["msg"]))
    if error["loc"][-1:] == ("<number>",) and isinstance(value, str):
        return f"it must be a number, or a table such as {{ file = {_show(value)} }}"
    is_percent = context.get("le", context.get("lt")) == 1 and 1 < float(value) <= 100
    hint = f", so write {float(value) / 100:g} for {value} %" if is_percent else ""
    return f"it must be {wanted.format(**context)}{hint}"


def explain(failure: ValidationError) -> str:
    """One sentence on the first fault."""
    error = failure.errors()[0]
    if error["type"] == "key":
        text = f"{_place((*error['loc'], error['ctx']['key']))} {error['ctx']['problem']}"
    elif error["type"] == "missing":
        text = f"{_place(error['loc'])} is missing; add it"
    else:
        text = f"{_place(error['loc']) or 'the scenario'} is {_show(error['input'])}; {_fix(error)}"
    return text if text.endswith((".", "?")) else f"{text}."


class TableError(ValidationError, InputError):
    """A fault in a table that is made in Python. Code that expects pydantic's error catches it."""

    _message: str

    @classmethod
    def of(cls, failure: ValidationError, table: str) -> Self:
        """The same faults, with our message."""
        faults = [
            InitErrorDetails(
                type=PydanticCustomError(fault["type"], fault["msg"], fault.get("ctx")),
                loc=fault["loc"],
                input=fault["input"],
            )
            for fault in failure.errors()
        ]
        error = cls.from_exception_data(failure.title, faults)
        error._message = f"{table}: {explain(failure)}"
        return error

    def __str__(self) -> str:
        return self._message

    def __repr__(self) -> str:
        return f"InputError({self._message!r})"

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        return InputError, (self._message,)
