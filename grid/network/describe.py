"""What `districtsim inspect` shows of a feeder file."""

from pathlib import Path
from typing import Any

import numpy as np

from districtsim.core.phases import ALL_PHASES, PHASES
from districtsim.grid.network.feeder import Feeder
from districtsim.grid.network.files import read_network
from districtsim.grid.powerflow.balanced import PowerFlow

_COUNTED = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "ext_grid", "load"),
    *("asymmetric_load", "sgen", "asymmetric_sgen", "gen", "storage", "shunt", "ward", "xward"),
)


def describe_feeder(path: Path) -> dict[str, Any]:
    """A net's size, its load buses, and its power flow with its own loads, ready for JSON."""
    warnings: list[str] = []
    net = read_network(path, str(path), warnings.append)
    feeder = Feeder(net, True, str(path), warnings.append)
    power_flow = _base_power_flow(feeder)
    if not power_flow["converged"]:
        warnings.append(
            f"{path}: the power flow with the net's own loads does not converge. Check that they "
            "are in MW; with keep_loads = false, buildings replace them."
        )
    load_kw = _load_kw_by_bus(net)
    counts = np.bincount(feeder.load_phases, minlength=ALL_PHASES).tolist()
    on_one = dict(zip(PHASES, counts, strict=False))
    return {
        "kind": "feeder",
        "name": net.name if isinstance(net.name, str) else "",
        "counts": {name: len(net[name]) for name in _COUNTED if len(net[name])},
        "live_buses": len(feeder.own_buses),
        "load_buses": [
            {"bus": bus, "name": feeder.name_of("bus", bus), "load_kw": load_kw[bus]}
            for bus in dict.fromkeys(feeder.load_buses.tolist())
        ],
        **({"single_phase_loads": on_one} if any(on_one.values()) else {}),
        **power_flow,
        "warnings": warnings,
    }


def _load_kw_by_bus(net: Any) -> dict[int, float]:
    load_kw: dict[int, float] = {}
    for name, columns in (("load", ["p_mw"]), ("asymmetric_load", ["p_a_mw", "p_b_mw", "p_c_mw"])):
        loads = net[name][net[name].in_service]
        for bus, mw in zip(loads.bus, loads[columns].sum(axis=1) * loads.scaling, strict=True):
            load_kw[bus] = load_kw.get(bus, 0.0) + 1000 * float(mw)
    return load_kw


def _base_power_flow(feeder: Feeder) -> dict[str, Any]:
    nothing = np.zeros((0, 1))
    state = PowerFlow(feeder, np.zeros(0, np.int64)).solve(nothing, nothing)
    voltage_pu = state.voltage_pu[feeder.rows(feeder.own_buses)]
    figures = {
        "min_voltage_pu": voltage_pu.min(),
        "max_voltage_pu": voltage_pu.max(),
        "max_loading_percent": state.loading_percent.max() if feeder.branches else np.nan,
        "import_kw": state.import_kw[0],
        "loss_kw": state.loss_kw[0],
    }
    known = {name: float(value) if np.isfinite(value) else None for name, value in figures.items()}
    return {"converged": bool(state.converged[0]), **known}
