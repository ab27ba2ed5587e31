"""The same district under the same scheme, without its stationary storage.

Plans, controllers and users' agents also move flexible loads and curtail PV. Where they may, it
takes a counterfactual run to tell that from what the storage does. Elsewhere the run's own
`ledger_without_storage` has it.
"""

from dataclasses import replace

import numpy as np

from districtsim.agents.context import Context
from districtsim.agents.plugin import Findings, Period, Plugin, Rows
from districtsim.agents.tariffs.ledger import Ledger
from districtsim.agents.tariffs.terminal_value import adjusted_cost, value_by_agent
from districtsim.coordination.markets.wanted import clears_within_limits
from districtsim.core.arrays import Floats
from districtsim.core.ordering import Key
from districtsim.core.seeds import random_stream
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.battery import SIZES
from districtsim.scenarios.schema.scenario import has_own_agents, limits_connections
from districtsim.simulation.economics.contract_needs import ContractNeeds
from districtsim.simulation.metrics.counterfactual import ANOTHER_MODEL, CounterfactualRun

BASELINE = Key["Baseline"]("the district without its storage")


class Baseline(Plugin):
    """It reports `baseline.cost`, and has each agent's part of that for an appraisal."""

    needs, provides, in_shards = (ANOTHER_MODEL,), (BASELINE,), True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        district, steps = context.district, context.district.clock.steps
        self.contract_needs = ContractNeeds(context)
        self._counterfactual = self._counterfactual_run(context)
        self._pools = district.units("pooled")
        self._slope_price = np.zeros(steps)
        self._device_kw: dict[int, Floats] = {}
        if context.fleet.loads is not None:
            self._device_kw = {p.unit: np.zeros((len(p.members), steps)) for p in self._pools}

    def _counterfactual_run(self, context: Context) -> CounterfactualRun | None:
        return CounterfactualRun(context, without_storage) if _steers_others(context) else None

    def _district(self) -> District:
        """The district whose pools split these bills."""
        return self.context.district

    @property
    def ledger(self) -> Ledger:
        """Its bills, part by part."""
        return (
            self._counterfactual.run.ledger
            if self._counterfactual
            else self.context.ledger_without_storage
        )

    def record(self, period: Period) -> dict[str, Rows]:
        """Keep pace with the run."""
        outcome = period.outcome
        if self._counterfactual is None:
            self._note(outcome.start, outcome.without_storage_kw, outcome.rule_load_kw)
            return {}
        if outcome.start == 0:
            # An account that loses its store raises its contract here too.
            contracts, raised = self.ledger.contracts, self.context.ledger_without_storage.contracts
            if contracts and raised:
                contracts.per_kw = raised.per_kw
        for bare in self._counterfactual.periods(outcome.start + len(period.grid.import_kw)):
            self._note(bare.outcome.start, bare.outcome.billed_kw, bare.outcome.load_kw)
        return {}

    def _note(self, start: int, net_kw: Floats, load_kw: Floats | None) -> None:
        context, stop = self.context, start + net_kw.shape[1]
        self.contract_needs.add(net_kw)
        if slope := context.district.scenario.tariff.price_slope:
            self._slope_price[start:stop] = slope * context.comm.sum(
                net_kw.sum(axis=0), "baseline's price slope"
            )
        if self._device_kw and load_kw is not None:
            device_kw = load_kw - context.district.load.window(start, stop)
            for pool in self._pools:
                self._device_kw[pool.unit][:, start:stop] = device_kw[pool.members]

    def report(self) -> Findings:
        """Its cost, adjusted as the run's is."""
        context, counterfactual = self.context, self._counterfactual
        if counterfactual is None:
            (cost,) = context.comm.sum(
                self.ledger.bills().sum(keepdims=True), "baseline cost"
            ).tolist()
            return Findings({"baseline": {"cost": cost}}, {})
        if not counterfactual.converged():
            context.warn(
                "Planning without the storage did not converge in some periods, so baseline.cost "
                "and the storage's saving are approximate. The limits may need the storage; "
                "otherwise try a higher coordination.max_rounds."
            )
        return Findings(
            {
                "baseline": {
                    "cost": adjusted_cost(counterfactual.run.fleet, counterfactual.run.ledger)
                }
            },
            {},
        )

    def costs(self) -> Floats:
        """Each agent's adjusted cost, after each pool has split its bill.

        Members gain by netting their power with or without storage. Splitting both bills by the
        same method keeps that gain out of what the storage is credited with.
        """
        costs = self.ledger.bills()
        if self._pools:
            self._split_pools(costs)
        return (
            costs - value_by_agent(self._counterfactual.run.fleet, self.context.comm)
            if self._counterfactual
            else costs
        )

    def _split_pools(self, bills: Floats) -> None:
        from districtsim.coordination.ownership.pools.coalitions import Coalitions
        from districtsim.coordination.ownership.pools.pool import Pool
        from districtsim.coordination.ownership.pools.split import split_bill

        # Coalitions hold parts of a unit, so a trace of it has to stay.
        bare = _scaled(self._district(), 1e-12 * self.context.district.agents["is_unit"])
        for pool in self._pools:
            # The same orders as in the real split let much of the sampling error cancel.
            random = random_stream(bare.scenario.seed, "split", bare.names[pool.unit])
            game = Coalitions(Pool(bare, pool, self._slope_price, self._device_kw.get(pool.unit)))
            bill = float(bills[pool.unit])
            bills[pool.members] += split_bill(game, pool.settings.cost_sharing, bill, random).shares
            bills[pool.unit] = 0


def _steers_others(context: Context) -> bool:
    """Whether anything but the storage may leave its rule. All shards find the same."""
    district, scenario = context.district, context.district.scenario
    control, settings, prices = scenario.control, scenario.coordination, district.prices
    if control.follows_voltage or control.secondary != "off" or clears_within_limits(scenario):
        return True
    if scenario.operator.has_envelopes:
        return True
    steers = context.scheme.plans or has_own_agents(scenario)
    if context.fleet.loads is not None and (
        steers or scenario.services or limits_connections(scenario)
    ):
        return True
    if not steers or not context.comm.any(district.pv.total() > 0, "has PV"):
        return False
    if has_own_agents(scenario):
        return True
    limits = scenario.feeder, settings.max_export_kw, scenario.objective
    is_limited = not context.scheme.takes_prices and any(key is not None for key in limits)
    least_price = min(prices.imports_by_tariff.min(), prices.exports_by_tariff.min())
    return bool(is_limited or scenario.tariff.price_slope or least_price < 0)


def _scaled(district: District, share: Floats | float) -> District:
    agents = district.agents.copy()
    for key in SIZES:
        agents[key] *= share
    return replace(district, agents=agents)


def without_storage(district: District) -> District:
    """Pools stay pools. The services and the frequency droop of batteries go with them."""
    scenario, no_droop = (
        district.scenario,
        {"frequency_droop_percent": None, "virtual_inertia_s": 0},
    )
    changes = {
        "services": tuple(s for s in scenario.services if getattr(s, "devices", ())),
        "control": scenario.control.model_copy(update=no_droop),
    }
    return replace(
        _scaled(district, 0.0),
        scenario=scenario.model_copy(update=changes),
        shared_units=tuple(district.units("pooled")),
    )
