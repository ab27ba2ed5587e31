"""The one place that touches pandapower's private model, its MW and its signs."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.grid.powerflow.solver.system import Complexes

Net = Any
"""A `pandapowerNet`."""

BRANCH_TABLES = ("line", "trafo", "trafo3w")
WINDINGS = ("hv", "mv", "lv")
BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
# The table that a switch's `et` names.
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
CONSTANT_CURRENT = "constant-current part"
"""The name of a load that `zip_loads` has put on a bus of its own."""
_POWER_ELECTRONICS = ("svc", "ssc")


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back pandapower's logs and warnings; what matters is reported through `Warn`."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


def current_loads(net: Net) -> Bools:
    """Which loads draw constant current on an auxiliary bus."""
    found = np.asarray(net.load.const_i_p_percent.eq(100), bool).copy()
    if found.any():
        found &= np.asarray(net.load.name.astype(str).str.startswith(CONSTANT_CURRENT), bool)
    return found


class Ends(NamedTuple):
    """The rated ends of the live lines and transformers, sorted by element."""

    table: Ints
    """A position in `BRANCH_TABLES`."""
    element: Ints
    nodes: Ints
    """[end, 2]: the end's own node, and the one across the branch."""
    admittances: Complexes
    """[end, 2]: the weights of those two voltages in the end's current."""
    rating_kva: Floats
    """The current at full loading, as the power that it carries at 1 pu."""
    row: Ints
    """The branch's position in `Circuit.branches_by_sequence`."""
    side: Ints
    """Which of that branch's two ends it is."""


class Setting(NamedTuple):
    """How a circuit differs from its net: in some transformers' turns, and in its supply."""

    trafo: Ints
    on_lv_side: Bools
    turns: Floats
    """Those of each tapped winding, over those that it has in the net."""
    supply_scale: float


