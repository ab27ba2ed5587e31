"""The keys of a device that a user describes in Python."""

import dataclasses
import math
import re
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from districtsim.scenarios.schema.devices import GroupDevice
from districtsim.scenarios.schema.fields import ClassName, key_error
from districtsim.scenarios.schema.series import PlainSeries

WORD = r"[a-z][a-z0-9_]{0,63}"


def _check_word(name: str) -> str:
    if not re.fullmatch(WORD, name):
        raise ValueError('it must be small letters, digits and underscores, such as "cold_store"')
    return name


Word = Annotated[str, AfterValidator(_check_word)]


def _plain(key: str, value: object) -> object:
    """A parameter as TOML holds it, so that the saved scenario makes the same device."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(key, item) for item in value]
    if isinstance(value, int | str) or (isinstance(value, float) and not math.isnan(value)):
        return value
    raise key_error(
        key,
        f"holds {repr(value)[:40].splitlines()[0]}; a parameter must be a number, text, true, "
        "false or a list of those. Give what changes over time under `series`",
    )


def _is_instance(value: object) -> bool:
    return not isinstance(value, type) and callable(getattr(value, "store", None))


def _take_apart(entry: object) -> object:
    """An instance of a dataclass stands for its class and its parameters."""
    table = {"device": entry} if isinstance(entry, str | type) or _is_instance(entry) else entry
    if not isinstance(table, dict) or not _is_instance(device := table.get("device")):
        return table
    if not dataclasses.is_dataclass(device):
        problem = 'is an instance, but of no dataclass. Give { "device": the class, ...parameters }'
        raise key_error("device", problem)
    values = {field: getattr(device, field.name) for field in dataclasses.fields(device)}
    given = {
        field.name: value
        for field, value in values.items()
        if field.init and value is not field.default
    }
    return given | table | {"device": type(device)}


class OwnDevice(GroupDevice):
    """A subclass of `districtsim.Device`. Any further key is one of the class's parameters."""

    model_config = ConfigDict(extra="allow")

    device: ClassName
    """"file.py:ClassName", the name of an installed device or, in Python, the class."""
    name: Word | None = None
    """Its name in results and services. By default its class's: "cold_store" for ColdStore."""
    series: dict[Word, PlainSeries] = Field(default_factory=dict)
    """The series that it reads, by name. One that ends in _kw, _c or _per_kwh has that unit."""

    @property
    def parameters(self) -> dict[str, Any]:
        """The arguments of the class."""
        return self.model_extra or {}

    @property
    def label(self) -> str:
        """The name that is given, or else the default. No code is run to find it."""
        given = self.device if isinstance(self.device, str) else self.device.__name__
        words = re.findall(r"[A-Z]+(?![a-z])[0-9]*|[A-Z]?[a-z0-9]+", given.rpartition(":")[2])
        return self.name or "_".join(words).lower()

    @model_validator(mode="before")
    @classmethod
    def _can_be_saved(cls, table: object) -> object:
        if not isinstance(table, dict):
            return table
        return {k: v if k in cls.model_fields else _plain(k, v) for k, v in table.items()}

    @model_validator(mode="after")
    def _has_a_name(self) -> Self:
        if isinstance(self.device, str) and self.device.endswith(".py"):
            raise key_error("device", f'must name a class too, as in "{self.device}:ClassName"')
        # The summary lists `stored_value` beside the devices, and an agent its battery.
        if not re.fullmatch(WORD, self.label) or self.label in ("stored_value", "battery"):
            raise key_error("name", f'cannot be {self.label!r}; give one such as "cold_store"')
        return self


OwnDeviceEntry = Annotated[OwnDevice, BeforeValidator(_take_apart)]
