"""The keys of the feeder."""

from pathlib import PurePath
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from districtsim.scenarios.fields import Positive, Section, key_error


def _check_network(network: object) -> object:
    if isinstance(network, PurePath):
        return str(network)
    if (isinstance(network, str) and network) or type(network).__name__ == "pandapowerNet":
        return network
    raise ValueError('it must be a file, a built-in name or "simbench:CODE", in quotes')


class FeederSettings(Section):
    """The feeder and its limits."""

    network: Annotated[Any, PlainValidator(_check_network, json_schema_input_type=str)]
    """A pandapower JSON or xlsx file, a built-in name, or "simbench:CODE"."""
    keep_loads: bool = False
    """Whether the net's own loads, generators and storage stay, at constant power."""
    min_voltage_pu: Annotated[Positive, Field(lt=1.5)] = 0.9
    """The lowest voltage allowed at any bus."""
    max_voltage_pu: Annotated[Positive, Field(le=2)] = 1.1
    """The highest."""
    max_loading_percent: Positive = 100.0
    """The highest loading allowed on any line or transformer."""

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if self.min_voltage_pu >= self.max_voltage_pu:
            problem = f"is {self.min_voltage_pu:g}; it must be below max_voltage_pu"
            raise key_error("min_voltage_pu", f"{problem}, which is {self.max_voltage_pu:g}")
        return self
