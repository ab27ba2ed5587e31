"""Which files are another program's, and who reads them. Only such a file imports its reader."""

from importlib import import_module
from pathlib import Path

from districtsim.core.errors import InputError, Warn
from districtsim.grid.powerflow.adapter import Net, quietly
from districtsim.scenarios.opendss.script import is_opendss


def format_of(path: Path) -> str | None:
    """The folder here whose `reader.py` reads this file, if any does."""
    if path.suffix.lower() in (".m", ".mat"):
        return "matpower"
    return "opendss" if is_opendss(path) else None


def read_converted(path: Path, start: str, warn: Warn) -> Net:
    """The net of a file that has a format. `start` names the file in every message."""
    reader = import_module(f"{__package__}.{format_of(path)}.reader")
    try:
        with quietly():
            net, notes = reader.read(path)
    except InputError as error:
        raise InputError(f"{start}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # pandapower reports numbers that it cannot use by any exception.
        raise InputError(
            f"{start} cannot be converted ({type(error).__name__}: {str(error)[:200]}). Check that "
            "it solves in the program that it was made for."
        ) from error
    for note in notes:
        warn(f"{start}: {note}")
    return net
