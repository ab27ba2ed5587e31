"""The keys of buildings and groups of them."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    model_validator,
)

from districtsim.core.errors import suggest
from districtsim.scenarios.readers.source import Dialect, File, FileSection, Text
from districtsim.scenarios.schema.battery import BATTERY_NUMBERS, Battery, Spread
from districtsim.scenarios.schema.devices import ElectricVehicle, HeatPump, Tank
from districtsim.scenarios.schema.fields import (
    ClassName,
    Count,
    Duration,
    Efficiency,
    Name,
    NotNegative,
    Number,
    Phase,
    Positive,
    Section,
    Share,
    key_error,
)
from districtsim.scenarios.schema.generation import PvArray, PvSeries, Turbine, WindSeries
from districtsim.scenarios.schema.own_device import OwnDeviceEntry
from districtsim.scenarios.schema.schemes import SchemeReference
from districtsim.scenarios.schema.series import LibraryProfile, PowerSeries
from districtsim.scenarios.schema.tariff import OwnTariff


def _check_bus(bus: object) -> int | str:
    if isinstance(bus, int | np.integer) and not isinstance(bus, bool) and 0 <= bus < 2**63:
        return int(bus)
    if isinstance(bus, str) and bus:
        return bus
    raise ValueError("it must be a bus's pandapower index, or its name in quotes")


Bus = Annotated[Any, PlainValidator(_check_bus, json_schema_input_type=int | str)]


class Variety(Section):
    """How the buildings of a group differ. The draws are uniform, and follow the seed."""

    load: Spread = 0.0
    """Loads are scaled by up to this share either way."""
    pv: Spread = 0.0
    """The same for PV."""
    battery: Spread = 0.0
    """The same for batteries, capacity and power together."""
    shift: Duration | None = None
    """Loads move by whole steps, up to this long either way, wrapping round the run's ends."""
    tilt_deg: Annotated[Number, Field(ge=0, le=90)] = 0.0
    """PV arrays tilt by up to this much more or less, in steps of 5°."""
    azimuth_deg: Annotated[Number, Field(ge=0, le=180)] = 0.0
    """PV arrays turn by up to this much either way, in steps of 5°."""
    pv_share: Share = 1.0
    """The share of the group that has PV."""
    battery_share: Share = 1.0
    """The share that has a battery. Buildings with PV get one first."""
    battery_kwh: dict[str, NotNegative] | None = None
    """Each building's capacity, by its name, with its power in proportion. The others have none."""

    @model_validator(mode="after")
    def _sizes_batteries_once(self) -> Self:
        if self.battery_kwh is not None and (self.battery or self.battery_share < 1):
            raise key_error("battery_kwh", "cannot go with `battery` or `battery_share`; keep one")
        return self


TABLE_KEYS = (
    *("name", "bus", "power_factor", "contracted_kw", "pv.tilt_deg", "pv.azimuth_deg"),
    *("wind.scale", "phase"),
    *(f"{power}.{key}" for power in ("load", "pv") for key in ("scale", "annual_kwh", "peak_kw")),
    *(f"battery.{key}" for key in BATTERY_NUMBERS),
)
CONNECTION_CAPS = "max_import_kw", "max_export_kw"
"""A table sets these only where `columns` names them."""


def _dotted(table: object) -> object:
    """TOML makes a table of `battery.power_kw = …` unless the key is in quotes."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, object] = {}
    for key, item in table.items():
        flat |= {f"{key}.{k}": v for k, v in item.items()} if type(item) is dict else {key: item}
    if unknown := [key for key in flat if key not in TABLE_KEYS + CONNECTION_CAPS]:
        hint = suggest(str(unknown[0]), TABLE_KEYS + CONNECTION_CAPS)
        raise key_error(str(unknown[0]), f"is no key that a table can set. {hint}")
    return flat


class _Listing(FileSection):
    file: File
    """A CSV, xlsx or Parquet file with a row for each building; or a DataFrame."""
    columns: Annotated[dict[str, Text], BeforeValidator(_dotted)] = Field(default_factory=dict)
    """The heading of each key's column, where it is not the key itself: { name = "Address" }."""


