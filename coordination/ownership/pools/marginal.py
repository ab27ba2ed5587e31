"""Cost sharing by marginal prices: Owen's allocation for linear production games.

The pool's cost is a linear program whose right-hand side is the sum of its members' loads and
storage, bᵢ. With y its optimal multipliers, member i pays xᵢ = y·bᵢ. Since y is dual feasible for
every coalition S, Σ xᵢ over S is at most c(S), and so x is in the core. Source: Owen, "On the core
of linear production games", Mathematical Programming 9, 358 (1975).
"""

import numpy as np
from scipy.optimize import linprog

from districtsim.agents.planning.meter_sides import with_convex_bills
from districtsim.coordination.ownership.pools.coalitions import Coalitions
from districtsim.coordination.ownership.pools.pool import Pool
from districtsim.coordination.ownership.price_takers import same_bills
from districtsim.coordination.schemes.centralized.program import Program
from districtsim.core.arrays import Floats, Ints
from districtsim.core.errors import DistrictsimError


def marginal_shares(game: Coalitions) -> Floats:
    """What each member pays at the pool's prices, less what its stores and share earn there."""
    pool, (price, peak_price) = game.pool, marginal_prices(game)
    idle_kw = np.zeros((1, pool.steps))
    unit_bill = same_bills(idle_kw, price + pool.fee, price)
    unit_cost = pool.takers.costs(unit_bill, idle_kw, pool.unit_parts(np.ones(1)))
    own = pool.costs_apart(np.arange(pool.size), price + pool.fee, price, on_peaks=False)
    contracts = (pool.contract_fee_per_kw - peak_price) * pool.contracted_kw
    return own + pool.shared.shares * unit_cost + contracts


def marginal_prices(game: Coalitions) -> tuple[Floats, float]:
    """The multipliers of each step's power balance in the pool's cheapest plan, and of its peak.

    They are the import price less the fee while it draws, the export price while it feeds in, and
    between the two while its store keeps it level. The demand charge falls on the peak steps.
    """
    pool, (bills, pv_kw, stores, _) = game.pool, game.merge(game.total)
    month, hours = pool.takers.month, pool.takers.hours
    net_kw, buy, sell, *_ = with_convex_bills(pool.takers.problem(bills, pv_kw, stores)).meters
    store, shape, program = stores.steps[0, 0], (pool.steps,), Program()
    drawn, fed = program.variables(shape, cost=buy[0]), program.variables(shape, cost=-sell[0])
    charge, discharge = (
        program.variables(shape, 0, store[f"max_{way}_kw"], store[f"{way}_cost_per_kwh"])
        for way in ("charge", "discharge")
    )
    balance = program.rows(shape, net_kw[0], net_kw[0])
    curtailed = program.variables(shape, 0, pv_kw[0])
    for variables, sign in ((drawn, 1), (fed, -1), (charge, -1), (discharge, 1), (curtailed, -1)):
        program.put(balance, variables, sign)

    # A store too weak to make up for its self-discharge cannot keep to its floors.
    kept = store["retention"] ** np.arange(1, pool.steps + 1)
    gain_kwh = hours * store["charge_efficiency"] * store["max_charge_kw"]
    reach_kwh = kept * stores.stored_kwh[0] + gain_kwh * kept.cumsum() / max(kept[0], 1e-300)
    floor_kwh = np.append(np.full(pool.steps - 1, store["min_kwh"]), stores.final_kwh)
    stored = program.variables(shape, np.minimum(floor_kwh, reach_kwh), store["max_kwh"])
    start_kwh = np.append(kept[0] * stores.stored_kwh, np.zeros(pool.steps - 1))
    energy = program.rows(shape, start_kwh, start_kwh)
    program.put(energy, stored, 1)
    program.put(energy[1:], stored[:-1], -store["retention"])
    program.put(energy, charge, -hours * store["charge_efficiency"])
    program.put(energy, discharge, hours / store["discharge_efficiency"])
    below = np.zeros(0, np.int64)
    if pool.peak_charge:
        paid_kw = bills.paid_kw(month)[0]
        peak = program.variables(paid_kw.shape, paid_kw, cost=pool.peak_charge / hours)
        below = program.rows(shape, 0, 0)
        program.put(below, peak[month], -1)
        for variables in (drawn, program.variables(shape)):
            program.put(below, variables, 1)
    multipliers = _with_charges(program, drawn, pool) if pool.charges else _multipliers(program)
    return np.asarray(multipliers[balance]), -hours * float(multipliers[below].sum())


def _with_charges(program: Program, drawn: Ints, pool: Pool) -> Floats:
    """What a floor, a step or a tier adds beyond these prices is shared equally, with the gap."""
    from districtsim.coordination.peaks.charge_rows import ChargeRows

    rows = ChargeRows(program, drawn, 0)
    for meter in pool.charges:
        rows.add(meter, 1 / pool.takers.hours)
    if (optimum := rows.solve()) is None:
        raise DistrictsimError("The marginal prices were not found. Choose another cost_sharing.")
    return optimum.multipliers


def _multipliers(program: Program) -> Floats:
    answer = linprog(
        program.cost,
        A_eq=program.matrix(),
        b_eq=program.row_lower,
        bounds=np.column_stack([program.lower, program.upper]),
        options={"time_limit": 600},
    )
    if not answer.success:
        raise DistrictsimError(
            f"The marginal prices were not found ({answer.message}). Choose another cost_sharing."
        )
    return np.asarray(answer.eqlin.marginals)
