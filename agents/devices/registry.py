"""The models of flexible loads, with the scenarios that have each."""

from districtsim.agents.devices.device_model import DeviceModel
from districtsim.core.registry import Registry
from districtsim.scenarios.schema.scenario import Scenario


class DeviceModels(Registry[type[DeviceModel]]):
    """After the registered models come those of a scenario's own devices, by their names."""

    def names_wanted_by(self, scenario: object) -> list[str]:
        assert isinstance(scenario, Scenario)
        own = (entry.label for building in scenario.buildings for entry in building.devices)
        return [*super().names_wanted_by(scenario), *dict.fromkeys(own)]

    def __getitem__(self, name: str) -> type[DeviceModel]:
        if name in self:
            return super().__getitem__(name)
        from districtsim.agents.devices.own import own_model

        return own_model(name)


DEVICES = DeviceModels("device model")
DEVICES.register(
    "ev",
    f"{__package__}.electric_vehicles:ElectricVehicles",
    lambda scenario: any(building.ev for building in scenario.buildings),
)
DEVICES.register(
    "heat_pump",
    f"{__package__}.heat_pumps:HeatPumps",
    lambda scenario: any(building.heat_pump for building in scenario.buildings),
)
DEVICES.register(
    "tank",
    f"{__package__}.tanks:Tanks",
    lambda scenario: any(building.tanks for building in scenario.buildings),
)
