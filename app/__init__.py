"""Agent-based simulation of buildings and storage on a distribution feeder.

The names in `__all__` are the public interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from districtsim.agents.forecasting.user import Forecaster
    from districtsim.agents.strategies.user import Observation, Strategy
    from districtsim.api import compare, event, open, run, size, sweep
    from districtsim.coordination.communities.allocation import AllocationKey, CommunityReadings
    from districtsim.coordination.markets.user_bidders import AuctionObservation, Bid, Bidder
    from districtsim.coordination.markets.user_clearing import ClearingRule
    from districtsim.core.errors import DistrictsimError, InputError
    from districtsim.learning.entry import parallel_env
    from districtsim.report.figures import figures
    from districtsim.report.page import write_report
    from districtsim.scenarios.loading import load
    from districtsim.scenarios.schema.scenario import Scenario
    from districtsim.simulation.results.result import Result
    from districtsim.studies.study import Study

__all__ = [
    "AllocationKey",
    "AuctionObservation",
    "Bid",
    "Bidder",
    "ClearingRule",
    "CommunityReadings",
    "DistrictsimError",
    "Forecaster",
    "InputError",
    "Observation",
    "Result",
    "Scenario",
    "Strategy",
    "Study",
    "compare",
    "event",
    "figures",
    "load",
    "open",
    "parallel_env",
    "run",
    "size",
    "sweep",
    "write_report",
]

# Each name is imported on first use, so that the command line starts at once.
_HOMES = {
    "AllocationKey": "coordination.communities.allocation",
    "AuctionObservation": "coordination.markets.user_bidders",
    "Bid": "coordination.markets.user_bidders",
    "Bidder": "coordination.markets.user_bidders",
    "ClearingRule": "coordination.markets.user_clearing",
    "CommunityReadings": "coordination.communities.allocation",
    "DistrictsimError": "core.errors",
    "Forecaster": "agents.forecasting.user",
    "InputError": "core.errors",
    "Observation": "agents.strategies.user",
    "Result": "simulation.results.result",
    "Scenario": "scenarios.schema.scenario",
    "Strategy": "agents.strategies.user",
    "Study": "studies.study",
    "compare": "api",
    "event": "api",
    "figures": "report.figures",
    "load": "scenarios.loading",
    "open": "api",
    "parallel_env": "learning.entry",
    "run": "api",
    "size": "api",
    "sweep": "api",
    "write_report": "report.page",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'districtsim' has no attribute {name!r}")
    return getattr(import_module(f"districtsim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
