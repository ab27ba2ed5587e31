"""Compare a converted net's power flow with OpenDSS's own solution, node by node."""

from collections.abc import Mapping

import numpy as np

from districtsim.core.arrays import Floats, Ints
from districtsim.core.errors import InputError, Warn
from districtsim.grid.network.feeder import Feeder
from districtsim.grid.network.formats.opendss.buses import is_series
from districtsim.grid.network.formats.opendss.snapshot import PHASE_NODES, Element, Snapshot
from districtsim.grid.powerflow.adapter import Net
from districtsim.grid.powerflow.balanced import PowerFlow
from districtsim.grid.powerflow.three_phase.flow import ThreePhaseFlow

MOST_GAP_PU = 5e-4
"""Half of the tolerance of the voltage limits."""
_NOTABLE_GAP_PU = 2e-5


def check_agreement(net: Net, circuit: Snapshot, index: Mapping[str, int], note: Warn) -> None:
    """Refuse a net whose voltages are not OpenDSS's, and note a difference that is allowed."""
    if not circuit.converged:
        raise InputError(
            "OpenDSS finds no solution with the loads at constant power, so the conversion cannot "
            "be checked. Check the loads' kW and the lines' units, or add `Set LoadMult=0.5`."
        )
    transformers = zip(
        circuit.of_kind("transformer"), net.trafo.get("vector_group", ()), strict=True
    )
    with_delta = [element for element, group in transformers if group.endswith("d")]
    buses, voltage_pu = _voltages(net, phases=1 if with_delta else 3)
    if not np.isfinite(voltage_pu).all():
        raise InputError(
            "OpenDSS solves it, but the converted net has no solution with the same loads, so it "
            "cannot be checked. Try it with `Set LoadMult=0.5`."
        )
    ours, level_kv = dict(zip(buses.tolist(), voltage_pu, strict=True)), net.bus.vn_kv.to_dict()
    gap_pu = {}
    for (bus, node), volts in circuit.voltage_v.items():
        if node in PHASE_NODES:
            own_pu = ours[index[bus]][node - 1] if index[bus] in ours else 0.0
            theirs_pu = volts * 3**0.5 / (1000 * level_kv[index[bus]])
            gap_pu[bus, node] = abs(own_pu - theirs_pu)
    worst = max(gap_pu, key=gap_pu.__getitem__)
    found = (
        f"with the files' own loads, the voltage at bus {circuit.bus_names[worst[0]]!r} differs "
        f"from OpenDSS's by {gap_pu[worst]:.2g} pu"
    )
    if gap_pu[worst] > MOST_GAP_PU and with_delta:
        raise with_delta[0].error(
            f"has a delta winding on its low side, so only a balanced model is possible, and "
            f"{found}. Make it delta-wye or wye-wye."
        )
    if gap_pu[worst] > MOST_GAP_PU:
        raise _where_it_grows(circuit, gap_pu).error(
            f"does not agree with OpenDSS: {found}, the most allowed is {MOST_GAP_PU:g}, and the "
            "difference grows most here. Look for an unbalanced source, a line that is not "
            "transposed or an earthed capacitor, here or further out."
        )
    if gap_pu[worst] > _NOTABLE_GAP_PU:
        note(f"{found}. It is no larger at any other bus.")


def _voltages(net: Net, phases: int) -> tuple[Ints, Floats]:
    """The live buses, and their voltages as [bus, phase]."""
    feeder, nothing = Feeder(net, True, "as a pandapower net", lambda _: None, phases), np.zeros(0)
    flow = (ThreePhaseFlow if phases == 3 else PowerFlow)(feeder, nothing.astype(np.int64))
    voltage_pu = flow.solve(nothing[:, None], nothing[:, None]).voltage_pu.reshape(-1, phases)
    return feeder.buses, np.broadcast_to(voltage_pu, (len(feeder.buses), 3))


def _where_it_grows(circuit: Snapshot, gap_pu: Mapping[tuple[str, int], float]) -> Element:
    def growth(element: Element) -> float:
        ends = zip(element.buses, element.nodes.tolist(), strict=True)
        gaps = np.array([[gap_pu.get((bus, node), 0) for node in nodes] for bus, nodes in ends])
        is_branch = is_series(element) or element.kind == "transformer"
        carries = (is_branch or element.kind == "vsource") and not element.is_open.any()
        return float(np.ptp(gaps, axis=0).max()) if carries else 0.0

    return max(circuit.elements, key=growth)
