"""The keys of a search for the hosting capacity."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from districtsim.scenarios.schema.devices import ElectricVehicle, HeatPump
from districtsim.scenarios.schema.fields import Count, Name, Section, Share, key_error
from districtsim.scenarios.schema.generation import PvSeries

Technology = Literal["pv", "ev", "heat_pump"]


def _as_names(names: object) -> object:
    return (names,) if isinstance(names, str) else names


class Hosting(Section):
    """What `districtsim hosting` adds to the buildings, and how often it draws who gets it."""

    of: Technology = "pv"
    """What the buildings take up."""
    placements: Annotated[Count, Field(le=100_000)] | None = None
    """How many random orders of uptake are tried. By default 100, or 10 where each needs runs."""
    buildings: (
        Annotated[tuple[Name, ...], BeforeValidator(_as_names), Field(min_length=1)] | None
    ) = None
    """The entries of `[[buildings]]` that take part. By default all."""
    keep_existing: bool = False
    """Whether those that have one keep it, and only further ones count. If not, all start bare."""
    pv: PvSeries | None = None
    """The PV that each gets. By default its entry's own, or else 10 kW of a library profile."""
    ev: ElectricVehicle | None = None
    """The charger that each gets. By default its entry's own, or else one with default keys."""
    heat_pump: HeatPump | None = None
    """The heat pump that each gets, with the same default."""
    max_curtailed_share: Share | None = None
    """A further limit: the most of a transformer's PV energy that may be curtailed in the run."""

    @model_validator(mode="after")
    def _leaves_the_share_to_the_search(self) -> Self:
        for key in ("ev", "heat_pump"):
            if (device := getattr(self, key)) is not None and device.share != 1:
                raise key_error(f"{key}.share", "is what the study searches for; leave it out")
        return self
