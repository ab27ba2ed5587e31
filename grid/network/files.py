"""Read a feeder from a file, a built-in name or a net in memory."""

import copy
import json
import re
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

from districtsim.core.errors import InputError, Warn, suggest
from districtsim.core.garbage import collection_paused
from districtsim.grid.network.blank_tables import without_blank_tables
from districtsim.grid.network.builtin import NETWORKS, builtin_network, simbench_network
from districtsim.grid.network.formats.readers import format_of, read_converted
from districtsim.grid.network.prepare import controllers_ignored
from districtsim.grid.network.screening import UNUSED, Refused, Screen
from districtsim.grid.powerflow.adapter import Net, quietly
from districtsim.scenarios.build.simbench_data import SIMBENCH
from districtsim.scenarios.readers.paths import resolve

MOST_FILE_BYTES = 500 * 2**20
MOST_UNPACKED_BYTES = 1000 * 2**20

_SAVE = "Save the net with pandapower.to_json"
_PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
_FEEDER_MARKS = ("pandapowerNet", "OPF_converged", "vn_kv")
# The columns of a workbook that pandapower decodes as objects.
_OBJECT_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic", "geo")


def load_network(source: str | Net, folder: Path, seed: int, place: str, warn: Warn) -> Net:
    """A net of the caller's own. A path is relative to `folder`; `place` starts every message."""
    with collection_paused():
        import pandapower  # noqa: F401
    if not isinstance(source, str | Path):
        return _copy_net(source, place)
    name = str(source).strip()
    with quietly():
        if name in NETWORKS:
            return builtin_network(name, seed)
        if name.startswith(SIMBENCH):
            return simbench_network(name.removeprefix(SIMBENCH).strip(), place)
        return read_network(_find_file(name, folder, place), place, warn)


def read_network(path: Path, place: str, warn: Warn) -> Net:
    """The net in a file. One of pandapower's own is screened before pandapower sees it."""
    screen, start = Screen(), f"{place}: {path.name}"
    if place in (path.name, str(path)):
        start = place
    if format_of(path):
        return read_converted(path, start, warn)
    if path.suffix.lower() in _PICKLE_SUFFIXES:
        raise InputError(f"{start} is a pickle, which can run any code when opened. {_SAVE}.")
    try:
        if path.stat().st_size > MOST_FILE_BYTES:
            raise Refused(f"is larger than the limit of {MOST_FILE_BYTES // 2**20} MB")
        with quietly():
            net = _read_xlsx(path, screen) if _is_zip(path) else _read_json(path, screen)
    except Refused as error:
        raise InputError(f"{start} {error}. {_SAVE}, with the feeder's own tables only.") from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{start} is not valid JSON (line {error.lineno}, column {error.colno}: "
            f"{error.msg}). {_SAVE}."
        ) from None
    except OSError as error:
        raise InputError(f"{start} cannot be read: {error.strerror or error}.") from None
    except MemoryError:
        raise
    except Exception as error:  # pandapower reports a faulty file by any type of exception.
        if "is newer than" in str(error):
            raise InputError(
                f"{start} was saved by a newer pandapower than the one installed. Run "
                "`pip install --upgrade pandapower`, or save it with the older version."
            ) from None
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        raise InputError(
            f"{start} cannot be read as a pandapower net ({cause}). {_SAVE}."
        ) from None
    if screen.controllers:
        warn(f"{place}: {controllers_ignored(screen.controllers)}")
    return net


def is_feeder_file(path: Path) -> bool:
    """Whether a file looks like a feeder, judged without loading it."""
    if format_of(path):
        return True
    try:
        if _is_zip(path):
            with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as workbook:
                sheets = workbook.read(2**20)
            return b'name="bus"' in sheets and b'name="parameters"' in sheets
        with path.open("rb") as file:
            head = _decode(file.read(2**20)).lstrip()
    except (OSError, KeyError, zipfile.BadZipFile, RuntimeError, EOFError, zlib.error):
        return False
    return head.startswith(("{", '"{')) and any(mark in head for mark in _FEEDER_MARKS)


def _copy_net(source: object, place: str) -> Net:
    import pandapower

    if not isinstance(source, pandapower.pandapowerNet):
        raise InputError(
            f"{place} is of type {type(source).__name__}; give a file, a built-in name or a "
            "pandapower net."
        )
    return copy.deepcopy(source)


def _find_file(name: str, folder: Path, place: str) -> Path:
    path = resolve(name, folder)
    with suppress(OSError):
        if path.is_file():
            return path
    if not path.suffix and not re.search(r"[/\\]", name):
        raise InputError(
            f"{place}: {name!r} is neither a file nor a built-in net. {suggest(name, NETWORKS)}"
        )
    raise InputError(
        f"{place}: there is no file {str(path)!r}. A path is relative to the scenario file."
    )


def _is_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def _decode(data: bytes) -> str:
    encoding = json.detect_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")


def _read_json(path: Path, screen: Screen) -> Net:
    import pandapower

    text = _decode(path.read_bytes())
    if text.lstrip().startswith('"'):
        text = json.loads(text)
    return _converted(pandapower.from_json_string(without_blank_tables(screen.text(text))))


def _read_xlsx(path: Path, screen: Screen) -> Net:
    import pandas as pd
    from pandapower.file_io import _from_excel_old
    from pandapower.io_utils import from_dict_of_dfs

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise Refused(f"unpacks to more than the limit of {MOST_UNPACKED_BYTES // 2**20} MB")
    sheets = pd.read_excel(path, sheet_name=None, index_col=0, engine="openpyxl")
    if not {"bus", "parameters"} <= set(sheets):
        raise Refused("is not a pandapower workbook: it needs the sheets bus and parameters")
    screen.controllers = len(sheets.get("controller", ()))
    sheets = {name: sheet for name, sheet in sheets.items() if name not in UNUSED}
    for sheet in sheets.values():
        for column in sheet.columns.intersection(_OBJECT_COLUMNS):
            sheet[column] = sheet[column].map(screen.text, na_action="ignore")
    is_old = "parameter" in sheets["parameters"]
    return _converted(_from_excel_old(sheets) if is_old else from_dict_of_dfs(sheets))


def _converted(net: object) -> Net:
    import pandapower

    if not isinstance(net, pandapower.pandapowerNet):
        raise Refused("holds no pandapower net")
    pandapower.convert_format(net)
    return net
