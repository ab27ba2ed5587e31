"""Keys of auctions and of congestion billing that have nothing to act on."""

from districtsim.coordination.markets.wanted import clears_within_limits, has_congestion_prices
from districtsim.scenarios.schema.buildings import Building
from districtsim.simulation.checks.unused_keys.rule import KeyRule
from districtsim.simulation.checks.unused_keys.usage import Usage, is_among

_BILLING = "congestion_billing", "congestion_price_cap"
_NO_LIMITS = "there is no feeder or cap to hold"


def _bids(run: Usage, building: Building) -> bool:
    district, entries = run.district, run.district.entries()
    auctions = [c for c in district.energy_communities if c.settings.rule == "auction"]
    numbers = {number for c in auctions for number in district.agents["entry"][c.members].tolist()}
    return is_among(building, [entries[number][1] for number in numbers])


MARKET_RULES: list[KeyRule[Usage]] = [
    KeyRule(
        "communities",
        ["auction"],
        lambda _, keys: keys.rule != "auction",
        'the community\'s price is not "auction"',
    ),
    KeyRule(
        "communities",
        ["allocation", "shares"],
        lambda _, keys: keys.rule == "auction",
        "an auction's bids decide who gets the surplus",
    ),
    KeyRule(
        "communities.auction",
        ["spread_to"],
        lambda _, keys: keys.clearing == "uniform",
        "a uniform price leaves no spread",
    ),
    KeyRule(
        "communities.auction", ["within_limits"], lambda run, _: not run.has_limits, _NO_LIMITS
    ),
    KeyRule(
        "communities.auction",
        ["within_limits"],
        lambda run, _: not (run.scheme.holds_limits or clears_within_limits(run.scenario)),
        'an auction can only amend the plans of "decentralized" and "rule"',
    ),
    KeyRule(
        "buildings",
        ["bidder"],
        lambda run, building: not _bids(run, building),
        'the building is in no community with price = "auction"',
    ),
    KeyRule("coordination", _BILLING, lambda run, _: not run.has_limits, _NO_LIMITS),
    KeyRule(
        "coordination",
        _BILLING,
        lambda run, _: not has_congestion_prices(run.scenario),
        'this scheme has no congestion price; choose "distributed", "centralized" or "game", or '
        "an auction with within_limits = true",
    ),
    KeyRule(
        "coordination",
        ["congestion_price_cap"],
        lambda _, keys: keys.congestion_billing == "off",
        'congestion_billing is "off"',
    ),
]
