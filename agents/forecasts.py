"""What plans know of the future."""

from collections.abc import Callable

from districtsim.agents.fleet import Conditions, Fleet

Forecaster = Callable[[int, int], Conditions]


def make_forecaster(fleet: Fleet) -> Forecaster:
    """A function that gives the conditions from one step up to another, as known at the first."""
    return fleet.conditions