class Circuit:
    """A net as pandapower's default `runpp` models it, in pandapower's node order and in kVA."""

    def __init__(self, net: Net) -> None:
        from pandapower.pypower import idx_bus, idx_gen
        from pandapower.pypower.bustypes import bustypes
        from pandapower.pypower.makeSbus import makeSbus
        from pandapower.pypower.makeYbus import makeYbus

        self._net, self._case = _build_case(net)
        bus, gen = self._case["bus"], self._case["gen"].copy()
        base_mva = self._case["baseMVA"]
        self._base_kva = 1000.0 * base_mva
        whole, self._from_side, self._to_side = makeYbus(base_mva, bus, self._case["branch"])
        self.admittance = sparse.csr_array(whole * self._base_kva)
        self.has_power_electronics = any(len(self._case[name]) for name in _POWER_ELECTRONICS)

        slack, held, _ = bustypes(bus, gen)
        self.slack: Ints = slack.astype(np.int64)
        set_pu = bus[:, idx_bus.VM].copy()
        set_pu[gen[:, idx_gen.GEN_BUS].astype(np.int64)] = gen[:, idx_gen.VG]
        self.slack_pu: Complexes = (set_pu * np.exp(1j * np.radians(bus[:, idx_bus.VA])))[slack]
        self.held_pu: Floats = np.zeros(len(bus))
        self.held_pu[held] = set_pu[held]
        self.drawn_kva: Complexes = -self._base_kva * makeSbus(base_mva, bus, gen)
        self.demand_kva: Complexes = 1000.0 * (bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD])
        """The part of `drawn_kva` that is not from generators with a set voltage."""
        self.shunt_kw: Floats = 1000.0 * bus[:, idx_bus.GS]
        self.shunt_kva: Complexes = self.shunt_kw - 1000j * bus[:, idx_bus.BS]
        self._node_kv = bus[:, idx_bus.BASE_KV]

        indices = np.sort(net.bus.index[net.bus.in_service].to_numpy(np.int64))
        nodes = self._net._pd2ppc_lookups["bus"][indices]
        live = (nodes >= 0) & (nodes < len(bus))
        self.buses: Ints = indices[live]
        self.bus_node: Ints = nodes[live].astype(np.int64)

        auxiliary = self.bus_node[np.isin(self.buses, net.load.bus[current_loads(net)])]
        self.current_kva: Complexes = np.zeros(len(bus), complex)
        """What constant-current loads draw at 1 pu. It is no part of `drawn_kva`."""
        self.current_kva[auxiliary], self.drawn_kva[auxiliary] = self.drawn_kva[auxiliary], 0
        bus[auxiliary, idx_bus.CID_P] = bus[auxiliary, idx_bus.CID_Q] = 1.0
        self._net._options["voltage_depend_loads"] = bool(len(auxiliary))

    def ends(self) -> Ends:
        """The ends over which pandapower takes `loading_percent`; unrated ones are left out."""
        from pandapower.pypower.idx_brch import F_BUS, T_BUS

        live = self._case["internal"]["branch_is"]
        row_of = np.cumsum(live) - 1
        terminals = self._case["branch"][:, [F_BUS, T_BUS]].real.astype(np.int64)
        none = np.zeros(0, np.int64)
        no_weights = np.zeros((0, 2), complex)
        parts = [Ends(none, none, none.reshape(0, 2), no_weights, np.zeros(0), none, none)]
        for name, winding, side, rated_ka in _rated_currents(self._net):
            elements = self._net[name].index.to_numpy(np.int64)
            first = self._net._pd2ppc_lookups["branch"][name][0] + winding * len(elements)
            rows = first + np.arange(len(elements))
            keep = live[rows] & (rated_ka > 0)
            rows = row_of[rows[keep]]
            if not len(rows):
                continue
            nodes = terminals[rows][:, [side, 1 - side]]
            matrix = sparse.csr_array(self._to_side if side else self._from_side)
            weights = np.stack([matrix[rows, nodes[:, 0]], matrix[rows, nodes[:, 1]]], axis=1)
            # A branch that a closed switch bridges has both weights summed in one entry.
            weights[nodes[:, 0] == nodes[:, 1], 1] = 0
            rating_kva = 1000 * np.sqrt(3) * rated_ka[keep] * self._node_kv[nodes[:, 0]]
            table = np.full(len(rows), BRANCH_TABLES.index(name))
            rated = weights * self._base_kva, rating_kva, rows, np.full(len(rows), side)
            parts.append(Ends(table, elements[keep], nodes, *rated))
        ends = Ends(*(np.concatenate(column) for column in zip(*parts, strict=True)))
        order = np.lexsort((ends.element, ends.table))
        return Ends._make(column[order] for column in ends)

    def branches_by_sequence(self) -> tuple[Ints, Complexes]:
        """Each live branch's two nodes, and its admittances [sequence, branch, end, end].

        They are in kVA for each phase, in the order zero, positive and negative. The net must have
        zero-sequence data.
        """
        from pandapower.pd2ppc import _pd2ppc
        from pandapower.pypower.idx_brch import F_BUS, SHIFT, T_BUS
        from pandapower.pypower.makeYbus import branch_vectors

        positive = self._case["branch"]
        negative = positive.copy()
        negative[:, SHIFT] *= -1
        with quietly():
            net = copy.deepcopy(self._net)
            net._options["mode"] = "pf_3ph"
            # The zero sequence is built on what the positive one leaves in the net.
            zero = [_pd2ppc(net, sequence)[1]["branch"] for sequence in (1, 0)][1]
        by_sequence = np.zeros((3, len(positive), 2, 2), complex)
        # In this mode, pandapower's base power is that of one phase.
        for own, table, phases in zip(
            by_sequence, (zero, positive, negative), (1, 3, 3), strict=True
        ):
            parts = np.array(branch_vectors(table, len(table))) * self._base_kva / phases
            own[:, 1, 1], own[:, 0, 0], own[:, 0, 1], own[:, 1, 0] = parts
        return positive[:, [F_BUS, T_BUS]].real.astype(np.int64), by_sequence

    def newton(self, extra_kva: Complexes, setting: Setting | None = None) -> Complexes | None:
        """Node voltages from pandapower's Newton solver with more power drawn, or None."""
        from pandapower.pf.run_newton_raphson_pf import _run_newton_raphson_pf
        from pandapower.pypower.idx_bus import PD, QD

        if not np.isfinite(extra_kva).all():
            return None
        case = copy.deepcopy(self._case)
        if setting is not None:
            self._apply(setting, case)
        case["bus"][:, PD] += extra_kva.real / 1000
        case["bus"][:, QD] += extra_kva.imag / 1000
        with quietly():
            try:
                case = _run_newton_raphson_pf(case, self._net._options)
            except (ArithmeticError, RuntimeError, ValueError):
                return None
        return np.asarray(case["internal"]["V"]) if case["success"] else None

    def _apply(self, setting: Setting, case: dict[str, Any]) -> None:
        from pandapower.pypower import idx_brch, idx_bus, idx_gen

        case["bus"][self.slack, idx_bus.VM] *= setting.supply_scale
        at_slack = np.isin(case["gen"][:, idx_gen.GEN_BUS], self.slack)
        case["gen"][at_slack, idx_gen.VG] *= setting.supply_scale
        if not len(setting.trafo):
            return
        first = self._net._pd2ppc_lookups["branch"]["trafo"][0]
        row_of = np.cumsum(case["internal"]["branch_is"]) - 1
        rows = row_of[first + self._net.trafo.index.get_indexer(setting.trafo)]
        # pandapower refers a transformer's impedance to its low-voltage side.
        referred = np.where(setting.on_lv_side, setting.turns**2, 1.0)
        case["branch"][rows, idx_brch.TAP] *= setting.turns / referred
        for column in (idx_brch.BR_R, idx_brch.BR_X):
            case["branch"][rows, column] *= referred
        for column in (idx_brch.BR_G, idx_brch.BR_B, idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM):
            case["branch"][rows, column] /= referred


