"""Calling a user's code: its failures and its wrong answers become one clear message."""

import inspect
import sysconfig
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from types import TracebackType
from typing import TypeVar

import numpy as np

from districtsim.core.arrays import Floats
from districtsim.core.errors import InputError

Made = TypeVar("Made")

LARGEST = 1e12
_PACKAGE = Path(__file__).parents[1]
_MOST_FRAMES = 12


class UsersCodeError(InputError):
    """A failure in a user's code. Its message already names the file and the line."""


@contextmanager
def users_code(what: str) -> Iterator[None]:
    """Turn a failure in a user's code into a message. `what` names the agent and the time."""
    try:
        yield
    except UsersCodeError:
        raise
    except Exception as error:
        raise blame(error, what) from error


@contextmanager
def in_second_run(purpose: str) -> Iterator[None]:
    """Say so where a user's code fails on a district that the user never wrote down."""
    try:
        yield
    except UsersCodeError as error:
        error.args = (
            f"{error}\nThat was in the second run for the {purpose}. Such a run may have no "
            "storage, no PV or no community, and your code must work there too.",
        )
        raise


def blame(error: Exception, what: str) -> UsersCodeError:
    """The error to raise for this failure. The failure loses the frames that lead to the user's."""
    error.__traceback__ = _from_users_frame(error.__traceback__)
    frames = _users_frames(error)
    line = f" in {Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else ""
    if isinstance(error, MemoryError):
        return UsersCodeError(
            f"{what} ran out of memory{line}. Make that code hold less data, take fewer "
            "buildings, or use a machine with more memory."
        )
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    message = f"{what} failed{line}: {cause.rstrip('.')}. Correct that line, and run again."
    if frames:
        calls = "".join(traceback.format_list(frames[-_MOST_FRAMES:])).rstrip()
        message += f"\nThe calls in your code, the most recent last:\n{calls}"
    return UsersCodeError(message)


def _from_users_frame(link: TracebackType | None) -> TracebackType | None:
    def is_ours(path: Path) -> bool:
        return path.is_relative_to(_PACKAGE) or "contextlib" in path.name

    while link is not None and is_ours(Path(link.tb_frame.f_code.co_filename)):
        link = link.tb_next
    return link


def _users_frames(error: Exception) -> list[traceback.FrameSummary]:
    """The frames outside this package and its libraries. An installed plug-in is the user's."""
    frames = traceback.extract_tb(error.__traceback__)
    if not frames:
        return []
    roots = [Path(sysconfig.get_path(name)) for name in ("purelib", "platlib", "stdlib")]

    def library(frame: traceback.FrameSummary) -> str | None:
        path = Path(frame.filename)
        if path.is_relative_to(_PACKAGE):
            return "districtsim"
        return next((path.relative_to(r).parts[0] for r in roots if path.is_relative_to(r)), None)

    # Compiled libraries name source files that are not there.
    found = [f for f in frames if f.line or f.filename == frames[0].filename]
    return [frame for frame in found if library(frame) in (None, library(frames[0]))]


def wrong_answer(function: Callable[..., object], what: str, fault: str) -> UsersCodeError:
    """The error for an answer that cannot be used. `fault` says what came, and what must."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    place = f" ({Path(code.co_filename).name}, line {code.co_firstlineno})" if code else ""
    name = getattr(function, "__qualname__", "The function").rpartition("<locals>.")[2]
    return UsersCodeError(f"{name}{place}, {what}, {fault}")


def checked_numbers(
    values: object, shape: tuple[int, ...], name: str, infinite: bool = False
) -> Floats:
    """An argument that a user passed, as finite numbers, spread to this shape."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} is {repr(values)[:60]}; it must hold numbers")
    # NumPy would also spread a column of one, which is more often a mistake than meant.
    if array.shape != shape[len(shape) - array.ndim :] or array.ndim > len(shape):
        shapes = " or ".join(str(shape[first:]) for first in reversed(range(len(shape))))
        wanted = f"one number, or have the shape {shapes}" if shape else "one number"
        raise InputError(f"{name} has the shape {array.shape}; it must be {wanted}")
    wrong = np.isnan(array) if infinite else ~(np.abs(array) <= LARGEST)
    if wrong.any():
        at = f" at {np.argwhere(wrong)[0].tolist()}" if array.ndim else ""
        kind = "not be NaN" if infinite else "be finite"
        raise InputError(f"{name} is {array[wrong].flat[0]}{at}; it must {kind}")
    return np.broadcast_to(array.astype(float), shape)


def instance_of(users_class: type[Made], options: Mapping[str, object], key: str) -> Made:
    """An instance of a user's class. `key` is where the scenario gives its keywords."""
    check_options(users_class, options, key)
    with users_code(f"{users_class.__name__}()"):
        return users_class(**deepcopy(options))


def check_options(
    users_class: type, options: Mapping[str, object], key: str, *given: object
) -> None:
    """Refuse keywords that do not fit a class, which is also `given` some arguments."""
    name = users_class.__name__
    if lacking := sorted(getattr(users_class, "__abstractmethods__", ())):
        raise InputError(f"The class {name} must define {' and '.join(lacking)}.")
    try:
        inspect.signature(users_class).bind(*given, **options)
    except TypeError as error:
        raise InputError(f"{key} does not fit {name}.__init__: {error}. Change either.") from None
