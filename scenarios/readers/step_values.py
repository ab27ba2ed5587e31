"""Series that are given as a list or an array, with one value for each step of the run.

They are held as a pandas Series of a special name, so that they are saved, shipped and
fingerprinted like any other data in memory, and are still known for what they are afterwards.
"""

from typing import Any

import numpy as np
import pandas as pd

HEADING = "one value for each step"


def is_array(value: object) -> bool:
    """Whether this is a list, a tuple, a range or an array of one or more dimensions."""
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def as_series(given: Any) -> pd.Series:
    """A copy of the values. Raises `ValueError` unless they are finite numbers in one row."""
    if isinstance(given, np.ndarray) and given.ndim > 1:
        raise ValueError(f"it has the shape {given.shape}, and must have one dimension")
    if isinstance(given, np.ndarray) and given.dtype.kind in "iuf":
        numbers = np.ma.filled(given.astype(float), np.nan)
    else:
        numbers = np.array([_number(item, position) for position, item in enumerate(given)])
    if not len(numbers):
        raise ValueError("it must hold one number for each step")
    if (wrong := np.flatnonzero(~(np.abs(numbers) <= 1e12))).size:
        raise ValueError(
            f"it holds {numbers[wrong[0]]:g} at position {wrong[0]}, and must hold finite numbers "
            "of at most 1e12"
        )
    return pd.Series(numbers, name=HEADING)


def _number(item: object, position: int) -> float:
    if isinstance(item, bool) or not isinstance(item, int | float | np.integer | np.floating):
        raise ValueError(
            f"it holds {repr(item)[:40]} at position {position}, and must hold one number for "
            "each step"
        )
    try:
        return float(item)
    except OverflowError:
        return np.inf
