"""The cooperative cost game: what any coalition of a pool's members would pay by itself.

A coalition owns its members' stores and their shares of the unit, and runs them as one merged
store. Its cost then depends only on sums over its members, their `endowments`, and takes one plan.
That is exact where the stores are alike, and no fee tells a member's store from the unit.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from districtsim.agents.devices.stores import ADDED, AVERAGED, make_steps
from districtsim.agents.planning.problem import Bills
from districtsim.coordination.ownership.pools.effort import affords_full_plans
from districtsim.coordination.ownership.pools.pool import Pool
from districtsim.coordination.ownership.price_takers import TrialStores
from districtsim.core.arrays import Floats, Ints

_KEYS = len(ADDED) + len(AVERAGED) + 1
_MOST_KEPT = 4_000_000


class Merged(NamedTuple):
    """Some coalitions, each as one meter with one store, and a cost that no plan changes."""

    bills: Bills
    curtailable_kw: Floats
    stores: TrialStores
    fixed_cost: Floats


class Coalitions:
    """The cost game of one pool."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self.size, self._everyone = pool, pool.size, np.arange(pool.size)
        own, unit = _keys(pool.own_stores), _keys(pool.unit_parts(np.ones(1)))
        alike = np.allclose(own / own[:, :1], unit / unit[:, :1], rtol=1e-9, atol=0)
        self.exact = not len(own) or (alike and not pool.fee)
        self._keys, self._rebate = np.zeros((pool.size, _KEYS)), np.zeros(pool.size)
        self._kept: Floats | None = None
        np.add.at(self._keys, pool.own_stores.meter, own)
        if pool.fee and len(own):
            self._rebate = self._fee_on_own_stores()
        self._keys += pool.shared.shares[:, None] * unit
        self.storage_kwh = self._keys[:, 0]
        if pool.size * pool.steps <= _MOST_KEPT:
            self._kept = self._read(self._everyone)

    def _fee_on_own_stores(self) -> Floats:
        """Merging charges the fee on what a member's own stores move behind its meter."""
        pool, holders = self.pool, np.unique(self.pool.own_stores.meter)
        rebate = np.zeros(self.size)
        true = pool.costs_apart(holders, pool.imports, pool.exports, on_peaks=True)
        true += pool.contract_fee_per_kw * pool.contracted_kw[holders]
        rebate[holders] = self._each(holders, 0.0, 1.0) - true
        return rebate

    def endowments(self, members: Ints) -> Floats:
        """A row for each of these members, which a coalition adds up."""
        return self._read(members) if self._kept is None else self._kept[members]

    def _read(self, members: Ints) -> Floats:
        pool = self.pool
        net_kw, pv_kw = pool.series(members)
        fee = pool.fee * pool.takers.hours * np.maximum(net_kw, 0).sum(axis=1)
        series = [net_kw, pv_kw] if pool.curtails else [net_kw]
        contracted_kw = pool.contracted_kw[members]
        fixed_cost = fee + pool.contract_fee_per_kw * contracted_kw - self._rebate[members]
        return np.column_stack([self._keys[members], fixed_cost, contracted_kw, *series])

    def merge(self, sums: Floats) -> Merged:
        """The coalitions that have these summed endowments."""
        keys, fixed_cost, series = sums[:, :_KEYS], sums[:, _KEYS], sums[:, _KEYS + 2 :]
        net_kw = series[:, : self.pool.steps]
        pv_kw = series[:, self.pool.steps :] if self.pool.curtails else np.zeros(net_kw.shape)
        # A coalition may own nothing. Its store then has no size, and any efficiency.
        owns = keys[:, 0] > 1e-9 * self.pool.shared.settings.capacity_kwh
        keys = keys * owns[:, None]
        fields = dict(zip((*ADDED, *AVERAGED), keys.T, strict=False))
        for name in AVERAGED:
            # Rounding must not give a lossless store losses or gains.
            fields[name] = np.divide(
                fields[name], keys[:, 0], np.ones(len(keys)), where=owns
            ).round(13)
        fields["charge_cost_per_kwh"] += self.pool.fee
        steps, initial_kwh = make_steps(len(sums), **fields).reshape(-1, 1), keys[:, -1].copy()
        stores = TrialStores(np.arange(len(sums)), steps, initial_kwh, initial_kwh)
        bills = self.pool.joint_bills(net_kw, np.maximum(sums[:, _KEYS + 1], 0))
        return Merged(bills, np.maximum(pv_kw, 0), stores, fixed_cost)

    def _costs(self, sums: Floats) -> Floats:
        bills, pv_kw, stores, fixed_cost = self.merge(sums)
        return fixed_cost + self.pool.costs(bills, pv_kw, stores)

    def _each(self, members: Ints, base: Floats | float, sign: float) -> Floats:
        batches = self.pool.takers.batches(len(members))
        return np.concatenate(
            [self._costs(base + sign * self.endowments(members[batch])) for batch in batches]
        )

    @cached_property
    def total(self) -> Floats:
        """The whole pool's endowment, as one row."""
        batches = self.pool.takers.batches(self.size)
        sums = (self.endowments(self._everyone[b]).sum(axis=0, keepdims=True) for b in batches)
        return np.asarray(sum(sums))

    @cached_property
    def together(self) -> float:
        """The whole pool's cost."""
        return float(self._costs(self.total)[0])

    @cached_property
    def alone(self) -> Floats:
        """Each member's cost by itself."""
        return self._each(self._everyone, 0.0, 1.0)

    @cached_property
    def last(self) -> Floats:
        """What each member adds to the cost of all the others."""
        return self.together - self._each(self._everyone, self.total, -1.0)

    def along(self, orders: Ints) -> Floats:
        """For each order of the members [order, place], the cost of those up to each place."""
        takers, costs = self.pool.takers, np.zeros(orders.shape)
        for some in takers.batches(len(orders), self.size):
            before: Floats | float = 0.0
            for places in takers.batches(self.size):
                members = orders[some, places]
                sums = self.endowments(members.ravel()).reshape(*members.shape, -1).cumsum(axis=1)
                sums += before
                before = sums[:, -1:].copy()
                costs[some, places] = self._costs(np.vstack(list(sums))).reshape(members.shape)
        return costs

    def table(self) -> tuple[Floats, bool]:
        """Every coalition's cost, in the order of `all_masks`, and whether they are exact."""
        masks = all_masks(self.size)[1:]
        in_full = not (self.exact or self.pool.charges)
        if in_full and affords_full_plans(self.pool.district, self.size):
            return np.append(0.0, self.pool.costs_in_full(masks)), True
        rows, batches = self.endowments(self._everyone), self.pool.takers.batches(len(masks))
        return np.concatenate([[0.0], *(self._costs(masks[b] @ rows) for b in batches)]), self.exact


def all_masks(size: int) -> Floats:
    """Every coalition [coalition, member]. Member i is in coalition c if bit i of c is set."""
    return np.asarray((np.arange(2**size)[:, None] >> np.arange(size)) & 1, float)


def _keys(stores: TrialStores) -> Floats:
    """Each store's numbers, in a form that adds up when stores merge."""
    steps = stores.steps[:, 0]
    weighted = [steps[name] * steps["max_kwh"] for name in AVERAGED]
    return np.column_stack([*(steps[name] for name in ADDED), *weighted, stores.final_kwh])
