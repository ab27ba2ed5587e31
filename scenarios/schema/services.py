"""The keys of what stores promise the grid."""

from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from districtsim.core.errors import suggest
from districtsim.scenarios.readers.source import SeriesSource, wrap_frame
from districtsim.scenarios.schema.fields import (
    Duration,
    Moment,
    Name,
    NotNegative,
    Number,
    Positive,
    Section,
    Share,
    key_error,
)
from districtsim.scenarios.schema.primary import Frequency
from districtsim.scenarios.schema.series import PriceSeries, Window
from districtsim.scenarios.schema.storage import Members

Direction = Literal["up", "down", "both"]
Growth = Annotated[NotNegative, Field(lt=1)]


class Activation(Section):
    """One call on a reserve."""

    start: Moment
    """When the call comes, in local time."""
    duration: Duration
    """How long it lasts, from the call."""
    share: Annotated[Number, Field(ge=-1, le=1)] = 1.0
    """The part of the capacity that is called. With direction "both", negative calls down."""


class _Service(Section):
    kind: str
    name: Name | None = None
    """Its name in the results. By default, its product or kind."""
    providers: Members = "all"
    """The buildings, groups or units whose batteries provide it."""


class Arbitrage(_Service):
    """Reports what the stores earn by following their plans or rules. It changes nothing."""

    kind: Literal["arbitrage"]
    """Which service this is."""


class _Promise(_Service):
    windows: tuple[Window, ...] = ()
    """When it is promised. By default, always."""


class PowerService(_Promise):
    """What all promises of active power have in common."""

    devices: tuple[Name, ...] = ()
    """In place of batteries, what provides it: "ev", "heat_pump", "tank", or your own by name."""
    capacity_kw: Positive
    """The power that is promised."""
    price_per_kw_hour: PriceSeries = 0.0
    """Earned for each kW held ready for an hour: a number, a file, or time-of-use periods."""
    price_per_kwh: PriceSeries = 0.0
    """Earned for each kWh delivered, either way, in the same forms."""
    penalty_per_kwh: NotNegative = 0.0
    """Paid for each kWh that is called for and missed."""
    recovery_share: Share = 0.25
    """The most of its rated power that a store uses to win back what calls took."""


class FrequencyResponse(PowerService):
    """Power that follows a measured frequency, second by second."""

    kind: Literal["frequency_response"]
    """Which service this is."""
    product: Literal["fcr", "dynamic_containment", "dynamic_moderation", "dynamic_regulation"] = (
        "fcr"
    )
    """Continental Europe's FCR, or one of Great Britain's dynamic products."""
    frequency: Frequency
    """The record to replay, or "synthetic" for seeded noise like that of a calm 50 Hz grid."""
    direction: Direction = "both"
    """With "up" it answers only low frequency, by discharging; with "down" only high."""
    duration: Duration | None = None
    """Energy is held for this long at full power. By default, the product's."""


class _Called(PowerService):
    activations: tuple[Activation, ...] = ()
    """The calls on it."""
    activation: Annotated[SeriesSource, BeforeValidator(wrap_frame)] | None = None
    """The calls as a series instead: the share of the capacity that is called at each time."""

    @model_validator(mode="after")
    def _is_called_one_way(self) -> Self:
        if self.activations and self.activation is not None:
            raise key_error("activation", "and `activations` are both given; keep one")
        return self


class Reserve(_Called):
    """Power and energy held back until the system operator calls."""

    kind: Literal["reserve"]
    """Which service this is."""
    product: Literal["spinning", "non_spinning", "supplemental", "backup", "afrr", "mfrr"] = (
        "spinning"
    )
    """It sets the response time."""
    direction: Direction = "up"
    """Here "up" is more discharge or less charge; "down" is the reverse."""
    duration: Duration = timedelta(hours=1)
    """Energy is held for this long at full power."""
    response_time: Duration | None = None
    """A call ramps up to its full power in this time. By default, the product's."""


class Capacity(_Called):
    """Firm power for times of system stress. Calls have notice, so they start at full power."""

    kind: Literal["capacity"]
    """Which service this is."""
    duration: Duration = timedelta(hours=4)
    """Energy is held for this long at full power."""


class PeakShaving(PowerService):
    """Discharge whenever the district's import would pass a level."""

    kind: Literal["peak_shaving"]
    """Which service this is."""
    max_import_kw: NotNegative
    """The level, at the external grid, losses included."""
    duration: Duration = timedelta(hours=2)
    """Energy is held for this long at full power."""


class CongestionRelief(PowerService):
    """Power whenever a line or transformer would pass `feeder.max_loading_percent`."""

    kind: Literal["congestion_relief"]
    """Which service this is."""
    direction: Direction = "up"
    """With "up" it discharges against overload by demand; with "down" it charges against PV."""
    duration: Duration = timedelta(hours=2)
    """Energy is held for this long at full power."""
    load_growth_per_year: Growth = 0.02
    """The yearly growth of all loads, for the years of reinforcement deferred."""
    pv_growth_per_year: Growth = 0.0
    """The same for PV."""


class VoltageSupport(_Promise):
    """Reactive power that keeps voltages within the feeder's limits."""

    kind: Literal["voltage_support"]
    """Which service this is."""
    capacity_kvar: Positive
    """The reactive power that is promised, either way."""
    price_per_kvar_hour: PriceSeries = 0.0
    """Earned for each kvar held ready for an hour."""
    price_per_kvarh: PriceSeries = 0.0
    """Earned for each kvarh delivered."""


_KINDS = (
    "arbitrage",
    "peak_shaving",
    "capacity",
    "frequency_response",
    "reserve",
    "voltage_support",
    "congestion_relief",
)


def _kind(service: Any) -> str:
    """Error messages leave out tags in angle brackets."""
    return f"<{dict(service)['kind']}>"


def _check_kind(service: object) -> object:
    if not isinstance(service, dict | _Service):
        raise ValueError("it must be a table of keys")
    kind = dict(service).get("kind")
    if not isinstance(kind, str) or kind not in _KINDS:
        problem = "is missing." if kind is None else f"is {kind!r}, which is not a known service."
        raise key_error("kind", f"{problem} {suggest(str(kind or ''), _KINDS)}")
    return service


AnyService = (
    Arbitrage
    | PeakShaving
    | Capacity
    | FrequencyResponse
    | Reserve
    | VoltageSupport
    | CongestionRelief
)
Service = Annotated[
    Annotated[
        Annotated[Arbitrage, Tag("<arbitrage>")]
        | Annotated[PeakShaving, Tag("<peak_shaving>")]
        | Annotated[Capacity, Tag("<capacity>")]
        | Annotated[FrequencyResponse, Tag("<frequency_response>")]
        | Annotated[Reserve, Tag("<reserve>")]
        | Annotated[VoltageSupport, Tag("<voltage_support>")]
        | Annotated[CongestionRelief, Tag("<congestion_relief>")],
        Discriminator(_kind),
    ],
    BeforeValidator(_check_kind),
]