class BuildingTable(Dialect, _Listing):
    """A table of buildings. A cell that is not blank replaces its entry's key in its row."""


class Building(Section):
    """A building, or a group of like buildings."""

    name: Name
    """Its name in the results."""
    bus: Bus | None = None
    """Its bus's pandapower index or name. By default, the net's load buses in turn."""
    phase: Phase | None = None
    """One phase, all three, or "rotate": a, b and c in turn. By default, the net's load's phase."""
    count: Count = 1
    """More than 1 makes a group, named NAME-1, NAME-2 and so on."""
    table: BuildingTable | None = None
    """Makes a group with a building for each row. In a series, "{heading}" stands for its cell."""
    from_simbench: bool = False
    """Makes a group of a SimBench feeder's own loads and generators, with their profiles."""
    power_factor: Efficiency = 1.0
    """Of the load, which is inductive."""
    load: PowerSeries = 0.0
    """Its consumption: a number in kW, a file or a library profile."""
    pv: PvSeries = 0.0
    """The PV output that is available, in the same forms; or an array under the weather."""
    pv_phase: Phase | None = None
    """The phase that its PV and wind feed into. By default, the building's."""
    wind: WindSeries | None = None
    """Wind power: a number in kW, a file or a turbine. It counts as PV, in bills and results."""
    curtailable: bool = True
    """Whether plans may turn its PV down."""
    battery: Battery | None = None
    """Its private battery."""
    ev: ElectricVehicle | None = None
    """Its charger, and the cars that stay at it."""
    heat_pump: HeatPump | None = None
    """Its heat pump, with the thermal mass of its rooms."""
    tanks: tuple[Tank, ...] = ()
    """Its hot-water and latent-heat tanks."""
    devices: tuple[OwnDeviceEntry, ...] = ()
    """Its devices of your own, such as a cold store or an electrolyser."""
    contracted_kw: Positive | None = None
    """The power that its contract allows it to draw."""
    max_import_kw: NotNegative | None = None
    """The most that its connection may draw. Stores and flexible loads give way."""
    max_export_kw: NotNegative | None = None
    """The most that its connection may feed in. Stores give way, and then PV is curtailed."""
    tariff: OwnTariff | None = None
    """Its own keys of `[tariff]`, which gives the rest."""
    strategy: ClassName | None = None
    """What its stores do under the `rule` scheme. By default, `control.strategy`."""
    scheme: SchemeReference | None = None
    """Its own scheme. By default, `coordination.scheme`."""
    scheme_share: Share = 1.0
    """The share of the group that takes part in its scheme. The seed decides who does."""
    other_scheme: Literal["decentralized", "rule"] = "decentralized"
    """What the rest of the group does."""
    agent: ClassName | None = None
    """Your own subclass of `districtsim.Agent`, as "file.py:ClassName"."""
    agent_options: dict[str, Any] = Field(default_factory=dict)
    """The keywords with which each such agent is made."""
    bidder: ClassName | None = None
    """How it bids in its community's auction. By default, that community's `auction.bidder`."""
    variety: Variety = Variety()
    """How the buildings of a group differ."""

    @property
    def generation_is_rated(self) -> bool:
        """Whether the scale of its PV and wind is their rating, which a run may never reach."""
        pv_is = isinstance(self.pv, LibraryProfile | PvArray)
        if self.wind is None:
            return pv_is
        return isinstance(self.wind, Turbine) and (
            pv_is or (self.pv == 0 and not self.from_simbench)
        )

    @model_validator(mode="after")
    def _turns_only_arrays(self) -> Self:
        for key in () if isinstance(self.pv, PvArray) else ("tilt_deg", "azimuth_deg"):
            if getattr(self.variety, key):
                problem = "needs an array to turn, such as pv = { peak_kw = 5, tilt_deg = 30 }"
                raise key_error(f"variety.{key}", problem)
        return self

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.table is not None and self.count != 1:
            raise key_error("count", "cannot go with `table`, whose rows count the buildings")
        if self.from_simbench:
            for key, unset in {"count": 1, "table": None, "bus": None, "load": 0, "pv": 0}.items():
                if getattr(self, key) != unset:
                    raise key_error(key, "cannot go with from_simbench; leave one of them out")
        return self
