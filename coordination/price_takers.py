"""What imagined accounts would pay: buildings with trial slices, or coalitions of a pool."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from districtsim.agents.problem import Bills, Problem, Wiring, convex_prices
from districtsim.agents.team import Team
from districtsim.coordination.decentralized import plan_alone
from districtsim.scenarios.arrays import Floats, Ints, Records

_BATCH_VALUES = 250_000
_MAX_ROUNDS = 2000


class Stores(NamedTuple):
    """Some stores, each behind a meter, with the energy that it starts and must end with."""

    meter: Ints
    steps: Records
    stored_kwh: Floats
    final_kwh: Floats

    def behind(self, meters: Ints) -> "Stores":
        """Copies of the stores behind these meters, which may repeat and are numbered anew."""
        order = np.argsort(self.meter, kind="stable")
        first, stop = np.searchsorted(self.meter[order], [meters, meters + 1])
        meter = np.repeat(np.arange(len(meters)), stop - first)
        rows = order[first[meter] + np.arange(len(meter)) - np.searchsorted(meter, meter)]
        return Stores(meter, self.steps[rows], self.stored_kwh[rows], self.final_kwh[rows])

    def plus(self, others: "Stores") -> "Stores":
        """These stores and some others, which do not change over time."""
        others = others._replace(steps=np.repeat(others.steps, self.steps.shape[1], axis=1))
        return Stores(*(np.concatenate(pair) for pair in zip(self, others, strict=True)))


class PriceTakers:
    """Plans accounts that take prices as given and ignore the feeder, over the steps of `month`."""

    def __init__(self, hours: float, month: Ints, price_scale: float) -> None:
        self.hours, self.month, self.price_scale = hours, month.copy(), price_scale
        self.converged = True

    def batches(self, count: int, meters_each: int = 1) -> Iterator[slice]:
        """Parts of a list of accounts, each small enough to plan in little memory."""
        size = max(_BATCH_VALUES // (len(self.month) * meters_each), 1)
        return (slice(first, first + size) for first in range(0, count, size))

    def costs(
        self,
        meters: Bills,
        curtailable_kw: Floats,
        stores: Stores,
        pools: tuple[Ints, Bills] | None = None,
    ) -> Floats:
        """Each meter's least cost, wear included; or each pool's, given every meter's pool.

        Where selling pays more than buying, it plans on a stand-in and bills the truth.
        """
        count, steps = meters.net_kw.shape
        nowhere = np.zeros(count, np.int64)
        pool, joint = pools or (nowhere - 1, Bills(*(part[:0] for part in meters)))
        joint_pv_kw = np.zeros_like(joint.net_kw)
        if pools:
            np.add.at(joint_pv_kw, pool, curtailable_kw)
        problem = Problem(
            hours=self.hours,
            month=self.month,
            wiring=Wiring(stores.meter, 0 * stores.meter, nowhere, pool + 1, 1, len(joint.buy)),
            meters=_convex(meters, curtailable_kw),
            pools=_convex(joint, joint_pv_kw),
            curtailable_kw=curtailable_kw,
            curtail_price=np.zeros(steps),
            steps=stores.steps,
            stored_kwh=stores.stored_kwh,
            final_kwh=stores.final_kwh,
            price_slope=0.0,
            price_scale=self.price_scale,
            team=Team(),
        )
        agreement = plan_alone(problem, _MAX_ROUNDS)
        self.converged &= agreement.converged
        costs = replace(problem, meters=meters, pools=joint).account_costs(agreement.plan)
        return costs[count:] if pools else costs


def same_bills(net_kw: Floats, buy: Floats, sell: Floats, demand_charge: float = 0.0) -> Bills:
    """Bills for accounts that all face the same prices, and have paid for no peak yet."""
    count = len(net_kw)
    return Bills(
        np.ascontiguousarray(net_kw),
        np.tile(buy, (count, 1)),
        np.tile(sell, (count, 1)),
        np.zeros(count),
        np.full(count, demand_charge),
        np.zeros(count),
    )


def _convex(bills: Bills, curtailable_kw: Floats) -> Bills:
    buy, sell = convex_prices(bills.buy, bills.sell, bills.net_kw, curtailable_kw)
    return bills._replace(buy=buy, sell=sell)
