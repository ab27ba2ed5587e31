"""The keys of an energy community."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Tag, model_validator

from districtsim.scenarios.schema.auction import Auction
from districtsim.scenarios.schema.fields import (
    ClassName,
    Name,
    NotNegative,
    Number,
    Section,
    Share,
    key_error,
    or_registered,
)
from districtsim.scenarios.schema.series import PlainSeries, PriceSeries
from districtsim.scenarios.schema.storage import Members

RuleName = Annotated[
    Literal["mid_market", "supply_demand_ratio", "auction"], or_registered("trading rule")
]


class IndexedIncentive(Section):
    """An incentive that rises as `tariff.wholesale_price` falls."""

    base: NotNegative
    """Earned on each kWh shared, whatever the wholesale price."""
    strike_price: Number
    """The premium on top is this price per kWh less the wholesale price, and never below 0."""
    max_premium: NotNegative
    """The most that the premium can be."""


def _price_form(value: object) -> str:
    return "<rule>" if isinstance(value, str) else "<series>"


def _incentive_form(value: object) -> str:
    keys = dict(value) if isinstance(value, dict | Section) else {}
    return "<indexed>" if keys.keys() & IndexedIncentive.model_fields else "<series>"


def _check_shares(shares: Any) -> Any:
    if isinstance(shares, dict) and not shares:
        raise ValueError("it must name at least one member; leave it out for equal shares")
    return shares


_AsSeries = Annotated[PriceSeries, Tag("<series>")]
InternalPrice = Annotated[
    Annotated[RuleName, Tag("<rule>")] | _AsSeries, Discriminator(_price_form)
]
Incentive = Annotated[
    Annotated[IndexedIncentive, Tag("<indexed>")] | _AsSeries, Discriminator(_incentive_form)
]


class Community(Section):
    """An energy community. Its members share energy, and keep their own meters and tariffs."""

    name: Name
    """Its name in the results."""
    members: Members = "all"
    """Its buildings and groups, and any storage unit with `sharing = "community"`."""
    allocation: ClassName = "pro_rata"
    """Who gets the surplus: "pro_rata" to demand, "static" by `shares`, or "file.py:ClassName"."""
    shares: Annotated[dict[str, PlainSeries] | None, BeforeValidator(_check_shares)] = None
    """Each member's static key, as a number or a series, which a group splits; by default equal."""
    price: InternalPrice = "mid_market"
    """What buyers pay sellers for each kWh: a rule, a number, a file or time-of-use periods."""
    auction: Auction = Auction()
    """The settings of `price = "auction"`."""
    vat_on_price: bool = True
    """Whether buyers pay their tariff's `vat` on that price."""
    sharing_fee_per_kwh: NotNegative = 0.0
    """Paid by the buyer on each kWh shared, to someone outside the community. No VAT is added."""
    network_fee_reduction: Share = 0.0
    """The share of `network_fee_per_kwh` that shared energy is spared."""
    levy_reduction: Share = 0.0
    """The share of `levies_per_kwh` that shared energy is spared."""
    incentive_per_kwh: Incentive = 0.0
    """Earned from outside on each kWh shared with a building."""
    incentive_to_sellers: Share = 0.5
    """The sellers' share of the incentive. The buyers get the rest."""
    netting: bool = True
    """Whether shared energy leaves the suppliers' bills. If not, it only earns the benefits."""
    storage_fee_exemption: bool = False
    """Whether its storage pays no sharing fee, network fee or levies on what it takes from it."""

    @property
    def rule(self) -> str:
        """The name of its trading rule."""
        return self.price if isinstance(self.price, str) else "fixed_price"

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.shares is not None and self.allocation == "pro_rata":
            raise key_error("shares", 'needs allocation = "static"')
        if not self.netting and self.price != "mid_market":
            raise key_error(
                "price",
                "has no meaning with netting = false, where members trade with their suppliers "
                "alone; leave it out",
            )
        return self
