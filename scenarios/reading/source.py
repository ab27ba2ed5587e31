"""How a scenario names a series."""

from pathlib import PurePath
from typing import Annotated, Any

import pandas as pd
from pydantic import AfterValidator

from districtsim.scenarios.fields import Duration, Moment, Section, Timezone


def _check_file(value: object) -> object:
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, pd.DataFrame | pd.Series) or (isinstance(value, str) and value.strip()):
        return value
    raise ValueError("it must be the path of a file, or a pandas DataFrame or Series")


File = Annotated[Any, AfterValidator(_check_file)]


class SeriesSource(Section):
    """One column of a table, as a series in time."""

    file: File
    """A CSV, TSV, xlsx, Parquet or EPW file, from the scenario's folder; or a DataFrame."""
    column: str | None = None
    """The column's heading. It is needed where several columns hold numbers."""
    unit: str | None = None
    """Such as kW, kWh (energy per row) or EUR/MWh. By default, the unit in the heading."""
    scale: float = 1.0
    """A factor on every value."""
    offset: float = 0.0
    """Added after `scale`, in the scenario's unit: a grid fee per kWh on a spot price, say."""
    start: Moment | None = None
    """The local time at which a file without dates begins. By default, the run's start."""
    step: Duration | None = None
    """The time that one row covers. By default from the stamps, or else the run's step."""
    timezone: Timezone | None = None
    """The zone of stamps that carry no offset. By default the file's own, or else the run's."""
