"""The options that a comparison sets before the households, and the terms that they share."""

from collections.abc import Collection
from typing import Any, NamedTuple

from districtsim.scenarios.build.district import District
from districtsim.scenarios.loading import as_table
from districtsim.scenarios.schema.economics import Economics
from districtsim.scenarios.schema.scenario import Scenario
from districtsim.scenarios.schema.studies import Compare
from districtsim.studies.size.prices import over_one_life, storage_price


class Option(NamedTuple):
    """One course that the households could take. Without storage it has no `ownership`."""

    base: str
    ownership: str | None = None
    shares: bool = False
    """Whether its buildings share energy in a community."""
    sized: bool = False
    """Whether its size is chosen, and not the scenario's."""

    @property
    def name(self) -> str:
        """Its name in the results."""
        return self.base + "_sized" * self.sized


TODAY, NO_STORAGE = Option("today"), Option("no_storage")
SHARING = Option("sharing", shares=True)


def wants_sharing(district: District) -> bool:
    """Whether there are options with sharing, if there are options at all."""
    scenario = district.scenario
    if (asked := (scenario.compare or Compare()).sharing) is not None:
        return asked
    has_neighbours = (~district.agents["is_unit"]).sum() > 1
    return bool(scenario.communities or (has_neighbours and district.pv.total() > 0))


def wants_options(district: District, sizes: bool) -> bool:
    """Whether the comparison goes beyond its rows. That takes a price, or the user's wish."""
    scenario, settings = district.scenario, district.scenario.compare or Compare()
    if sizes or (scenario.economics and scenario.economics.pv):
        return True
    if not district.agents["capacity_kwh"].any():
        return wants_sharing(district)
    asked = settings.sharing or (scenario.communities and wants_sharing(district))
    return bool(asked or scenario.economics or settings.capital_cost_per_kwh)


def list_options(district: District, models: Collection[str], sizes: bool) -> list[Option]:
    """The options with these ownerships. The simpler ones come first, and so win a tie."""
    shares = wants_sharing(district)
    stored = [Option(model, model) for model in models]
    if shares and "private" in models:
        stored.insert(list(models).index("private") + 1, Option("private_sharing", "private", True))
    if shares and district.units("community"):
        stored.append(Option("community", "community", True))
    given = stored if district.agents["capacity_kwh"].any() else []
    priced = [o for o in stored if storage_price(district.scenario, str(o.ownership)) is not None]
    sized = [option._replace(sized=True) for option in priced if sizes]
    return [TODAY, NO_STORAGE, *[SHARING] * shares, *given, *sized]


def is_priced(scenario: Scenario, option: Option) -> bool:
    """Whether all that the option buys has a price."""
    return option.ownership is None or storage_price(scenario, option.ownership) is not None


def appraisal_keys(scenario: Scenario, option: Option) -> dict[str, Any]:
    """The `[economics]` of an option's run. All options have the same period and interest."""
    terms: dict[str, Any] = over_one_life(scenario.compare or Compare())
    if scenario.economics is not None:
        terms = as_table(scenario.economics, given_only=True)
    if option == TODAY:
        terms.pop("pv", None)
    price = option.ownership and storage_price(scenario, option.ownership)
    return terms | {"capital_cost_per_kwh": price or 0.0}


def common_terms(scenario: Scenario) -> Economics:
    """The terms by which present values become yearly amounts."""
    return Economics(**appraisal_keys(scenario, TODAY))
