"""The keys of primary control: what inverters do by themselves, with no communication."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, PlainValidator, Tag, model_validator

from districtsim.scenarios.readers.source import SeriesSource, wrap_frame
from districtsim.scenarios.readers.step_values import is_array
from districtsim.scenarios.schema.fields import Moment, NotNegative, Positive, Section, key_error


class FrequencyRecord(SeriesSource):
    """A measured frequency, replayed second by second. It takes a series' keys too."""

    at: Moment | None = None
    """The local time in the run at which the record begins. By default, its own stamps say."""
    repeat: bool = False
    """Whether it loops to fill the run. If not, the frequency outside it is nominal."""


def _wrap_record(value: object) -> object:
    if is_array(value):
        raise ValueError("one value for each step is too few here; give a file or a pandas Series")
    return {"file": value} if isinstance(value, str) and value != "synthetic" else wrap_frame(value)


def _is_point(point: object) -> bool:
    return (
        isinstance(point, list | tuple)
        and len(point) == 2
        and all(isinstance(v, int | float) and not isinstance(v, bool) for v in point)
    )


def _check_curve(curve: object, least: float) -> object:
    if isinstance(curve, str) and curve in ("ieee1547", "off"):
        return curve
    if not (isinstance(curve, list | tuple) and len(curve) > 1 and all(map(_is_point, curve))):
        raise ValueError(
            'it must be "ieee1547", "off", or two or more points as [[voltage_pu, share], ...]'
        )
    if not all(0.5 <= voltage_pu <= 1.5 for voltage_pu, _ in curve):
        raise ValueError("each point's first number is a voltage in pu, from 0.5 to 1.5")
    if not all(least <= share <= 1 for _, share in curve):
        raise ValueError(f"each point's second number is a share of the rating, {least:g} to 1")
    for before, after in pairwise(curve):
        if after[0] <= before[0]:
            raise ValueError(f"the voltages must rise, but {after[0]:g} follows {before[0]:g}")
        if after[1] > before[1]:
            raise ValueError(
                f"the curve rises between {before[0]:g} and {after[0]:g} pu, which would push the "
                "voltage further off; shares must fall or stay level, and injection is positive"
            )
    return [[float(voltage_pu), float(share)] for voltage_pu, share in curve]


_CURVE = Literal["ieee1547", "off"] | list[tuple[float, float]]
VoltVar = Annotated[
    Any, PlainValidator(lambda curve: _check_curve(curve, -1), json_schema_input_type=_CURVE)
]
VoltWatt = Annotated[
    Any, PlainValidator(lambda curve: _check_curve(curve, 0), json_schema_input_type=_CURVE)
]
Frequency = Annotated[
    Annotated[
        Annotated[Literal["synthetic"], Tag("<name>")] | Annotated[FrequencyRecord, Tag("<file>")],
        Discriminator(lambda value: "<name>" if isinstance(value, str) else "<file>"),
    ],
    BeforeValidator(_wrap_record),
]


class PrimaryControl(Section):
    """Droop on the voltage and on the frequency. All of it is off by default."""

    volt_var: VoltVar = "off"
    """The preset "ieee1547", or points [voltage in pu, kvar injected over the rated kVA]."""
    volt_watt: VoltWatt = "off"
    """The preset "ieee1547", or points [voltage in pu, most kW generated over the rated kW]."""
    inverters: Literal["all", "pv", "storage"] = "all"
    """Which inverters follow the two curves."""
    pv_inverter_kva: dict[str, Positive] | None = None
    """PV inverter ratings by building or group name. By default, each one's peak PV power."""
    frequency: Frequency | None = None
    """The record that frequency droop and inertia answer. By default, the first service's."""
    frequency_droop_percent: Annotated[Positive, Field(ge=0.1, le=100)] | None = None
    """The change of frequency, beyond the dead band, that moves a store by its rated power."""
    frequency_dead_band_hz: Annotated[NotNegative, Field(le=2)] = 0.036
    """Frequency droop ignores deviations up to this, either way."""
    virtual_inertia_s: Annotated[NotNegative, Field(le=100)] = 0.0
    """The inertia constant H that each store emulates, on its rated power."""

    @property
    def follows_voltage(self) -> bool:
        """Whether any inverter has a curve."""
        return bool(self.volt_var != "off" or self.volt_watt != "off")

    @property
    def follows_frequency(self) -> bool:
        """Whether the stores have frequency droop or inertia."""
        return self.frequency_droop_percent is not None or self.virtual_inertia_s > 0

    @model_validator(mode="after")
    def _uses_its_record(self) -> Self:
        if self.frequency is not None and not self.follows_frequency:
            problem = "has nothing to answer it; add frequency_droop_percent or virtual_inertia_s"
            raise key_error("frequency", problem)
        return self
