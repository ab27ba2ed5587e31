"""From requests to what the devices do and what the grid then sees."""

from typing import TYPE_CHECKING

from districtsim.agents.fleet import Conditions, Outcome, Requests
from districtsim.grid.state import GridState

if TYPE_CHECKING:
    from districtsim.simulation.model import DistrictModel


class Actuator:
    """Acts for a whole period at once, unless it is `stepwise`."""

    stepwise = False

    def __init__(self, model: "DistrictModel") -> None:
        self._fleet, self._flow, self._team = model.fleet, model.site.flow, model.team

    def act(self, now: Conditions, requests: Requests) -> tuple[Outcome, GridState]:
        """Let the devices follow the requests, and solve this shard's power flow."""
        fleet, team = self._fleet, self._team
        outcome = fleet.act(now, requests)
        p_kw, q_kvar = (team.at_nodes(fleet.at_nodes(v)) for v in (outcome.net_kw, outcome.q_kvar))
        return outcome, self._flow.solve(p_kw, q_kvar)
