"""Billing the congestion part of the locational marginal price, on metered power."""

import numpy as np

from districtsim.agents.context import Context, Inputs
from districtsim.agents.plugin import Findings, Period, Plugin, Rows
from districtsim.coordination.admm.grid_constraints import PENALTY_IN_PRICE_LEVELS
from districtsim.coordination.markets.within_limits import WITHIN_LIMITS
from districtsim.core.arrays import Floats, Ints
from districtsim.core.errors import InputError, counted
from districtsim.core.sums import sum_rows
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
        self._slice_node = _slice_nodes(context)
        self._is_building = (~context.district.agents["is_unit"]).astype(float)
        self._rent = self._refunded = 0.0
        self._unbilled_steps = 0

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
        price = self._billable(price[:, : outcome.net_kw.shape[1]], level)
        # A slice counts at its holder's meter, but its power flows at its unit's bus.
        parts = outcome.pv_kw, outcome.storage_kw, outcome.each_load_kw
        charge = context.fleet.placement.priced(price, outcome.net_kw, *parts)
        charge += price[self._slice_node] * (outcome.billed_kw - outcome.net_kw)
        charge *= context.district.clock.hours
        context.ledger.book("congestion", charge.sum(axis=1))

        own = np.array([charge.sum(), self._is_building.sum()])
        rent, buildings = context.comm.sum(own, "congestion rent").tolist()
        self._rent += rent
        if self._settings.congestion_billing == "refunded" and buildings:
            context.ledger.book("congestion_refund", -rent / buildings * self._is_building + 0.0)
            self._refunded += rent
        return {}

    def _billable(self, price: Floats, level: float) -> Floats:
        """The prices within the cap; or with no cap, less those that are only a penalty."""
        if (cap := self._settings.congestion_price_cap) is not None:
            return price.clip(-cap, cap)
        at_penalty = np.abs(price) >= 0.99 * PENALTY_IN_PRICE_LEVELS * level
        # A penalty fades along the feeder, and so spoils every price in its section.
        section = np.unique(self.context.get(SITE).flow.terminal_section, return_inverse=True)[1]
        spoilt = sum_rows(at_penalty.astype(float), section, len(section))[section] > 0
        steps = self.context.comm.max(spoilt.any(axis=0).astype(float), "steps at the penalty")
        self._unbilled_steps += int(steps.sum())
        return np.where(spoilt, 0.0, price)

    def report(self) -> Findings:
        """The rent, and what the operator keeps of it."""
        if self._unbilled_steps:
            self.context.warn(
                f"In {counted(self._unbilled_steps, 'step')}, a congestion price reaches "
                f"{PENALTY_IN_PRICE_LEVELS} times the tariff's level. That is usually the plans' "
                "penalty on a limit that they cannot hold, and no real cost, so that part of the "
                "feeder is billed nothing then. To bill those steps, set "
                "coordination.congestion_price_cap."
            )
        kept = self._rent - self._refunded
        summary = {"rent": self._rent, "refunded": self._refunded, "operator_income": kept}
        summary["unbilled_steps"] = self._unbilled_steps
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
