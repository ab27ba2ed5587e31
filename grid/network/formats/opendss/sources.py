"""Voltage sources: each an ideal external grid behind a line that holds its impedance."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandapower
from scipy.linalg import block_diag

from districtsim.core.errors import Warn
from districtsim.grid.network.formats.opendss.lines import (
    NEGLIGIBLE_PU,
    Section,
    add_sections,
    sequences,
)
from districtsim.grid.network.formats.opendss.snapshot import PHASE_NODES, Element, Snapshot, some
from districtsim.grid.network.source_lines import SOURCE_LINE
from districtsim.grid.powerflow.adapter import Net
from districtsim.grid.powerflow.solver.system import Complexes

_BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))
_IDEAL = {"s_sc_max_mva": 1e8, "rx_max": 0.25, "x0x_max": 1.0, "r0x0_max": 0.25}
_NOTABLE_UNBALANCE = 1e-6


def add_sources(net: Net, circuit: Snapshot, index: Mapping[str, int], note: Warn) -> None:
    """Three single-phase sources at one bus count as one."""
    by_bus = defaultdict(list)
    for source in circuit.of_kind("vsource"):
        by_bus[index[source.buses[0]]].append(source)
    for bus, sources in by_bus.items():
        sources.sort(key=lambda source: source.nodes[0, 0])
        phase_kv = _phase_voltages(sources, circuit.frequency_hz)
        positive_kv, level_kv = (phase_kv / _BALANCED).mean(), net.bus.vn_kv[bus]
        unbalance = np.abs(phase_kv / _BALANCED / positive_kv - 1).max()
        voltage_pu = abs(positive_kv) * 3**0.5 / level_kv
        if unbalance > _NOTABLE_UNBALANCE:
            note(
                f"{some(sources)}: the supply is taken as balanced at {voltage_pu:.5f} pu, from "
                f"which its phases differ by up to {unbalance:.3%}."
            )
        blocks = [one.admittance[: one.nodes.shape[1], : one.nodes.shape[1]] for one in sources]
        impedance_ohm = sequences(np.linalg.inv(block_diag(*blocks)))
        if abs(impedance_ohm[0]) > NEGLIGIBLE_PU * level_kv**2:
            bus = _add_ideal_bus(net, bus, impedance_ohm, sources[0].name)
        angle = np.angle(positive_kv, deg=True)
        pandapower.create_ext_grid(net, bus, voltage_pu, angle, name=sources[0].name, **_IDEAL)


def _phase_voltages(sources: Sequence[Element], frequency_hz: float) -> Complexes:
    nodes = tuple(node for source in sources for node in source.nodes[0])
    voltages_kv = []
    for source in sources:
        figures, phases = source.figures, source.nodes.shape[1]
        is_usual = figures["is_positive"] and not (source.nodes[1].any() or source.is_open.any())
        if nodes != PHASE_NODES or phases == 2 or not is_usual:
            raise source.error(
                "is not a supply of three phases against earth. Give its bus one three-phase "
                "source on the nodes 1.2.3, or three single-phase ones."
            )
        if figures["frequency_hz"] != frequency_hz:
            raise source.error(
                f"has {figures['frequency_hz']:g} Hz, and the circuit {frequency_hz:g} Hz. Start "
                f"the file with `Set DefaultBaseFrequency={figures['frequency_hz']:g}`."
            )
        if not min(figures["kv"], figures["pu"]) > 0:
            raise source.error("has no voltage. Set BasekV and pu above 0.")
        size_kv = figures["kv"] * figures["pu"] / phases**0.5
        turn = np.exp(1j * np.radians(figures["angle_degree"]))
        voltages_kv.append(size_kv * turn * _BALANCED[:phases])
    return np.concatenate(voltages_kv)


def _add_ideal_bus(net: Net, bus: int, impedance_ohm: tuple[complex, complex], name: str) -> int:
    level_kv = net.bus.vn_kv[bus]
    ideal = int(pandapower.create_bus(net, level_kv, name=f"behind Vsource.{name}", phases="abc"))
    net.bus.loc[ideal, "geo"] = net.bus.geo[bus]
    # Rated at its short-circuit current, the line never limits the feeder.
    rating_ka = level_kv / 3**0.5 / abs(impedance_ohm[0])
    line = Section(f"{SOURCE_LINE}{name}", (ideal, bus), impedance_ohm, (0, 0), 0.001, rating_ka)
    add_sections(net, [line])
    return ideal
