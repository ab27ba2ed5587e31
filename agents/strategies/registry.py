"""The built-in strategies by name, and which strategy each entry of a scenario follows."""

from districtsim.agents.strategies import rules
from districtsim.agents.strategies.published.program import PublishedStrategy
from districtsim.agents.strategies.user import Strategy
from districtsim.core.arrays import Bools
from districtsim.core.registry import Registry
from districtsim.core.users_code import users_code
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.buildings import Building
from districtsim.scenarios.schema.scenario import Scenario, origin
from districtsim.scenarios.schema.storage import Storage
from districtsim.scenarios.users_classes import find_class

RULES = Registry[rules.Rule]("rule")
RULES.register("self_consumption", rules.self_consumption)
RULES.register("price_threshold", rules.price_threshold)
RULES.register("idle", rules.idle)

PUBLISHED = Registry[type[PublishedStrategy]]("published strategy")
PUBLISHED.register("peak_limit", f"{__package__}.published.peak_limit:PeakLimit")
PUBLISHED.register("e7", f"{__package__}.published.pairing:E7")
PUBLISHED.register("e5", f"{__package__}.published.pairing:E5")
PUBLISHED.register("e0", f"{__package__}.published.pairing:E0")
PUBLISHED.register("ranked", f"{__package__}.published.ranked:Ranked")
PUBLISHED.register("hybrid", f"{__package__}.published.hybrid:Hybrid")


def find_strategies(district: District) -> list[str | type[Strategy]]:
    """Each entry's built-in rule, by name, or its user's class."""
    label, folder = origin(district.scenario)
    found: dict[object, str | type[Strategy]] = {}
    names = *RULES, *PUBLISHED

    def find(reference: object, place: str) -> str | type[Strategy]:
        if isinstance(reference, str) and reference in names:
            return reference
        if reference not in found:
            found[reference] = find_class(Strategy, reference, folder, place, "strategies", names)
        return found[reference]

    find(district.scenario.control.strategy, f"{label}: control.strategy")
    return [
        find(named_strategy(district.scenario, entry), f"{place}.strategy")
        for place, entry in district.entries()
    ]


def strategies_by_agent(
    district: District, followers: Bools
) -> list[rules.Rule | Strategy | str | None]:
    """Each follower's plain rule, the name of its published strategy, or its own instance."""
    entries, by_entry = district.entries(), find_strategies(district)
    found: list[rules.Rule | Strategy | str | None] = []
    for entry, follows in zip(district.agents["entry"].tolist(), followers.tolist(), strict=True):
        if isinstance(strategy := by_entry[entry], str):
            own = strategy if strategy in PUBLISHED else RULES[strategy]
            found.append(own if follows else None)
            continue
        with users_code(f"{entries[entry][0]}: {strategy.__name__}()"):
            found.append(strategy() if follows else None)
    return found


def named_strategy(scenario: Scenario, entry: Building | Storage) -> object:
    """An entry's strategy as the scenario gives it, or its default."""
    if entry.strategy is not None:
        return entry.strategy
    if isinstance(entry, Storage):
        return "self_consumption" if entry.model in ("pooled", "community") else "price_threshold"
    return scenario.control.strategy


def published_names(scenario: Scenario) -> list[str]:
    """The published strategy of each building and then each unit; "" where it has another."""
    named = [named_strategy(scenario, entry) for entry in scenario.buildings]
    named += [None if unit.model == "sliced" else unit.strategy for unit in scenario.storage]
    return [name if isinstance(name, str) and name in PUBLISHED else "" for name in named]
