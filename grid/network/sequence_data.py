"""Make a net ready for three phases: refuse what is not modelled, and assume what is missing.

Every change is made in the net itself, so that `runpp_3ph` on `feeder.json` replays a run.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from districtsim.core.arrays import Floats, Ints
from districtsim.core.errors import InputError, Warn
from districtsim.core.phases import ALL_PHASES, PHASES
from districtsim.grid.network.checks import listed
from districtsim.grid.network.zip_loads import SHARES
from districtsim.grid.powerflow.adapter import Net

_UNSUPPORTED = {
    "trafo3w": "three-winding transformers",
    "gen": "generators that hold a voltage",
    "xward": "extended wards",
    "dcline": "DC lines",
    "svc": "static var compensators",
    "ssc": "static synchronous compensators",
}
_VECTOR_GROUP = re.compile(r"(dyn|ynyn)(1[01]|\d)?", re.IGNORECASE)
# A low-voltage cable returns the current through a neutral of its own cross-section: Z₀ = Z + 3·Z.
_LOW_VOLTAGE_KV, _LOW_VOLTAGE_RATIO, _HIGHER_VOLTAGE_RATIO = 1.0, 4.0, 3.0
_TRANSFORMER = {"mag0_percent": 10_000.0, "mag0_rx": 0.0, "si0_hv_partial": 0.9}
_SOURCE = {"s_sc_max_mva": 10_000.0, "rx_max": 0.1, "x0x_max": 1.0, "r0x0_max": 0.1}
_ABOVE_ZERO = "vk0_percent", "mag0_percent", "s_sc_max_mva", "x0x_max"


def load_phases(net: Net) -> Ints:
    """The phase of each load in service, and then of each asymmetric one, if it has just one."""
    table = net.asymmetric_load[net.asymmetric_load.in_service]
    used = np.abs(phase_powers_kva(table)) > 0
    own = np.where(used.sum(axis=1) == 1, used.argmax(axis=1), ALL_PHASES)
    return np.append(np.full(int(net.load.in_service.sum()), ALL_PHASES), own)


def phase_powers_kva(table: pd.DataFrame) -> Any:
    """The complex power [element, phase] of asymmetric loads or generators, before scaling."""
    p_mw, q_mvar = (
        table[[name.format(phase) for phase in PHASES]].to_numpy(float)
        for name in ("p_{}_mw", "q_{}_mvar")
    )
    return 1000 * (p_mw + 1j * q_mvar)


def prepare_phases(net: Net, place: str, warn: Warn) -> None:
    """Complete a prepared net in place."""
    for name, kind in _UNSUPPORTED.items():
        if name in net and len(running := net[name].index[net[name].in_service.astype(bool)]):
            fix = "Set feeder.keep_loads = false" if name == "gen" else "Replace or remove them"
            raise InputError(
                f"{place}: {listed(name, running)}: {kind} are not modelled on three phases. "
                f"{fix}, or set feeder.phases = 1."
            )
    net.trafo3w, net.switch = net.trafo3w[:0], net.switch[net.switch.et != "t3"]
    # The tolerance of `runpp_3ph` is a share of this base, on which no result depends.
    net.sn_mva = min(net.sn_mva, 1.0)
    if net.user_pf_options.pop("trafo_model", "t") != "t":
        warn(f'{place}: on three phases, the net\'s option trafo_model is reset to "t".')
    _make_customers_wye(net, place, warn)
    _mend_switches(net)
    assumed = [
        *_complete_lines(net),
        *_complete_transformers(net, place, warn),
        *_complete_impedances(net),
    ]
    if len(sources := _fill(net.ext_grid, _SOURCE)):
        assumed.append(
            f"{listed('ext_grid', sources)}: a stiff supply of 10,000 MVA with R/X = 0.1 and "
            "Z0 = Z1, as far as these are missing"
        )
    _check_numbers(net, place)
    if assumed:
        warn(
            f"{place}: the net lacks zero-sequence data, so usual values are assumed, and saved in "
            f"feeder.json. {'; '.join(assumed)}. Voltages under single-phase loads depend on them."
        )


def _mend_switches(net: Net) -> None:
    """`runpp_3ph` fails on a line to a bus that is off, and takes a third of a switch's ohms."""
    import pandapower

    off = net.bus.index[~net.bus.in_service]
    for end in ("from_bus", "to_bus"):
        net.line.loc[net.line[end].isin(off), "in_service"] = False
    switch = net.switch
    lossy = switch[(switch.et == "b") & switch.closed & (_numbers(switch, "z_ohm") > 0)]
    if len(lossy):
        ratio = net.user_pf_options.get("switch_rx_ratio", 2)
        x_pu = (
            lossy.z_ohm.to_numpy() / net.bus.vn_kv[lossy.bus].to_numpy() ** 2 / np.hypot(ratio, 1)
        )
        ends = lossy.bus.to_numpy(), lossy.element.to_numpy()
        pandapower.create_impedances(net, *ends, ratio * x_pu, x_pu, 1.0)
        net.switch = switch.drop(lossy.index)


