"""The price at which missing energy would be bought, for plans and for `cost.adjusted` alike."""

import numpy as np

from districtsim.core.arrays import Floats
from districtsim.scenarios.build.district import District
from districtsim.scenarios.build.prices import Prices
from districtsim.scenarios.readers.source import SeriesSource
from districtsim.scenarios.schema.series import RetailPrice


def refill_price(district: District, forecast: Prices | None = None) -> Floats:
    """Each agent's: `tariff.stored_energy_price`, or else the run's mean of its import price.

    A plan gives its `forecast`, whose mean stands in where the run's prices are not known ahead.
    """
    return np.asarray(refill_price_by_tariff(district, forecast)[district.agents["tariff"]])


def refill_price_by_tariff(district: District, forecast: Prices | None = None) -> Floats:
    """The same for each tariff."""
    scenario, tariffs = district.scenario, district.tariffs
    if scenario.tariff.stored_energy_price is not None:
        return np.full(len(tariffs), scenario.tariff.stored_energy_price)
    price: Floats = district.prices.imports_by_tariff.mean(axis=1)
    if forecast is None or scenario.coordination.method("price") == "perfect":
        return price
    from_file = [isinstance(t.import_price, SeriesSource | RetailPrice) for t in tariffs]
    return np.where(from_file, forecast.imports_by_tariff.mean(axis=1), price)
