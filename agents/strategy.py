"""A user's own strategy: a small Python class that decides one store's power, step by step."""

import hashlib
import importlib.util
import math
import sys
import traceback
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from importlib.machinery import ModuleSpec
from numbers import Real
from pathlib import Path
from typing import TypeGuard

from districtsim.scenarios.errors import InputError, suggest
from districtsim.scenarios.reading.paths import read_bytes, resolve


@dataclass(frozen=True, slots=True, kw_only=True)
class Observation:
    """What a store's holder sees at the start of a step."""

    agent: str
    time: datetime
    """The step's start, in local time."""
    hours: float
    """The step's length."""
    load_kw: float
    pv_kw: float
    net_kw: float
    """The account's net power without this store. For a pool's unit, that is the whole pool's."""
    stored_kwh: float
    min_kwh: float
    max_kwh: float
    power_kw: float
    """The store's rating."""
    import_price: float
    """Per kWh. For a unit that trades, both prices are the wholesale price."""
    export_price: float
    voltage_pu: float
    """At the agent's bus in the step before; NaN at first, with no feeder, or if it diverged."""


class Strategy(ABC):
    """Subclass this to control stores under the `rule` scheme. Each agent gets its own instance."""

    @abstractmethod
    def request_kw(self, now: Observation) -> float:
        """The power to ask of the store, positive to charge. The store does what it can."""


def import_strategy(reference: str, folder: Path, place: str) -> type[Strategy]:
    """The class that "file.py:ClassName" names. This runs the file."""
    file, _, name = reference.rpartition(":")
    path = resolve(file, folder).resolve()
    source = read_bytes(path, f"{place}: {file}")
    module_name = f"districtsim_strategy_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    module = importlib.util.module_from_spec(ModuleSpec(module_name, None))
    module.__file__, sys.modules[module_name] = str(path), module
    with users_code(f"{place}: {file}"):
        exec(compile(source, path, "exec"), vars(module))
    classes = {key: item for key, item in vars(module).items() if is_strategy(item)}
    if name not in classes:
        raise InputError(
            f"{place}: {file} has no subclass of districtsim.Strategy called {name!r}. "
            + suggest(name, classes)
        )
    return classes[name]


def is_strategy(item: object) -> TypeGuard[type[Strategy]]:
    """Whether this is a user's strategy class."""
    return isinstance(item, type) and issubclass(item, Strategy) and item is not Strategy


def ask(strategy: Strategy, now: Observation) -> float:
    """The strategy's request, which must be a number."""
    try:
        request_kw = strategy.request_kw(now)
    except Exception as error:
        raise _blame(error, f"The strategy of {now.agent!r}, at {now.time},") from error
    if not isinstance(request_kw, Real) or math.isnan(request_kw):
        raise InputError(
            f"{type(strategy).__name__}.request_kw returned {request_kw!r} for {now.agent!r} at "
            f"{now.time}; it must return a number of kW."
        )
    return float(request_kw)


@contextmanager
def users_code(what: str) -> Iterator[None]:
    """Turn a failure in a user's code into a message that names its line."""
    try:
        yield
    except Exception as error:
        raise _blame(error, what) from error


def _blame(error: Exception, what: str) -> InputError:
    package = str(Path(__file__).parents[1])
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [
        f for f in frames if not f.filename.startswith(package) and "contextlib" not in f.filename
    ]
    line = f" in {Path(theirs[0].filename).name}, line {theirs[0].lineno}" if theirs else ""
    return InputError(f"{what} failed{line}: {type(error).__name__}: {error}. Mend that code.")
