"""The Mesa agents. Each owns its identity, parameters, strategy and account.

An agent's numbers live in its `row` of the fleet's arrays, so that built-in behaviour runs as one
compiled call for all.
"""

from typing import Any

import mesa

from districtsim.agents.strategies.registry import RULES, find_strategies
from districtsim.agents.strategies.rules import Rule
from districtsim.agents.strategies.user import Observation, Strategy, ask, is_strategy
from districtsim.core.users_code import users_code
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.buildings import Building
from districtsim.scenarios.schema.storage import Storage


class DistrictAgent(mesa.Agent):  # type: ignore[misc]
    """Anyone with a meter and an account. A published strategy is held by its name."""

    def __init__(
        self,
        model: Any,
        row: int,
        name: str,
        settings: Building | Storage,
        strategy: Rule | Strategy | str,
    ) -> None:
        super().__init__(model)
        self.row, self.name, self.settings, self.strategy = row, name, settings, strategy
        self.observation: Observation | None = None
        self.request_kw = 0.0

    def step(self) -> None:
        """Let a user's strategy answer the observation. Built-in ones run for all at once."""
        if isinstance(self.strategy, Strategy) and self.observation is not None:
            self.request_kw = ask(self.strategy, self.observation)


class BuildingAgent(DistrictAgent):
    """A building, with its load, its PV and its own battery."""


class StorageAgent(DistrictAgent):
    """A stand-alone unit. Its account is its owner's, or its community's."""


class OperatorAgent(StorageAgent):
    """A unit whose owner rents out slices of it."""


def create_agents(model: Any, district: District) -> list[DistrictAgent]:
    """The district's agents, by row."""
    entries, strategies = district.entries(), find_strategies(district)
    agents = []
    for row, entry in enumerate(district.agents["entry"].tolist()):
        (place, settings), strategy = entries[entry], strategies[entry]
        kind: type[DistrictAgent] = BuildingAgent
        if isinstance(settings, Storage):
            kind = OperatorAgent if settings.model == "market" else StorageAgent
        own: Rule | Strategy | str
        if is_strategy(strategy):
            with users_code(f"{place}: {strategy.__name__}()"):
                own = strategy()
        else:
            own = RULES[str(strategy)] if strategy in RULES else str(strategy)
        agents.append(kind(model, row, district.names[row], settings, own))
    return agents
