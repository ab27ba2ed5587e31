"""The prices, lives and interest that options are costed with, and which are only placeholders."""

from dataclasses import dataclass
from operator import attrgetter

from districtsim.core.errors import Warn
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.economics import Economics
from districtsim.scenarios.schema.remedies import Remedies
from districtsim.simulation.economics.money import real_rate

LOSS_PRICE, CURTAILMENT_PRICE = "loss_price_per_kwh", "curtailment.price_per_kwh"
PLACEHOLDERS = {
    "transformer.cost_fixed": 10_000.0,
    "transformer.cost_per_kva": 20.0,
    "cables.cost_per_km": 100_000.0,
    "tap_changer.cost": 15_000.0,
    "phases.cost_per_move": 500.0,
    "storage.cost_per_kwh": 350.0,
    "storage.cost_per_kw": 250.0,
    "storage.cost_fixed": 10_000.0,
    "coordination.cost_fixed": 10_000.0,
    "coordination.cost_per_building": 300.0,
    "coordination.cost_per_building_year": 30.0,
    "curtailment.cost_per_building": 100.0,
    LOSS_PRICE: 0.10,
}
_FROM_ECONOMICS = {
    "storage.cost_per_kwh": "capital_cost_per_kwh",
    "storage.cost_per_kw": "capital_cost_per_kw",
    "storage.cost_fixed": "capital_cost_fixed",
}
_ALSO_READ = "years", "discount_rate", "inflation_rate", "battery_life_years", "upkeep_share"


@dataclass(frozen=True)
class Terms:
    """`prices` go by their keys in `[remedies]`, and `life_years` by the tables that hold those."""

    years: int
    rate: float
    prices: dict[str, float]
    placeholders: frozenset[str]
    life_years: dict[str, float]
    storage_upkeep_share: float
    export_price: float


def find_terms(keys: Remedies, economics: Economics | None, today: District, warn: Warn) -> Terms:
    """Each figure from `[remedies]`, or else from the rest of the scenario, or a placeholder."""
    export_price = float(today.prices.exports.mean())
    known = {CURTAILMENT_PRICE: export_price}
    if today.scenario.tariff.wholesale_price is not None:
        known[LOSS_PRICE] = float(today.prices.wholesale.mean())
    years, rate, life, upkeep = 20, 0.05, 15.0, 0.01
    if economics is not None:
        if economics.prices_storage:
            known |= {key: getattr(economics, name) for key, name in _FROM_ECONOMICS.items()}
        years, rate = economics.years, real_rate(economics)
        life, upkeep = economics.battery_life_years or life, economics.upkeep_share
        _note_unread(economics, warn)
    for key in (*PLACEHOLDERS, CURTAILMENT_PRICE):
        if (price := attrgetter(key)(keys)) is not None:
            known[key] = price
    tables = "transformer", "cables", "tap_changer", "storage", "coordination"
    return Terms(
        keys.years or years,
        rate if keys.discount_rate is None else keys.discount_rate,
        PLACEHOLDERS | known,
        frozenset(PLACEHOLDERS.keys() - known.keys()),
        {table: getattr(keys, table).life_years or life for table in tables},
        upkeep if keys.storage.upkeep_share is None else keys.storage.upkeep_share,
        export_price,
    )


def _note_unread(economics: Economics, warn: Warn) -> None:
    read = *_FROM_ECONOMICS.values(), *_ALSO_READ
    fields = Economics.model_fields
    if unread := [
        key for key, value in economics if key not in read and value != fields[key].default
    ]:
        warn(f"Remedies are costed without {', '.join(f'economics.{key}' for key in unread)}.")
