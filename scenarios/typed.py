"""The public classes of a scenario's tables.

Type checkers read `typed.pyi` instead, which `scripts/write_schema.py` generates. It gives each
class the forms that its keys accept, such as "1h" for a duration and a list for a tuple.
"""

from districtsim.scenarios.loading import load
from districtsim.scenarios.schema.battery import Battery
from districtsim.scenarios.schema.buildings import Building
from districtsim.scenarios.schema.communities import Community
from districtsim.scenarios.schema.control import Control
from districtsim.scenarios.schema.devices import ElectricVehicle, HeatPump, Tank
from districtsim.scenarios.schema.economics import Economics
from districtsim.scenarios.schema.feeder import FeederSettings as Feeder
from districtsim.scenarios.schema.objective import Objective
from districtsim.scenarios.schema.scenario import Scenario
from districtsim.scenarios.schema.secondary import Communication
from districtsim.scenarios.schema.settings import Coordination, Time
from districtsim.scenarios.schema.storage import Storage
from districtsim.scenarios.schema.tariff import Tariff
from districtsim.scenarios.schema.weather import WeatherSettings as Weather

__all__ = [
    "Battery",
    "Building",
    "Communication",
    "Community",
    "Control",
    "Coordination",
    "Economics",
    "ElectricVehicle",
    "Feeder",
    "HeatPump",
    "Objective",
    "Scenario",
    "Storage",
    "Tank",
    "Tariff",
    "Time",
    "Weather",
    "load",
]
