"""What a scenario asks of local markets. Every run imports this, and nothing else here."""

from districtsim.coordination.schemes.registry import traits_of
from districtsim.scenarios.schema.scenario import Scenario, has_limits


def has_auction(scenario: Scenario) -> bool:
    """Whether any community trades by auction."""
    return any(community.rule == "auction" for community in scenario.communities)


def clears_within_limits(scenario: Scenario) -> bool:
    """Whether an auction must see to the limits itself, since the members act alone."""
    traits = traits_of(scenario)
    asked = any(c.rule == "auction" and c.auction.within_limits for c in scenario.communities)
    return asked and has_limits(scenario) and (traits.takes_prices or not traits.plans)


def has_congestion_prices(scenario: Scenario) -> bool:
    """Whether anything holds limits by a price at each bus."""
    by_scheme = has_limits(scenario) and traits_of(scenario).holds_limits
    return by_scheme or clears_within_limits(scenario)