def _numbers(table: pd.DataFrame, column: str) -> Floats:
    if column not in table:
        return np.full(len(table), np.nan)
    return np.array(pd.to_numeric(table[column], errors="coerce"), float)


def _fill(table: pd.DataFrame, usual: dict[str, Any]) -> Any:
    """Fill the blanks of some columns, and return the elements in service that had any."""
    blank = np.zeros(len(table), bool)
    for column, value in usual.items():
        given = _numbers(table, column)
        table[column] = np.where(np.isnan(given), value, given)
        blank |= np.isnan(given)
    return table.index[blank & table.in_service.to_numpy(bool)]


def _complete_lines(net: Net) -> list[str]:
    line = net.line
    is_low = net.bus.vn_kv[line.from_bus].to_numpy() <= _LOW_VOLTAGE_KV
    ratio = np.where(is_low, _LOW_VOLTAGE_RATIO, _HIGHER_VOLTAGE_RATIO)
    series = {f"{part}0_ohm_per_km": ratio * line[f"{part}_ohm_per_km"] for part in "rx"}
    # Converters write zeros where they have no data.
    if (unset := np.all([_numbers(line, column) == 0 for column in series], axis=0)).any():
        line.loc[unset, list(series)] = np.nan
    lines = _fill(line, series)
    _fill(line, {"c0_nf_per_km": line.c_nf_per_km, "g0_us_per_km": 0.0})
    if not len(lines):
        return []
    return [f"{listed('line', lines)}: R0 = 4 R1 and X0 = 4 X1, or 3 times above 1 kV"]


def _complete_transformers(net: Net, place: str, warn: Warn) -> list[str]:
    trafo, groups, unnamed = net.trafo, [], []
    given = trafo.get("vector_group", pd.Series(None, trafo.index, object))
    for index, cell, shift, is_on in zip(
        trafo.index, given, trafo.shift_degree, trafo.in_service, strict=True
    ):
        text = cell.strip() if isinstance(cell, str) and cell != "nan" and is_on else ""
        if is_on and not text:
            unnamed.append(index)
        if not (found := _VECTOR_GROUP.fullmatch(text or "Dyn")):
            raise InputError(
                f"{place}: trafo {index}: the vector group {text!r} is not modelled on three "
                "phases; Dyn and YNyn are, with any clock number. Change its vector_group, or set "
                "feeder.phases = 1."
            )
        groups.append("Dyn" if found[1].lower() == "dyn" else "YNyn")
        if found[2] and abs((shift - 30 * int(found[2]) + 180) % 360 - 180) > 1e-6:
            warn(
                f"{place}: trafo {index}: the vector group {text} shifts by {30 * int(found[2])}°, "
                f"but shift_degree is {shift:g}. As in pandapower, shift_degree counts."
            )
    trafo["vector_group"] = pd.Series(groups, trafo.index, object)
    for column in ("vk0_percent", "vkr0_percent"):
        # pandapower reads a zero here as "the same as in the positive sequence".
        trafo[column] = np.where(_numbers(trafo, column) == 0, np.nan, _numbers(trafo, column))
    equal = _fill(trafo, {"vk0_percent": trafo.vk_percent})
    _fill(trafo, {"vkr0_percent": trafo.vkr_percent * trafo.vk0_percent / trafo.vk_percent})
    parts = {
        "the vector group Dyn": unnamed,
        "Z0 = Z1": equal,
        "a magnetising impedance of 100 Z0": _fill(trafo, _TRANSFORMER),
    }
    by_elements: dict[str, list[str]] = {}
    for text, which in parts.items():
        if len(which):
            by_elements.setdefault(listed("trafo", which), []).append(text)
    return [f"{which}: {', '.join(texts)}" for which, texts in by_elements.items()]


