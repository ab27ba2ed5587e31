"""Refuse a net whose power flow would fail, or come out wrong, and name the element."""

from collections.abc import Sequence

import numpy as np

from districtsim.core.errors import InputError
from districtsim.grid.powerflow.adapter import BUS_COLUMNS, SWITCHED, WINDINGS, Net

MOST_BUSES = 5_000_000
# pandapower allocates arrays as long as the highest index.
HIGHEST_INDEX = 50_000_000

_POSITIVE = {
    "bus": ["vn_kv"],
    "ext_grid": ["vm_pu"],
    "gen": ["vm_pu"],
    "line": ["length_km", "parallel"],
    "trafo": ["sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df"],
    "trafo3w": [name.format(side) for name in ("sn_{}_mva", "vn_{}_kv") for side in WINDINGS],
    "impedance": ["sn_mva"],
    "xward": ["vm_pu"],
}
_FINITE = {
    "ext_grid": ["va_degree"],
    "line": ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"],
    "trafo": ["vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "shift_degree"],
    "trafo3w": [f"{name}_{side}_percent" for name in ("vk", "vkr") for side in WINDINGS],
    "impedance": ["rft_pu", "xft_pu", "rtf_pu", "xtf_pu"],
    "load": ["p_mw", "q_mvar", "scaling"],
    "sgen": ["p_mw", "q_mvar", "scaling"],
    "storage": ["p_mw", "q_mvar", "scaling"],
    "gen": ["p_mw", "scaling"],
    "shunt": ["p_mw", "q_mvar"],
    "ward": ["ps_mw", "qs_mvar", "pz_mw", "qz_mvar"],
    "xward": ["ps_mw", "qs_mvar", "pz_mw", "qz_mvar", "r_ohm", "x_ohm"],
}
_TABLES = sorted({*_POSITIVE, *_FINITE, "switch", "motor", "asymmetric_load", "asymmetric_sgen"})
_UNSUPPORTED = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar")


def listed(table: str, indices: Sequence[object], most: int = 5) -> str:
    """Name some elements of a table, as in "line 3, 4 and 12 more"."""
    more = f" and {len(indices) - most} more" if len(indices) > most else ""
    return f"{table} {', '.join(str(index) for index in indices[:most])}{more}"


def check_net(net: Net, place: str) -> None:
    """Raise InputError for the first fault found."""
    if len(net.bus) > MOST_BUSES:
        raise InputError(
            f"{place}: the net has {len(net.bus):,} buses; the limit is {MOST_BUSES:,}. "
            "Split it into its feeders."
        )
    for name in _TABLES:
        _check_index(net, name, place)
    for name in _TABLES:
        _check_references(net, name, place)
        _check_numbers(net, name, place)
    _check_impedances(net, place)
    for name in _UNSUPPORTED:
        if name in net and net[name].in_service.any():
            raise InputError(
                f"{place}: {listed(name, net[name].index[net[name].in_service])}: series "
                "compensators and DC grids are not supported. Replace each by an impedance or a "
                "load, or take it out of service."
            )
    live = net.bus.index[net.bus.in_service]
    sources = [net.ext_grid, net.gen[net.gen.slack.astype(bool)]]
    if not any((table.in_service & table.bus.isin(live)).any() for table in sources):
        raise InputError(
            f"{place}: the net has no external grid in service, so no bus has a supply. "
            "Add one with pandapower.create_ext_grid."
        )


def _check_index(net: Net, name: str, place: str) -> None:
    index = net[name].index
    if index.has_duplicates:
        repeated = listed(name, index[index.duplicated()].unique())
        raise InputError(f"{place}: {repeated}: the index is used twice. Give each row its own.")
    if len(index) and not (
        index.dtype.kind in "iu" and 0 <= index.min() <= index.max() <= HIGHEST_INDEX
    ):
        raise InputError(
            f"{place}: the indices of the {name} table must be whole numbers from 0 to "
            f"{HIGHEST_INDEX:,}. Renumber them with pandapower.create_continuous_elements_index."
        )


def _check_references(net: Net, name: str, place: str) -> None:
    table = net[name]
    references = [(table[column], "bus") for column in BUS_COLUMNS if column in table]
    if name == "switch":
        references += [(table.element[table.et == et], to) for et, to in SWITCHED.items()]
    for values, target in references:
        absent = values[~values.isin(net[target].index)]
        if len(absent):
            raise InputError(
                f"{place}: {name} {absent.index[0]}: {absent.name} is {absent.iloc[0]}, but the "
                f"net has no such {target}. Correct it, or remove the {name}."
            )


def _check_numbers(net: Net, name: str, place: str) -> None:
    import pandas as pd

    table, positive = net[name], _POSITIVE.get(name, [])
    for column in [*positive, *_FINITE.get(name, [])] if len(table) else []:
        if column not in table:
            raise InputError(f"{place}: the {name} table has no column {column}. Add it.")
        values = pd.to_numeric(table[column], errors="coerce").to_numpy(np.float64)
        bad = ~np.isfinite(values) | ((values <= 0) & (column in positive))
        bad &= table.in_service.to_numpy(bool)
        if bad.any():
            row, wanted = bad.argmax(), "above 0" if column in positive else "a number"
            raise InputError(
                f"{place}: {name} {table.index[row]}: {column} is {table[column].iloc[row]}; "
                f"it must be {wanted}."
            )


def _check_impedances(net: Net, place: str) -> None:
    line, trafo = net.line[net.line.in_service], net.trafo[net.trafo.in_service]
    shorted = line.index[(line.r_ohm_per_km == 0) & (line.x_ohm_per_km == 0)]
    if len(shorted):
        raise InputError(
            f"{place}: {listed('line', shorted)}: there is no impedance. Set r_ohm_per_km and "
            "x_ohm_per_km, or join the buses with a closed switch."
        )
    impossible = trafo.index[(trafo.vk_percent == 0) | (trafo.vkr_percent > trafo.vk_percent.abs())]
    if len(impossible):
        raise InputError(
            f"{place}: {listed('trafo', impossible)}: vk_percent must be above 0, and at least "
            "vkr_percent."
        )
