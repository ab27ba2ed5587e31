"""Markets and pools in a run."""

from typing import TYPE_CHECKING

from districtsim.scenarios.schema.scenario import Scenario
from districtsim.simulation.extension import Extension

if TYPE_CHECKING:
    from districtsim.simulation.model import DistrictModel


def attach(model: "DistrictModel") -> list[Extension]:
    """The extensions that the scenario asks for."""
    communities = model.district.communities
    extensions: list[Extension] = []
    if markets := [found for found in communities if found.settings.model == "market"]:
        from districtsim.simulation.renting import Renting

        extensions.append(Renting(model, markets))
    if pools := [found for found in communities if found.settings.model == "pooled"]:
        from districtsim.simulation.pooling import Pooling

        extensions.append(Pooling(model, pools))
    return extensions


def undivided(scenario: Scenario) -> str | None:
    """What in the scenario needs all agents in one shard, if anything does."""
    needs = {"market": "renting out slices", "pooled": "splitting a pool's bill"}
    return next((needs[unit.model] for unit in scenario.storage if unit.model in needs), None)