def _complete_impedances(net: Net) -> list[str]:
    table = net.impedance
    series = _fill(table, {f"{p}0_pu": table[f"{p}_pu"] for p in ("rft", "xft", "rtf", "xtf")})
    _fill(table, {f"{p}0_pu": table.get(f"{p}_pu", 0.0) for p in ("gf", "bf", "gt", "bt")})
    return [f"{listed('impedance', series)}: Z0 = Z1"] if len(series) else []


def _check_numbers(net: Net, place: str) -> None:
    columns = {
        "line": ["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"],
        "trafo": ["vk0_percent", "vkr0_percent", *_TRANSFORMER],
        "ext_grid": list(_SOURCE),
    }
    for name, column in [(table, own) for table in columns for own in columns[table]]:
        table = net[name][net[name].in_service.astype(bool)]
        values, strict = _numbers(table, column), column in _ABOVE_ZERO
        bad = ~np.isfinite(values) | (values < 0) | (strict & (values == 0))
        wanted = "above 0" if strict else "at least 0"
        if column == "vkr0_percent":
            bad, wanted = bad | (values > table.vk0_percent), "from 0 to vk0_percent"
        elif column == "si0_hv_partial":
            bad, wanted = ~((values > 0) & (values < 1)), "between 0 and 1"
        if bad.any():
            row = int(np.argmax(bad))
            raise InputError(
                f"{place}: {name} {table.index[row]}: {column} is {values[row]:g}; it must be "
                f"{wanted}, or left blank."
            )


def _make_customers_wye(net: Net, place: str, warn: Warn) -> None:
    """`runpp_3ph` sees only loads and static generators, and only those that have a type."""
    import pandapower

    for name in ("asymmetric_load", "asymmetric_sgen"):
        table = net[name][net[name].in_service.astype(bool)]
        if len(delta := table.index[table.type == "delta"]):
            raise InputError(
                f"{place}: {listed(name, delta)}: power between two phases (type delta) is not "
                'modelled. Set type to "wye", or feeder.keep_loads = false.'
            )
        if len(blank := table.index[~np.isfinite(phase_powers_kva(table)).all(axis=1)]):
            raise InputError(f"{place}: {listed(name, blank)}: a phase's power is missing.")
    storage, motor, ward = (
        net[name][net[name].in_service] for name in ("storage", "motor", "ward")
    )
    shaft_mw = motor.pn_mech_mw * motor.loading_percent * motor.scaling
    motor_mw = (shaft_mw / motor.efficiency_percent).astype(float)
    for table, p_mw, q_mvar in (
        (storage, storage.p_mw * storage.scaling, storage.q_mvar * storage.scaling),
        (motor, motor_mw, motor_mw * np.tan(np.arccos(motor.cos_phi.astype(float)))),
        (ward, ward.ps_mw, ward.qs_mvar),
    ):
        if p_mw.any() or q_mvar.any():
            pandapower.create_loads(net, table.bus.to_numpy(), p_mw.to_numpy(), q_mvar.to_numpy())
    net.storage, net.motor = net.storage[:0], net.motor[:0]
    net.ward[["ps_mw", "qs_mvar"]] = 0.0

    loads = net.load[net.load.in_service.astype(bool)]
    changed = (loads.type == "delta") | loads[SHARES].astype(float).fillna(0).any(axis=1)
    if changed.any():
        warn(
            f"{place}: {listed('load', loads.index[changed])}: on three phases these draw constant "
            "power between each phase and neutral. Their delta connection or dependence on the "
            "voltage is left out."
        )
    net.load[SHARES] = 0.0
    for name in ("load", "sgen", "asymmetric_load", "asymmetric_sgen"):
        net[name]["type"] = "wye"
