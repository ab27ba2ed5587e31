"""Loads, generators and shunts, with the powers that they have in OpenDSS's solution."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandapower
import pandas as pd

from districtsim.core.errors import Warn
from districtsim.grid.network.formats.opendss.allowed import CUSTOMERS
from districtsim.grid.network.formats.opendss.buses import is_series
from districtsim.grid.network.formats.opendss.lines import sequences
from districtsim.grid.network.formats.opendss.snapshot import PHASE_NODES, Element, Snapshot, some
from districtsim.grid.powerflow.adapter import Net

# A building takes the phase on which its load draws power, so a load of 0 kW keeps a trace.
_TRACE_MW = 1e-12


def add_customers(net: Net, circuit: Snapshot, index: Mapping[str, int], note: Warn) -> None:
    """Loads become loads, and all else static generators."""
    customers, phases = circuit.of_kind(*CUSTOMERS), net.bus.phases.to_dict()
    for customer in customers:
        _check_nodes(customer, phases[index[customer.buses[0]]])
    generators = [customer for customer in customers if customer.kind != "load"]
    _add(net, "load", circuit.of_kind("load"), index)
    _add(net, "sgen", generators, index)
    if generators:
        note(
            f"{some(generators)}: like the loads, these count only with keep_loads = true, and "
            "then at constant power. To simulate them, give the buildings pv or a battery."
        )
    if dependent := [one for one in customers if one.definition.given.get("model", "1") != "1"]:
        note(f"{some(dependent)}: the power is taken as constant, as with Model=1.")
    if between := [one for one in customers if one.nodes.all()]:
        note(
            f"{some(between)}: power between phases is taken as drawn between each of them and "
            "neutral."
        )


def _check_nodes(customer: Element, phases: str) -> None:
    for node in customer.nodes[0].tolist():
        if node and node not in PHASE_NODES:
            raise customer.error(
                f"is connected to node {node}. The neutral is modelled as earthed everywhere, so "
                "use the nodes 1, 2 and 3 for the phases and 0 for the neutral."
            )
        # A bus with no phase at all is reported later, among those that have no supply.
        if node and phases and "abc"[node - 1] not in phases:
            raise customer.error(
                f"is on phase {'abc'[node - 1]} (node {node}) of bus {customer.buses[0]!r}, which "
                "no line supplies. Correct its bus, or disable it."
            )


def _add(net: Net, table: str, customers: Sequence[Element], index: Mapping[str, int]) -> None:
    """One table holds them all, so that buildings take the loads' places in the script's order."""
    if not customers:
        return
    power_mva = np.zeros((len(customers), 4), complex)
    for row, customer in zip(power_mva, customers, strict=True):
        np.add.at(row, customer.nodes[0], customer.power_kva[0].round(6) / 1000)
        row[[node for node in customer.nodes[0] if not row[node]]] = _TRACE_MW
    power_mva = power_mva[:, 1:] * (1 if table == "load" else -1)
    buses, names = [index[one.buses[0]] for one in customers], [one.name for one in customers]
    if power_mva.all():
        create = pandapower.create_loads if table == "load" else pandapower.create_sgens
        total = power_mva.sum(axis=1)
        create(net, buses, total.real, total.imag, name=names, type="wye")
        return
    columns = {"name": names, "bus": buses, "scaling": 1.0, "in_service": True, "type": "wye"}
    for phase, mva in zip("abc", power_mva.T, strict=True):
        columns |= {f"p_{phase}_mw": mva.real, f"q_{phase}_mvar": mva.imag}
    blank = net[f"asymmetric_{table}"]
    filled = pd.DataFrame(columns).reindex(columns=blank.columns)
    net[f"asymmetric_{table}"] = filled.astype(blank.dtypes)


def add_shunts(net: Net, circuit: Snapshot, index: Mapping[str, int], note: Warn) -> None:
    """Capacitors and reactors, with the steps that the script has switched in."""
    shunts = [one for one in circuit.of_kind("capacitor", "reactor") if not is_series(one)]
    if in_delta := [one for one in shunts if len(one.buses) == 1]:
        note(
            f"{some(in_delta)}: a shunt in delta is taken as an earthed star of the same kvar, "
            "which slightly evens out the phases' voltages."
        )
    for element in shunts:
        if sorted(element.nodes[0][:3]) != list(PHASE_NODES) or element.is_open.shape[1] != 3:
            raise element.error("is not on all three phases, as a shunt must be. Disable it.")
        if element.is_open.any() and not element.is_open[0].all():
            raise element.error("is open on only some of its phases. Open all of them, or none.")
        bus = index[element.buses[0]]
        mva = sequences(element.admittance[:3, :3])[0].conjugate() * net.bus.vn_kv[bus] ** 2
        in_service = not element.is_open.any()
        pandapower.create_shunt(
            net, bus, mva.imag, mva.real, name=element.name, in_service=in_service
        )
