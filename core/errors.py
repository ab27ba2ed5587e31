"""The errors that reach a user, and the warnings that reach the results."""

import difflib
from collections.abc import Callable, Iterable

Warn = Callable[[str], None]


class DistrictsimError(Exception):
    """The root of every error that districtsim raises on purpose."""


class InputError(DistrictsimError):
    """Input that cannot be used. The message names the file, the place and the fix."""


class UnfitOwnershipError(InputError):
    """The members' tariffs or connections rule out this way of sharing. A study skips the run."""


def counted(count: float, noun: str) -> str:
    """Such as "1 row" or "8,760 rows"."""
    return f"{count:,.15g} {noun}{'' if count == 1 else 's'}"


def suggest(word: str, known: Iterable[object], most: int = 12) -> str:
    """A sentence that offers the nearest known name, or else lists the known ones."""
    names = {str(name).casefold(): str(name) for name in known}
    nearest = difflib.get_close_matches(word.casefold(), names, n=1)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    listed = ", ".join(repr(name) for name in list(names.values())[:most])
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return f"Choose from {listed}{more}." if names else "There is none to choose from."
