"""The columns of the large tables that depend on the number of phases."""

import numpy as np

from districtsim.agents.fleet import Fleet, Outcome
from districtsim.core.arrays import Floats
from districtsim.core.grid_state import GridState
from districtsim.core.phases import ALL_PHASES, PHASES
from districtsim.grid.powerflow.grid_model import GridModel


def agent_columns(fleet: Fleet, outcome: Outcome) -> dict[str, Floats]:
    """Each agent's active and reactive power on each of three phases."""
    return {
        name.format(phase): values
        for name, power in zip(("net_{}_kw", "q_{}_kvar"), fleet.by_phase(outcome), strict=True)
        for phase, values in zip(PHASES, power, strict=True)
    }


def bus_columns(flow: GridModel, grid: GridState, price: Floats | None) -> dict[str, Floats]:
    """Each bus's voltages, and any congestion `price`, which is by the terminals of all buses."""
    if flow.phases == 1:
        columns = {"voltage_pu": grid.voltage_pu}
        return columns if price is None else columns | {"congestion_price": price}
    assert flow.feeder is not None
    by_bus_pu = grid.voltage_pu.reshape(-1, 3, len(grid.converged))
    columns = {"voltage_pu": by_bus_pu.mean(axis=1, where=flow.feeder.has_phase[:, :, None])}
    columns |= {f"voltage_{name}_pu": grid.voltage_pu[at::3] for at, name in enumerate(PHASES)}
    columns["unbalance_percent"] = flow.unbalance_percent(grid)
    if price is not None:
        each = flow.connections
        columns["congestion_price"] = price[ALL_PHASES::each]
        columns |= {f"congestion_price_{name}": price[at::each] for at, name in enumerate(PHASES)}
    return columns


def branch_columns(flow: GridModel, grid: GridState) -> dict[str, Floats]:
    """Each branch's loading, which on three phases is that of the most loaded one."""
    if flow.phases == 1:
        return {"loading_percent": grid.loading_percent}
    each = {
        f"loading_{name}_percent": grid.loading_percent[at::3] for at, name in enumerate(PHASES)
    }
    return {"loading_percent": np.max(list(each.values()), axis=0)} | each
