"""The keys of a stand-alone storage unit and its ownership."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from districtsim.scenarios.schema.battery import Battery
from districtsim.scenarios.schema.buildings import Bus
from districtsim.scenarios.schema.fields import (
    ClassName,
    Name,
    NotNegative,
    Positive,
    Share,
    key_error,
)
from districtsim.scenarios.schema.schemes import SchemeReference

Model = Literal["private", "pooled", "sliced", "market", "community"]
CostSharing = Literal["shapley", "nucleolus", "marginal_price", "proportional"]


def _check_members(members: object) -> object:
    if members == "all":
        return members
    if isinstance(members, list | tuple) and members and all(isinstance(m, str) for m in members):
        return list(members)
    raise ValueError('it must be "all" or a list of building or group names')


Members = Annotated[
    Any, PlainValidator(_check_members, json_schema_input_type=Literal["all"] | list[str])
]


class Storage(Battery):
    """A stand-alone unit. It takes a battery's keys too."""

    name: Name
    """Its name in the results, and that of its owner's account."""
    bus: Bus | None = None
    """Its bus. By default, the low-voltage busbar of the transformer that feeds its members."""
    ownership: Literal["private", "shared", "market"] = "private"
    """Whose it is. A private unit trades at the wholesale price."""
    sharing: Literal["pooled", "sliced", "community"] = "pooled"
    """How it is shared: on one joint bill, in fixed slices, or as a community's member."""
    members: Members = "all"
    """The buildings or groups that share it or own it, or that may rent from it."""
    slices: dict[str, Share] | None = None
    """Each member's share, which a group splits; by default equal. In a pool, what each owns."""
    sharing_fee_per_kwh: NotNegative = 0.0
    """Paid to the network operator on energy shared in a pool or discharged from a slice."""
    cost_sharing: CostSharing = "shapley"
    """How a pool splits its bill. `proportional` goes by consumption."""
    rent_per_kwh_day: NotNegative | None = None
    """A market unit's rent per kWh of capacity. By default, what pays its operator best."""
    contracted_kw: Positive | None = None
    """The power that a pool's contract allows it to draw, members and unit together."""
    max_import_kw: NotNegative | None = None
    """The most that the unit's own connection may draw."""
    max_export_kw: NotNegative | None = None
    """The most that it may feed in."""
    strategy: ClassName | None = None
    """What it does under `rule`: self-consumption if shared, `price_threshold` when it trades."""
    scheme: SchemeReference | None = None
    """Its own scheme. By default, `coordination.scheme`. A slice follows its holder's."""
    agent: ClassName | None = None
    """Your own subclass of `districtsim.Agent`, as "file.py:ClassName"."""
    agent_options: dict[str, Any] = Field(default_factory=dict)
    """The keywords with which that agent is made."""

    @property
    def model(self) -> Model:
        """The ownership, with the kinds of sharing told apart."""
        return self.sharing if self.ownership == "shared" else self.ownership

    @model_validator(mode="after")
    def _fits_its_ownership(self) -> Self:
        if self.slices is not None and self.ownership != "shared":
            raise key_error("slices", 'needs ownership = "shared"')
        if (
            self.model in ("pooled", "community")
            and self.slices is not None
            and sum(self.slices.values()) < 1 - 1e-9
        ):
            whose = "a pool" if self.model == "pooled" else "a community's unit"
            raise key_error("slices", f"of {whose} say who owns it, so they must add up to 1")
        if self.slices is not None and (total := sum(self.slices.values())) > 1 + 1e-9:
            problem = f"add up to {100 * total:.10g} % of the unit; they must add up to at most 1"
            raise key_error("slices", problem)
        if self.rent_per_kwh_day is not None and self.model != "market":
            raise key_error("rent_per_kwh_day", 'needs ownership = "market"')
        return self
