"""The prices of remedies in words."""

_WORDS = {
    "transformer.cost_fixed": "the fixed price of exchanging a transformer",
    "transformer.cost_per_kva": "a transformer's price per kVA",
    "cables.cost_per_km": "the price of a km of cable",
    "tap_changer.cost": "the price of a tap changer",
    "phases.cost_per_move": "the price of moving a building to other phases",
    "storage.cost_per_kwh": "the price of a kWh of storage",
    "storage.cost_per_kw": "the price of a kW of storage",
    "storage.cost_fixed": "the price of a site for storage",
    "coordination.cost_fixed": "the price of setting up remote control",
    "coordination.cost_per_building": "the price of a building's controller",
    "coordination.cost_per_building_year": "the yearly cost of controlling a building",
    "curtailment.cost_per_building": "the price of setting a building's cap",
    "curtailment.price_per_kwh": "the worth of a curtailed kWh",
    "loss_price_per_kwh": "the price of a kWh of losses",
}


def price_words(key: str) -> str:
    """What a key of `prices.csv` stands for."""
    return _WORDS.get(key.removeprefix("remedies."), key)
