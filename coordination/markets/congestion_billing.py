"""Billing the congestion part of the locational marginal price, on metered power."""

import numpy as np

from districtsim.agents.context import Context, Inputs
from districtsim.agents.plugin import Findings, Period, Plugin, Rows
from districtsim.coordination.admm.grid_constraints import PENALTY_IN_PRICE_LEVELS
from districtsim.coordination.markets.within_limits import WITHIN_LIMITS
from districtsim.core.arrays import Ints
from districtsim.core.errors import InputError
from districtsim.grid.site import SITE
from districtsim.scenarios.schema.scenario import origin


class CongestionBilling(Plugin):
    """Each agent pays `Σ Δt·λ·n`, for its metered power n and the plan's price λ at its bus.

    The sum over all agents is the congestion rent. A refund is the same for every building, so it
    leaves each one's price for a further kWh as it is.
    """

    needs, follows, in_shards = (SITE,), (WITHIN_LIMITS,), True

    @classmethod
    def check(cls, inputs: Inputs) -> None:
        """Refuse slices whose bus cannot be told from their holder's meter."""
        _slice_nodes(inputs)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._settings = context.district.scenario.coordination
        self._node, self._slice_node = context.get(SITE).node, _slice_nodes(context)
        self._is_building = (~context.district.agents["is_unit"]).astype(float)
        self._rent = self._refunded = self._on_penalties = 0.0

    def record(self, period: Period) -> dict[str, Rows]:
        """Book the period's charges, and any refund."""
        context, (schedule, outcome, _) = self.context, period
        if (clearing := context.find(WITHIN_LIMITS)) is not None:
            price, level = clearing.congestion_price, clearing.price_level
        elif schedule is not None and schedule.agreement.congestion_price is not None:
            price, level = schedule.agreement.congestion_price, schedule.problem.price_scale
        else:
            context.warn(
                "The scheme gave no congestion price in some periods, so "
                "coordination.congestion_billing bills nothing for them."
            )
            return {}
        cap = self._settings.congestion_price_cap or np.inf
        price = price[:, : outcome.net_kw.shape[1]].clip(-cap, cap)
        # A slice counts at its holder's meter, but its power flows at its unit's bus.
        charge = price[self._node] * outcome.net_kw
        charge += price[self._slice_node] * (outcome.billed_kw - outcome.net_kw)
        charge *= context.district.clock.hours
        context.ledger.book("congestion", charge.sum(axis=1))

        highest = context.comm.max(np.abs(price).max(axis=0, initial=0), "congestion prices")
        penalties = np.abs(charge[:, highest >= 0.99 * PENALTY_IN_PRICE_LEVELS * level])
        own = np.array([charge.sum(), penalties.sum(), self._is_building.sum()])
        rent, on_penalties, buildings = context.comm.sum(own, "congestion rent").tolist()
        self._rent += rent
        self._on_penalties += on_penalties
        if self._settings.congestion_billing == "refunded" and buildings:
            context.ledger.book("congestion_refund", -rent / buildings * self._is_building + 0.0)
            self._refunded += rent
        return {}

    def report(self) -> Findings:
        """The rent, and what the operator keeps of it."""
        if self._on_penalties:
            currency = self.context.district.scenario.tariff.currency
            self.context.warn(
                f"Congestion charges and credits of {self._on_penalties:,.2f} {currency} fall in "
                f"steps whose price reaches {PENALTY_IN_PRICE_LEVELS} times the tariff's. Such a "
                "price is usually the plans' penalty on a limit that they cannot hold, which is no "
                "real cost. Set coordination.congestion_price_cap to the most that may be billed."
            )
        kept = self._rent - self._refunded
        summary = {"rent": self._rent, "refunded": self._refunded, "operator_income": kept}
        return Findings({"congestion": summary}, {})


def _slice_nodes(inputs: Inputs) -> Ints:
    """The node at which each agent's slices lie, or its own if it can hold none."""
    district, node = inputs.district, inputs.get(SITE).node
    found = np.full(len(node), -1)
    for unit in district.units("sliced", "market"):
        earlier = found[unit.members]
        if len(torn := unit.members[(earlier >= 0) & (earlier != node[unit.unit])]):
            raise InputError(
                f"{origin(district.scenario).label}: coordination.congestion_billing needs all "
                f"slices of a building at one bus, but {district.names[torn[0]]!r} is a member of "
                f"{district.names[unit.unit]!r} and of a unit at another bus. Take it out of one."
            )
        found[unit.members] = node[unit.unit]
    return np.where(found < 0, node, found)
