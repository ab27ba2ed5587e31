"""Stores sorted into batches that decide together, each with its plans."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from districtsim.agents.devices.holdings import Holdings
from districtsim.agents.strategies.published.program import PublishedStrategy
from districtsim.agents.strategies.rules import Rule
from districtsim.agents.strategies.user import Strategy
from districtsim.agents.tariffs.accounts import Accounts
from districtsim.core.arrays import Ints, Records


class Batch(NamedTuple):
    """Stores on different meters that decide together.

    `rule` is a plain rule, the name of a published strategy, or None if each is its user's.
    """

    for_pool: bool
    turn: int
    trades: bool
    tariff: int
    rule: Rule | str | None
    stores: Ints
    plans: Records

    @property
    def rank(self) -> tuple[bool, int]:
        """Stores decide in this order, and see what those of a lower rank do."""
        return self.for_pool, self.turn


def sort_stores(
    holdings: Holdings,
    accounts: Accounts,
    strategies: list[Rule | Strategy | str | None],
    programs: dict[str, PublishedStrategy],
) -> list[Batch]:
    """The batches in the order in which they decide, with no plans made yet.

    An agent with no strategy follows a plan, and its stores are in none.
    """
    turns: dict[int, int] = defaultdict(int)
    groups: dict[tuple[bool, int, bool, int, Rule | str | None], list[int]] = defaultdict(list)
    tariffs = holdings.district.agents["tariff"].tolist()
    for store, meter in enumerate(holdings.meter.tolist()):
        if (strategy := strategies[meter]) is None:
            continue
        rule = None if isinstance(strategy, Strategy) else strategy
        place = int(accounts.serves[meter])
        rank = place > 0, place or turns[meter]
        groups[*rank, bool(accounts.trades[meter]), tariffs[meter], rule].append(store)
        turns[meter] += 1
    batches = []
    for key in sorted(groups, key=lambda key: key[:2]):
        rule, stores = key[4], np.array(groups[key])
        plans = programs[rule].blank_plans(len(stores)) if isinstance(rule, str) else np.zeros(0)
        batches.append(Batch(*key, stores, plans))
    return batches


def same_stores(old: Holdings, new: Holdings) -> bool:
    """Whether the same agents hold the same shares, faded or not."""
    pairs = (old.meter, new.meter), (old.host, new.host), (old.share, new.share)
    return all(np.array_equal(*pair) for pair in pairs)


def carry_plans(old: Holdings, before: list[Batch], new: Holdings, after: list[Batch]) -> None:
    """Let each store that has not changed hands keep its plan."""

    def keys(holdings: Holdings, batch: Batch) -> list[tuple[int, int, float]]:
        columns = holdings.meter, holdings.host, holdings.share
        stores = batch.stores[: len(batch.plans)]
        return list(zip(*(column[stores].tolist() for column in columns), strict=True))

    kept = {key: plan for b in before for key, plan in zip(keys(old, b), b.plans, strict=True)}
    for batch in after:
        for row, key in enumerate(keys(new, batch)):
            if key in kept:
                batch.plans[row] = kept[key]
