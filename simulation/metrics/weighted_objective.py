"""Planning for a weighted sum of cost, carbon and ramping.

A plan minimises Σ weight·part/(that part without storage), over its window. That sum is multiplied
by the window's cost without storage, so it stays a sum of money of the usual size, beside which
penalties for discomfort and broken limits keep their force.
"""

from dataclasses import replace

import numpy as np

from districtsim.agents.context import Context
from districtsim.agents.fleet import Conditions
from districtsim.agents.planning.building import LEAST_PV_VALUE
from districtsim.agents.planning.problem import Bills, Problem, Ramping
from districtsim.agents.plugin import FLEXIBLE_LOADS, HEADROOM, MARGINAL_PRICES, OBJECTIVE, Plugin
from districtsim.core.arrays import Floats, Ints
from districtsim.simulation.metrics.emissions import EMISSIONS, ramps_kw

# In the currency, in kg and in kW: the least that a window's part is divided by.
_LEAST_PART = 1.0


class WeightedObjective(Plugin):
    """Turns the problem of least cost into that of the scenario's objective."""

    needs, provides = (EMISSIONS,), (OBJECTIVE,)
    follows = HEADROOM, FLEXIBLE_LOADS, MARGINAL_PRICES
    in_shards = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        objective = context.district.scenario.objective
        assert objective is not None
        self._emissions, self._shares = context.get(EMISSIONS), objective.shares()
        self._month_steps = np.bincount(context.district.clock.month)
        self._per_kg = 0.0

    def build_problem(self, problem: Problem, forecast: Conditions) -> Problem:
        """Money counts at the cost's share, and carbon and ramps get a price."""
        _, carbon_share, ramp_share = self._shares
        cost, kg, ramped_kw = np.maximum(self._without_storage(forecast), _LEAST_PART)
        self._per_kg = carbon_share * cost / kg
        return self._weigh(problem, forecast, slice(None), float(ramp_share * cost / ramped_kw))

    def build_long_problem(self, problem: Problem, forecast: Conditions, agents: Ints) -> Problem:
        """Carbon keeps this window's price. Ramps are the whole district's, and are left out."""
        return self._weigh(problem, forecast, agents, 0.0)

    def _weigh(
        self, problem: Problem, forecast: Conditions, agents: Ints | slice, per_kw: float
    ) -> Problem:
        share, _, ramp_share = self._shares
        carbon_price = self._per_kg * np.maximum(forecast.prices.carbon, 0)
        scale = share * problem.price_scale + float(carbon_price.mean())
        scale += min(per_kw / problem.hours, ramp_share * problem.price_scale)
        scale = scale or problem.price_scale

        steps, reactive = problem.steps.copy(), problem.reactive
        for key in ("charge_cost_per_kwh", "discharge_cost_per_kwh"):
            steps[key] *= share
        # Energy left in a vehicle or a tank spares its refill, and so that refill's carbon.
        terminal, prices = problem.terminal.copy(), forecast.prices
        tariff = self.context.district.agents["tariff"][agents][problem.wiring.store_meter]
        imports = prices.imports_by_tariff.mean(axis=1)[tariff]
        terminal["price"] *= share + carbon_price.mean() / np.where(imports > 0, imports, np.inf)
        lowest = np.minimum(prices.imports_by_tariff, prices.exports_by_tariff)
        pv_earns = (share * lowest >= 0).any(axis=0)
        is_account = problem.wiring.meter_pool[:, None] == 0
        return replace(
            problem,
            meters=_weighted(problem.meters, share, is_account * carbon_price),
            pools=_weighted(problem.pools, share, carbon_price),
            curtail_price=share * problem.curtail_price
            + (1 - share) * LEAST_PV_VALUE * scale * pv_earns,
            steps=steps,
            terminal=terminal,
            reactive=reactive and reactive._replace(cost_per_kvarh=share * reactive.cost_per_kvarh),
            price_slope=share * problem.price_slope,
            price_scale=scale,
            ramping=Ramping(per_kw, float(self._emissions.last_kw[0])) if per_kw else None,
        )

    def _without_storage(self, forecast: Conditions) -> tuple[float, float, float]:
        """The window's cost, emissions in kg and summed ramps in kW, as forecast."""
        context, prices = self.context, forecast.prices
        district, accounts = context.district, context.ledger.accounts
        hours, tariff = district.clock.hours, district.scenario.tariff
        ahead = context.fleet.with_loads_by_rule(forecast, expected=True)
        meter_kw = ahead.load_kw - ahead.pv_kw
        drawn_kw = np.maximum(accounts.net_kw(meter_kw), 0)
        shared_kw = np.maximum(meter_kw, 0) - drawn_kw
        fees = hours * (accounts.fee_per_kwh @ shared_kw) + self._standing_charges(
            forecast, drawn_kw
        )
        fed_kw, own_tariff = accounts.net_kw(meter_kw) - drawn_kw, district.agents["tariff"]
        energy = drawn_kw * prices.imports_of(own_tariff) + fed_kw * prices.exports_of(own_tariff)
        own = meter_kw.sum(axis=0), drawn_kw.sum(axis=0), fees + hours * energy.sum(axis=0)
        net_kw, bought_kw, fees = context.comm.sum(np.array(own), "window without storage")
        cost = hours * tariff.price_slope * net_kw @ net_kw + fees.sum()
        return cost, hours * bought_kw @ prices.carbon, ramps_kw(net_kw, self._emissions.last_kw[1])

    def _standing_charges(self, forecast: Conditions, drawn_kw: Floats) -> Floats:
        """Each step's part of the fixed fees, and of the demand charge on the window's peaks.

        If the window that sets a month's peak bore all its charge, the weights would leap there.
        """
        district = self.context.district
        fees = self.context.ledger_without_storage.tariff["fixed fee"]
        fixed = (fees.amounts * fees.with_vat).sum() / district.clock.steps
        charges = np.full(drawn_kw.shape[1], fixed)
        ledger, month = self.context.ledger, district.clock.month[forecast.start : forecast.stop]
        for number in np.unique(month):
            own = month == number
            amount = ledger.demand_charge.per_kw @ drawn_kw[:, own].max(axis=1)
            for meter in ledger.peak_meters:
                counts = own & meter.charge.counts[forecast.start : forecast.stop]
                peak_kw = drawn_kw[meter.agents][:, counts].max(axis=1, initial=0)
                cost = meter.charge.curve.cost(np.maximum(peak_kw, meter.charge.least_kw[number]))
                amount += meter.factor @ cost * meter.charge.is_billed[number]
            charges[own] += amount / self._month_steps[number]
        return charges


def _weighted(bills: Bills, share: float, carbon_price: Floats) -> Bills:
    return bills._replace(
        buy=share * bills.buy + carbon_price,
        sell=share * bills.sell,
        curvature=share * bills.curvature,
        peak_charge=share * bills.peak_charge,
    )
