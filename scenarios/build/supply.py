"""The voltage of the external grid in each step."""

import numpy as np

from districtsim.core.arrays import Floats
from districtsim.core.clock import Clock
from districtsim.core.errors import InputError
from districtsim.scenarios.readers.series import SeriesReader
from districtsim.scenarios.readers.source import SeriesSource
from districtsim.scenarios.schema.feeder import FeederSettings

_LOWEST_PU, _HIGHEST_PU = 0.5, 1.5


def read_supply_voltage(
    feeder: FeederSettings | None, clock: Clock, reader: SeriesReader, label: str
) -> Floats | None:
    """In pu; None where the net's own voltage holds."""
    if feeder is None or (given := feeder.supply_voltage_pu) is None:
        return None
    place, is_series = f"{label}: feeder.supply_voltage_pu", isinstance(given, SeriesSource)
    if isinstance(given, SeriesSource):
        voltage_pu = reader.read(given, "number", place)
    else:
        voltage_pu = np.full(clock.steps, given)
    if (beyond := ~((voltage_pu >= _LOWEST_PU) & (voltage_pu <= _HIGHEST_PU))).any():
        step = int(beyond.argmax())
        when = f" on {clock.local[step]:%Y-%m-%d %H:%M}" if is_series else ""
        fix = "Set scale to 1 over the rated voltage" if is_series else "Divide it by the rated one"
        raise InputError(
            f"{place} is {voltage_pu[step]:g}{when}; it must be from {_LOWEST_PU:g} to "
            f"{_HIGHEST_PU:g} pu. Is it in volts? {fix}."
        )
    return voltage_pu
