"""Finding a class that a scenario names: in a file, in an installed package, or given itself."""

import hashlib
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeGuard

from districtsim.core.entry_points import installed
from districtsim.core.errors import InputError, suggest
from districtsim.core.users_code import users_code
from districtsim.scenarios.readers.paths import read_bytes, resolve


def find_class(
    bases: type | tuple[type, ...],
    reference: object,
    folder: Path,
    place: str,
    kind: str,
    built_in: Iterable[str] = (),
) -> type[Any]:
    """The subclass of a public class that `reference` stands for.

    It is the class itself, "file.py:ClassName", or the name of an entry point in the group
    `districtsim.KIND`. The `built_in` names are only offered in the message.
    """
    if not isinstance(reference, str):
        if not extends(reference, bases):
            raise InputError(f"{place} must be a subclass of {_named(bases)}.")
        return reference
    if ":" in reference:
        file, _, name = reference.rpartition(":")
        return import_subclass(bases, file, name, folder, place)
    offered = installed(kind)
    if reference not in offered:
        raise InputError(
            f'{place} is {reference!r}, which is neither built in nor "file.py:ClassName". '
            + suggest(reference, [*built_in, *offered])
        )
    if len(targets := sorted({point.value for point in offered[reference]})) > 1:
        raise InputError(
            f"{place} is {reference!r}, which several installed packages offer: "
            f"{' and '.join(targets)}. Uninstall all but one."
        )
    with users_code(f"{place}: the installed plug-in {reference!r}"):
        found = offered[reference][0].load()
    if not extends(found, bases):
        raise InputError(f"{place}: {targets[0]} must be a subclass of {_named(bases)}.")
    return found


def import_subclass(
    bases: type | tuple[type, ...], file: str, name: str, folder: Path, place: str
) -> type[Any]:
    """Run a user's file, and take from it a subclass of one of the package's public classes."""
    import cloudpickle

    path, where = resolve(file, folder).resolve(), f"{place}: {file}"
    source, digest = read_bytes(path, where), hashlib.sha256(bytes(path)).hexdigest()[:12]
    module = ModuleType(f"districtsim_user_{digest}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    # No other process can import this module, so its code must go into every pickle.
    cloudpickle.register_pickle_by_value(module)
    with users_code(where):
        exec(compile(source, path, "exec"), vars(module))
    classes: dict[str, type] = {k: item for k, item in vars(module).items() if extends(item, bases)}
    if name not in classes:
        raise InputError(
            f"{where} has no subclass of {_named(bases)} called {name!r}. " + suggest(name, classes)
        )
    return classes[name]


def extends(item: object, bases: type | tuple[type, ...]) -> TypeGuard[type[Any]]:
    """Whether this is a subclass of one of the `bases`, and none of them itself."""
    return isinstance(item, type) and issubclass(item, bases) and item not in _all(bases)


def _all(bases: type | tuple[type, ...]) -> tuple[type, ...]:
    return bases if isinstance(bases, tuple) else (bases,)


def _named(bases: type | tuple[type, ...]) -> str:
    return " or ".join(f"districtsim.{base.__name__}" for base in _all(bases))
