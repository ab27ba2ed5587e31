"""A file as a table."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from districtsim.scenarios.arrays import Ints
from districtsim.scenarios.errors import InputError
from districtsim.scenarios.reading.paths import read_bytes, resolve
from districtsim.scenarios.reading.text import decode


@dataclass
class Table:
    """Rows under headings, and the line of the file that each came from."""

    frame: pd.DataFrame
    lines: Ints
    path: Path | None


def read_table(file: Any, folder: Path, place: str) -> Table:
    """Read a file, or take a DataFrame or Series. `place` starts each message."""
    if not isinstance(file, str):
        frame = pd.DataFrame(file)
        frame = frame.reset_index(drop=not isinstance(frame.index, pd.DatetimeIndex))
        return Table(frame.rename(columns=str), np.arange(len(frame)) + 1, None)
    path = resolve(file, folder)
    data = read_bytes(path, f"{place}: {path.name}")
    try:
        if data.startswith(b"PAR1"):
            frame = read_table(pd.read_parquet(io.BytesIO(data)), folder, place).frame
        else:
            frame = pd.read_csv(io.StringIO(decode(data, f"{place}: {path.name}")))
    except ValueError as error:
        raise InputError(f"{place}: {path.name} is not a table: {error}") from None
    return Table(frame, np.arange(len(frame)) + 2, path)
