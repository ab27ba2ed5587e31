"""A study's tables, written a piece at a time."""

import json
from collections.abc import Callable, Iterable
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from districtsim.simulation.results.table_files import write_csv
from districtsim.studies.runner.jobs import Row

_PIECE_ROWS = 1000


def write_rows(rows: Callable[[], Iterable[Row]], path: Path, first: Iterable[str] = ()) -> None:
    """Write rows whose keys may differ. They are gone through twice, first for the columns."""
    found = dict.fromkeys(first) | {key: None for row in rows() for key in row}
    columns = sorted(found, key=lambda key: key == "warnings")
    scratch = path.with_suffix(".piece")
    write_csv(pd.DataFrame(columns=columns), path)
    header_bytes, remaining = path.stat().st_size, iter(rows())
    with path.open("ab") as file:
        while piece := list(islice(remaining, _PIECE_ROWS)):
            write_csv(pd.DataFrame({key: _column(key, piece) for key in columns}), scratch)
            file.write(scratch.read_bytes()[header_bytes:])
            scratch.unlink()


def _column(key: str, rows: list[Row]) -> "pd.Series[Any]":
    cells = [_cell(key, row.get(key)) for row in rows]
    whole = all(cell is None or (type(cell) is int and abs(cell) < 2**63) for cell in cells)
    return pd.Series(cells, dtype="Int64" if whole else object)


def _cell(key: str, value: Any) -> Any:
    if key == "warnings":
        return " | ".join(value or [])
    if isinstance(value, list | tuple | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    return value
