"""The keys of the feeder."""

from numbers import Integral
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from districtsim.scenarios.schema.fields import Positive, Section, key_error


def _check_network(network: object) -> object:
    if isinstance(network, PurePath):
        return str(network)
    if (isinstance(network, str) and network) or type(network).__name__ == "pandapowerNet":
        return network
    raise ValueError('it must be a file, a built-in name or "simbench:CODE", in quotes')


def _check_copies(copies: object) -> object:
    if isinstance(copies, Integral) and not isinstance(copies, bool) and int(copies) >= 1:
        return int(copies)
    if isinstance(copies, str) and copies == "fit":
        return copies
    raise ValueError('it must be a whole number from 1 up, or "fit"')


Network = Annotated[Any, PlainValidator(_check_network, json_schema_input_type=str)]
Copies = Annotated[Any, PlainValidator(_check_copies, json_schema_input_type=int | Literal["fit"])]


class Upstream(Section):
    """A medium-voltage net, whose loads the feeder's copies replace in turn."""

    network: Network
    """In the same forms as `feeder.network`."""


class FeederSettings(Section):
    """The feeder and its limits."""

    network: Network
    """A pandapower JSON or xlsx file, a built-in name, or "simbench:CODE"."""
    copies: Copies | None = None
    """A number, or "fit": as many as the buildings fill. By default 1, or 1 per upstream load."""
    upstream: Upstream | None = None
    """The net above the copies. Without it, each copy has its own external grid."""
    phases: Literal[1, 3] = 1
    """3 solves each phase, for buildings and devices that sit on one. 1 is a balanced run."""
    keep_loads: bool = False
    """Whether the net's own loads, generators and storage stay, as they were saved."""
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
