"""Two cold stores as devices of your own: python examples/own_device.py"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import districtsim
from districtsim import Building, DeviceInputs, DeviceStore, Scenario, Tariff, Time, Weather

Array = NDArray[np.float64]


@dataclass
class ColdStore(districtsim.Device):
    """Frozen goods, kept from −24 to −18 °C. The stored energy is their cold below 0 °C."""

    power_kw: float
    mass_kwh_per_k: float = 60.0
    walls_kw_per_k: float = 0.5
    averaged = ("goods_c",)

    def store(self, inputs: DeviceInputs) -> DeviceStore:
        outdoor_c = inputs.temperature_c
        return DeviceStore(
            min_kwh=18 * self.mass_kwh_per_k,
            max_kwh=24 * self.mass_kwh_per_k,
            rule_kwh=18 * self.mass_kwh_per_k,  # A thermostat.
            max_charge_kw=self.power_kw,
            charge_efficiency=0.45 * 243 / (outdoor_c + 40),  # A share of Carnot's COP.
            # The walls let in heat for each kelvin from the air down to 0 °C, and from there on.
            outflow_kw=self.walls_kw_per_k * outdoor_c.clip(0) + inputs.series("doors_kw"),
            inflow_kw=self.walls_kw_per_k * (-outdoor_c).clip(0),
            loss_per_hour=self.walls_kw_per_k / self.mass_kwh_per_k,
        )

    def columns(self, inputs: DeviceInputs, stored_kwh: Array, power_kw: Array) -> dict[str, Array]:
        return {"goods_c": -stored_kwh / self.mass_kwh_per_k}


hour = np.arange(3 * 24) % 24
doors_kw = np.where((hour >= 7) & (hour < 17), 8.0, 0.0)
cold_store = {"device": ColdStore, "power_kw": 40, "series": {"doors_kw": doors_kw}}
scenario = Scenario(
    time=Time(start="2024-07-01", days=3, step="1h", timezone="Europe/Berlin"),
    tariff=Tariff(import_price=np.where((hour >= 7) & (hour < 21), 0.32, 0.18)),
    weather=Weather(temperature=20 - 6 * np.cos((hour - 3) * np.pi / 12)),
    buildings=[Building(name="depot", count=2, load=10, devices=[cold_store])],
)

if __name__ == "__main__":
    for scheme in ("rule", "distributed"):
        result = districtsim.run(districtsim.load(scenario, {"coordination.scheme": scheme}))
        cost, goods_c = result.summary["cost"]["adjusted"], result.district["goods_c"]
        print(f"{scheme:12} {cost:7.2f} EUR, {goods_c.min():.1f} to {goods_c.max():.1f} °C")
