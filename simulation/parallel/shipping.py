"""A scenario with all its inputs: packed for another machine, or as a fingerprint."""

import hashlib
import inspect
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from districtsim.scenarios.loading import as_table
from districtsim.scenarios.opendss.script import companions
from districtsim.scenarios.readers.paths import read_bytes, resolve
from districtsim.scenarios.saving import map_inputs
from districtsim.scenarios.schema.scenario import Origin, Scenario, origin, validate
from districtsim.simulation.parallel.serialising import deserialise, serialise


class Parcel(NamedTuple):
    """A scenario's pickled table, and the files that it names. It goes only to our own workers."""

    label: str
    table: bytes
    files: dict[str, bytes]


def pack(scenario: Scenario, without: Collection[str] = ()) -> Parcel:
    """The scenario with its data and classes, except the data under the keys in `without`."""
    label, folder = origin(scenario)
    names: dict[Path, str] = {}
    beside: dict[str, bytes] = {}
    classes = []
    if scenario.coordination.forecast_history is not None:
        # Each worker reads the history for itself.
        without = set(without) - {"load", "pv", "table", "tariff", "weather"}

    def ship(keys: tuple[str, ...], given: Any) -> Any:
        # Each worker reads a rate file again, to learn which parts the bills have.
        if any(key in without for key in keys) and keys[-1] != "urdb":
            return given if isinstance(given, str) else "left-behind"
        if isinstance(given, type):
            classes.append(given)
        if (path := _file(given, folder)) is None:
            return given
        name = names.setdefault(path, f"{len(names)}/{path.name}")
        if keys[-1] == "network":
            home = name.partition("/")[0]
            beside.update({f"{home}/{other}": data for other, data in companions(path).items()})
        return name

    table = map_inputs(as_table(scenario, given_only=True), ship)
    pickled = serialise(table, users_classes=classes)
    files = {name: read_bytes(path, f"{label}: {path.name}") for path, name in names.items()}
    return Parcel(label, pickled, files | beside)


def unpack(parcel: Parcel, scratch: Path) -> Scenario:
    """The packed scenario, with its files written into a folder that must outlast its use."""
    for name, content in parcel.files.items():
        (scratch / name).parent.mkdir(parents=True, exist_ok=True)
        (scratch / name).write_bytes(content)
    return validate(deserialise(parcel.table), Origin(parcel.label, scratch))


def fingerprint(scenario: Scenario) -> str:
    """A digest of the settings and of the data's content, wherever its files lie."""
    folder = origin(scenario).folder
    digests: dict[object, str] = {}

    def digest(keys: tuple[str, ...], given: Any) -> str:
        key = given if isinstance(given, str) else id(given)
        if key not in digests:
            path = _file(given, folder)
            digests[key] = _digest(path or given)
            if path and keys[-1] == "network":
                digests[key] += "".join(map(_digest, companions(path).values()))
        return digests[key]

    return _digest(repr(map_inputs(as_table(scenario), digest)))


def _file(given: Any, folder: Path) -> Path | None:
    path = resolve(given, folder) if isinstance(given, str) else None
    try:
        return path.resolve() if path is not None and path.is_file() else None
    except OSError:
        return None


def _digest(data: Any) -> str:
    if isinstance(data, Path):
        try:
            with data.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        except OSError:
            return "unreadable"
    if isinstance(data, type):
        try:
            data = inspect.getsource(data)
        except (OSError, TypeError):
            data = data.__qualname__
    elif isinstance(data, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(data)
        # Any other object's text would hold its address, which differs from process to process.
        cells = [c.map(_plain) if c.dtype == object else c for _, c in frame.items()]
        rows = pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(cells)), frame.index))
        content = hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()
        data = content, list(frame.columns), str(frame.index.dtype), list(map(str, frame.dtypes))
    elif isinstance(data, dict):
        kept = [key for key in data if not str(key).startswith(("_", "res_"))]
        data = [(key, _digest(data[key])) for key in kept if not _is_empty(data[key])]
    return hashlib.sha256(repr(data).encode()).hexdigest()


def _plain(cell: object) -> str:
    return type(cell).__name__ if " at 0x" in (text := repr(cell)) else text


def _is_empty(item: object) -> bool:
    return isinstance(item, pd.DataFrame) and item.empty
