"""What the grid would do on some requests, with droop curves and services at work."""

from districtsim.agents.fleet import Conditions, Requests
from districtsim.grid.state import GridState
from districtsim.simulation.budgeting import BudgetedActuator


class Rehearsal(BudgetedActuator):
    """Lets secondary control measure the grid that primary control has already acted on."""

    def preview(self, now: Conditions, requests: Requests) -> GridState:
        """The grid in one step. No store moves, and nothing is counted."""
        return self._connection.solve(self._draft(now, requests, None).powers).grid
