"""What a sweep varies: lists of values, which form a grid, and distributions, which are drawn."""

import math
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BaseModel

from districtsim.core.errors import InputError, suggest
from districtsim.scenarios.loading import as_table
from districtsim.scenarios.overrides import parse_value
from districtsim.scenarios.readers import step_values
from districtsim.scenarios.schema.fields import format_duration


class _Family(NamedTuple):
    parameters: str
    rule: str
    holds: Callable[..., bool]
    draw: Callable[..., Any]


_FAMILIES = {
    "uniform": _Family(
        "low, high", "low below high", lambda a, b: a < b, lambda rng, a, b: rng.uniform(a, b)
    ),
    "normal": _Family(
        "mean, deviation",
        "a deviation above 0",
        lambda _, s: s > 0,
        lambda rng, m, s: rng.normal(m, s),
    ),
    "lognormal": _Family(
        "median, sigma",
        "both above 0",
        lambda m, s: m > 0 and s > 0,
        lambda rng, m, s: rng.lognormal(math.log(m), s),
    ),
    "triangular": _Family(
        "low, mode, high",
        "the three in rising order",
        lambda a, m, b: a <= m <= b and a < b,
        lambda rng, a, m, b: rng.triangular(a, m, b),
    ),
    "integers": _Family(
        "low, high",
        "whole numbers, low below high",
        lambda a, b: isinstance(a, int) and isinstance(b, int) and a < b,
        lambda rng, a, b: int(rng.integers(a, b, endpoint=True)),
    ),
}
_CALL = re.compile(r"([A-Za-z_]+)\s*\((.*)\)", re.DOTALL)
_TOKEN = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|.""", re.DOTALL)


@dataclass(frozen=True)
class Distribution:
    """A family and its parameters. Those of `choice` are the values to choose from."""

    text: str
    family: str
    parameters: tuple[Any, ...]

    def draw(self, rng: np.random.Generator) -> Any:
        """One value."""
        if self.family == "choice":
            return self.parameters[rng.integers(len(self.parameters))]
        return _FAMILIES[self.family].draw(rng, *self.parameters)


def stream(seed: int, key: str, draw: int) -> np.random.Generator:
    """The randomness of one key in one draw, which no other key, draw or worker changes."""
    return np.random.default_rng([draw, zlib.crc32(key.encode()), seed])


def parse_options(options: list[str]) -> dict[str, str]:
    """The keys and texts of `--vary` options."""
    found: dict[str, str] = {}
    for option in options:
        key, equals, text = (part.strip() for part in option.partition("="))
        if not key or not equals:
            raise InputError(f"--vary {option}: write it as KEY=A,B,C, such as time.days=1,7.")
        if key in found:
            raise InputError(f"--vary names {key} twice; list all its values in one option.")
        found[key] = text
    return found


def read_variation(given: Any, place: str) -> list[Any] | Distribution:
    """A list of values or a distribution, from a list or from text as `--vary` takes it."""
    if isinstance(given, str):
        parts = _split(given, place)
        call = _CALL.fullmatch(given.strip()) if len(parts) == 1 else None
        return _distribution(call, place) if call else [parse_value(part) for part in parts]
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise InputError(
            f"{place} is {given!r}; it must be a list of values, or a distribution in quotes such "
            'as "uniform(0.1, 0.3)".'
        )
    if not (values := [_plain(value, place) for value in given]):
        raise InputError(f"{place} has no values; list at least one.")
    return values


def _plain(value: Any, place: str) -> Any:
    """A value as TOML can hold it, so that the sweep can be saved and resumed."""
    is_step_values = isinstance(value, pd.Series) and value.name == step_values.HEADING
    if is_step_values or isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, BaseModel):
        value = as_table(value, given_only=True)
    if isinstance(value, timedelta):
        return format_duration(value)
    if isinstance(value, Mapping):
        return {key: _plain(item, place) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, place) for item in value]
    if isinstance(value, PurePath):
        return str(value)
    if value is None:
        return "none"
    if isinstance(value, str | int | float | type) or type(value).__module__ == "datetime":
        return value
    raise InputError(
        f"{place} holds a {type(value).__name__}, which a row cannot show. Save it to a file, and "
        "vary the file's name."
    )


def _distribution(call: re.Match[str], place: str) -> Distribution:
    name, names = call[1], [*_FAMILIES, "choice"]
    if name not in names:
        raise InputError(f"{place}: {name!r} is no distribution. {suggest(name, names)}")
    values = tuple(_number(parse_value(part)) for part in _split(call[2], place))
    if family := _FAMILIES.get(name):
        numbers = all(type(value) in (int, float) and abs(value) <= 1e15 for value in values)
        complete = len(values) == len(family.parameters.split(","))
        if not (numbers and complete and family.holds(*values)):
            raise InputError(
                f"{place} is {call[0]}; it must be {name}({family.parameters}), with {family.rule}."
            )
    return Distribution(call[0], name, values)


def _number(value: Any) -> Any:
    """TOML wants a digit on both sides of the point, and people write .5."""
    is_number = isinstance(value, str) and re.fullmatch(r"[-+]?(\.[0-9]+|[0-9]+\.)", value)
    return float(value) if is_number else value


def _split(text: str, place: str) -> list[str]:
    parts = [part.strip() for part in _between_commas(text)]
    if not all(parts):
        raise InputError(f"{place} has an empty value in {text!r}; write the values as A,B,C.")
    return parts


def _between_commas(text: str) -> Iterator[str]:
    """The parts of a text between those commas that stand outside quotes and brackets."""
    depth = start = 0
    for token in _TOKEN.finditer(text):
        depth += (token[0] in ("(", "[", "{")) - (token[0] in (")", "]", "}"))
        if token[0] == "," and depth <= 0:
            yield text[start : token.start()]
            start = token.end()
    yield text[start:]
