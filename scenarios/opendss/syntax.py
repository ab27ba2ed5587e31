"""OpenDSS's command language, line by line."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from districtsim.core.errors import InputError

QUOTES = {"[": "]", "(": ")", "{": "}", '"': '"', "'": "'"}
# An unclosed quote runs to the end of the line, as in OpenDSS.
_QUOTED = r"""\[[^\]]*\]?|\([^)]*\)?|\{[^}]*\}?|"[^"]*"?|'[^']*'?"""
_TOKEN = re.compile(rf"(!|//)|({_QUOTED}|(?:[^\s,=!/]+|/(?!/))++)?\s*([,=]?)\s*")


class Parameter(NamedTuple):
    """`name=value`, or a value alone, which has the name ""."""

    name: str
    value: str
    is_quoted: bool = False
    """OpenDSS reads a quoted number as a calculation in reverse Polish notation."""


class Command(NamedTuple):
    """One line, with its verb spelled out in lower case."""

    verb: str
    parameters: tuple[Parameter, ...]
    where: str

    def error(self, problem: str) -> InputError:
        """The error that names this line."""
        return InputError(f"{self.where}: {problem}")


def shown(text: str) -> str:
    """A piece of a file, short and safe enough for a message."""
    return repr(text if len(text) <= 80 else f"{text[:77]}...")


def spelled_out(word: str, names: Iterable[str]) -> str | None:
    """The name that OpenDSS takes a word for: itself, or else the first that starts so."""
    word = word.lower()
    found = [name for name in names if name.startswith(word)] if word else []
    return word if word in found else next(iter(found), None)


def code_lines(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines outside block comments, which take whole lines."""
    in_comment = False
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif line:
            yield number, f"~ {line[1:]}" if line.startswith("~") else line


def split_line(line: str) -> Iterator[Parameter]:
    """A stripped line's parameters, up to its comment."""
    name = ""
    for match in _TOKEN.finditer(line):
        comment, token, delimiter = match.groups(default="")
        if comment or not match[0]:
            break
        if is_quoted := token[:1] in QUOTES:
            token = token[1:].removesuffix(QUOTES[token[0]])
        if delimiter == "=" and not name:
            name = token.lower()
        elif token or name or is_quoted:
            yield Parameter(name, token, is_quoted)
            name = ""
    if name:
        yield Parameter(name, "")
