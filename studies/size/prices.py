"""The prices by which sizes are ranked."""

import math

from districtsim.scenarios.loading import load
from districtsim.scenarios.schema.scenario import Scenario
from districtsim.scenarios.schema.studies import Compare

_PLACEHOLDERS = {"capital_cost_per_kwh": 350, "capital_cost_per_kw": 250}
_MOST_YEARS = 100


def has_price(scenario: Scenario, model: str) -> bool:
    """Whether the file says what storage under this ownership costs."""
    return scenario.economics is not None or _compared_price(scenario, model) is not None


def storage_price(scenario: Scenario, model: str) -> float | None:
    """What `compare` takes a kWh to cost under this ownership, if the file says."""
    terms = scenario.economics
    usual = terms.capital_cost_per_kwh if terms and terms.prices_storage else None
    return usual if (own := _compared_price(scenario, model)) is None else own


def over_one_life(compare: Compare) -> dict[str, float]:
    """Keys of `[economics]` by which the cells cost the annuity that `[compare]` counts."""
    life = compare.lifetime_years
    years = min(math.ceil(life), _MOST_YEARS)
    return {"discount_rate": compare.discount_rate, "battery_life_years": life, "years": years}


def priced(scenario: Scenario, model: str) -> tuple[Scenario, str | None]:
    """The scenario with `[economics]`, and what had to be assumed for that."""
    if scenario.economics is not None:
        return scenario, None
    compare, currency = scenario.compare or Compare(), scenario.tariff.currency
    price, usual = _compared_price(scenario, model), Compare()
    terms: dict[str, float] = {"discount_rate": compare.discount_rate}
    if price is not None or compare.lifetime_years != usual.lifetime_years:
        terms = over_one_life(compare)
    if price is not None:
        return load(scenario, {"economics": terms | {"capital_cost_per_kwh": price}}), (
            f"There is no [economics], so the battery costs the {price:g} {currency} per kWh in "
            "[compare], and its power nothing. Any wear_cost_per_kwh is left out, since "
            "replacements are counted; cost.with_capital in `compare` has both. Put your own "
            "quotes in [economics]."
        )
    per_kwh, per_kw = _PLACEHOLDERS.values()
    return load(scenario, {"economics": terms | _PLACEHOLDERS}), (
        f"The battery's price is ASSUMED: {per_kwh} {currency} per kWh and {per_kw} per kW. The "
        "answer rests on it, so put your own quotes in [economics]."
    )


def _compared_price(scenario: Scenario, model: str) -> float | None:
    return getattr((scenario.compare or Compare()).capital_cost_per_kwh, model, None)
