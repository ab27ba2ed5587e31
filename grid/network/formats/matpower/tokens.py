"""The words of a MATLAB file."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from districtsim.core.arrays import Floats

_NUMBER = r"(?:\d+(?:\.(?![*/^]|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_TOKEN = re.compile(
    rf"""(?P<space>(?:[^\S\n]+|\.\.\.[^\n]*\n?|[%#][^\n]*)++)
    |(?P<number>{_NUMBER})
    |(?P<name>[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+)
    |(?P<text>(?<![\w\])}}'])'(?:[^'\n]|'')*+'|"[^"\n]*+")
    |(?P<sign>\.[*/^]|.|\n)""",
    re.VERBOSE | re.ASCII,
)
_BRACKETED = re.compile(r"\[((?:[-+\d.eE\s;,]++|Inf|%[^\n]*+)*+)\]", re.ASCII)
_COMMENT = re.compile(r"%[^\n]*")


class Token(NamedTuple):
    """`kind` is number, name, text, sign, table or end."""

    kind: str
    text: str
    line: int
    after_space: bool
    table: Floats | None = None
    """A matrix of plain numbers, which is read in one go since it is most of a case."""


def tokens_of(source: str) -> Iterator[Token]:
    """All tokens, and then "end" for ever."""
    source, at, line, after_space = _without_block_comments(source), 0, 1, False
    while match := _TOKEN.match(source, at):
        kind, table = str(match.lastgroup), None
        bracketed = _BRACKETED.match(source, at) if match[0] == "[" else None
        if bracketed and (table := _plain_table(bracketed[1])) is not None:
            kind, match = "table", bracketed
        if kind != "space":
            yield Token(kind, match[0], line, after_space, table)
        at, line, after_space = match.end(), line + match[0].count("\n"), kind == "space"
    while True:
        yield Token("end", "", line, after_space)


def _plain_table(body: str) -> Floats | None:
    lines = _COMMENT.sub("", body).replace(",", " ").replace(";", "\n").strip()
    try:
        return np.loadtxt(lines.split("\n"), ndmin=2) if lines else np.zeros((0, 0))
    except ValueError:
        return None


def _without_block_comments(source: str) -> str:
    if "%{" not in source:
        return source
    lines, depth = source.split("\n"), 0
    for number, line in enumerate(lines):
        depth += line.strip() == "%{"
        if depth:
            lines[number] = ""
            depth -= line.strip() == "%}"
    return "\n".join(lines)