def _build_case(net: Net) -> tuple[Net, dict[str, Any]]:
    """The first half of `runpp`, on a copy: it needs no solution to exist."""
    from pandapower.auxiliary import _add_auxiliary_elements, _init_runpp_options
    from pandapower.pd2ppc import _pd2ppc

    net = copy.deepcopy(net)
    _init_runpp_options(
        net,
        algorithm="nr",
        calculate_voltage_angles=True,
        init="auto",
        max_iteration="auto",
        tolerance_mva=1e-9,
        trafo_model="t",
        trafo_loading="current",
        enforce_p_lims=False,
        enforce_q_lims=False,
        check_connectivity=True,
        voltage_depend_loads=False,
        passed_parameters={},
        # pandapower's kernels take seconds to compile in each process. Only fusing many buses
        # repays that: without them it costs the number of switches times the number of loads.
        numba=int((net.switch.et == "b").sum()) * len(net.bus) > 10**8,
        lightsim2grid=False,
    )
    _add_auxiliary_elements(net)
    return net, _pd2ppc(net)[1]


def _rated_currents(net: Net) -> Iterator[tuple[str, int, int, Floats]]:
    """Table, winding, side of the winding's branch (0 is "from"), and rated current in kA."""

    def column(table: str, name: str) -> Floats:
        return np.asarray(net[table][name], np.float64)

    if len(net.line):
        rated_ka = column("line", "max_i_ka") * column("line", "df") * column("line", "parallel")
        yield "line", 0, 0, rated_ka
        yield "line", 0, 1, rated_ka
    if len(net.trafo):
        mva = column("trafo", "sn_mva") * column("trafo", "df") * column("trafo", "parallel")
        yield "trafo", 0, 0, mva / np.sqrt(3) / column("trafo", "vn_hv_kv")
        yield "trafo", 0, 1, mva / np.sqrt(3) / column("trafo", "vn_lv_kv")
    if len(net.trafo3w):
        for winding, level in enumerate(WINDINGS):
            mva, kv = column("trafo3w", f"sn_{level}_mva"), column("trafo3w", f"vn_{level}_kv")
            yield "trafo3w", winding, min(winding, 1), mva / np.sqrt(3) / kv
