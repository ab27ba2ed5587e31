"""Volt-var and volt-watt control, solved to their fixed point with the AC power flow.

`benchmarks/bench_volt_var.py` times it against pandapower's controller loop.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.core.errors import InputError
from districtsim.core.grid_state import GridState
from districtsim.grid.powerflow.balanced import PowerFlow
from districtsim.grid.powerflow.grid_model import GridModel
from districtsim.grid.powerflow.solver.inverters import InverterCurves, settle
from districtsim.grid.powerflow.solver.newton import Equations, solve_by_newton
from districtsim.grid.powerflow.solver.system import Columns, group_by_node


class Curve(NamedTuple):
    """Points joined by straight lines, and flat beyond the first and the last.

    A volt-var share is the reactive power injected, over the rated kVA. A volt-watt share is the
    most active power that may be generated, over the rated kW.
    """

    voltage_pu: Sequence[float] | Floats
    share: Sequence[float] | Floats


# IEEE 1547-2018's default settings; volt-var is that of category B.
VOLT_VAR_PRESETS = {"ieee1547": Curve((0.92, 0.98, 1.02, 1.08), (0.44, 0.0, 0.0, -0.44))}
VOLT_WATT_PRESETS = {"ieee1547": Curve((1.06, 1.10), (1.0, 0.0))}

_LEAST_SHARE = {"volt_var": -1.0, "volt_watt": 0.0}
_WITHOUT = {"volt_var": Curve((1.0,), (0.0,)), "volt_watt": Curve((1.0,), (1.0,))}


def check_curve(curve: Curve, kind: str, place: str) -> None:
    """Refuse a "volt_var" or "volt_watt" curve that has no single stable fixed point."""
    voltage_pu, share = np.asarray(curve.voltage_pu, float), np.asarray(curve.share, float)
    if voltage_pu.ndim != 1 or voltage_pu.shape != share.shape or not len(share):
        fault = "give one share for each voltage, and at least one point"
    elif not ((voltage_pu > 0) & (voltage_pu < 2)).all():
        fault = "the voltages must be in pu, between 0 and 2"
    elif not (np.diff(voltage_pu) > 0).all():
        fault = "each voltage must be above the one before"
    elif not ((share >= _LEAST_SHARE[kind]) & (share <= 1)).all():
        fault = f"each share of the rating must be from {_LEAST_SHARE[kind]:g} to 1"
    elif (np.diff(share) > 0).any():
        fault = (
            "the curve rises, which would push the voltage further off. Each share must be at "
            "most the one before; injection is positive"
        )
    else:
        return
    raise InputError(f"{place}: {fault}.")


@dataclass(frozen=True, slots=True)
class DroopResult:
    """What the inverters draw, as [inverter, step], and the grid that results.

    At a step with no fixed point the state is NaN, and each inverter does what it would at 1 pu,
    so that energy and bills can still be counted.
    """

    p_kw: Floats
    q_kvar: Floats
    state: GridState

    @property
    def converged(self) -> Bools:
        return self.state.converged


class DroopInputs(NamedTuple):
    """The arguments of `Droop.solve`."""

    p_kw: Floats
    q_kvar: Floats
    request_kw: Floats
    planned_kvar: Floats


class Droop:
    """Inverters that follow the voltage at their own bus, each within its kVA rating.

    Reactive power, the planned value plus the volt-var curve's, has the first claim on the rating,
    as in IEEE 1547. Volt-watt then caps generation, and what is left of the rating caps generation
    and charging alike. So active power only ever moves from the request towards zero.
    """

    def __init__(
        self,
        power_flow: GridModel,
        buses: Ints,
        rated_kva: Floats,
        volt_var: Sequence[Curve | None],
        volt_watt: Sequence[Curve | None],
        rated_kw: Floats | None = None,
    ) -> None:
        """Each argument has one entry for each inverter; `buses` are among the power flow's."""
        self._regulated, self.power_flow = power_flow, power_flow.fixed
        at_node = self._connect(self.power_flow, buses)
        rated_kva = np.array(rated_kva, np.float64)
        rated_kw = rated_kva if rated_kw is None else np.asarray(rated_kw, np.float64)
        if rated_kva.shape != self._row.shape or not (np.minimum(rated_kva, rated_kw) >= 0).all():
            raise ValueError("each inverter needs a rating of at least 0")

        points_pu, powers = [], []
        for kind, curves, ratings in (
            ("volt_var", volt_var, rated_kva),
            ("volt_watt", volt_watt, rated_kw),
        ):
            for distinct in {id(curve): curve for curve in curves if curve is not None}.values():
                check_curve(distinct, kind, kind)
            for curve, rating, kva in zip(curves, ratings, rated_kva, strict=True):
                if curve is None:
                    curve, rating = _WITHOUT[kind], kva
                points_pu.append(curve.voltage_pu)
                powers.append(np.multiply(curve.share, rating))
        self._inverters = InverterCurves(
            at_node,
            rated_kva,
            np.cumsum([0, *map(len, powers)]),
            np.concatenate([np.zeros(0), *points_pu]),
            np.concatenate([np.zeros(0), *powers]),
        )

    def _connect(self, power_flow: GridModel, buses: Ints) -> Columns:
        """Find each inverter's terminal and node."""
        # The curves are solved inside the balanced equations, which would bypass any other model.
        if type(power_flow) is not PowerFlow:
            raise InputError(
                "control.volt_var and control.volt_watt need the balanced grid model, and this run "
                f'uses {type(power_flow).__name__}; set both to "off".'
            )
        row_of = {bus: row for row, bus in enumerate(power_flow.buses.tolist())}
        self._row: Ints = np.array([row_of[bus] for bus in buses], np.int64)
        self._node: Ints = power_flow.node[self._row]
        return group_by_node(self._node, power_flow.feeder.model.node_count)

    def solve(
        self,
        p_kw: Floats,
        q_kvar: Floats,
        request_kw: Floats,
        planned_kvar: Floats | None = None,
        steps: Ints | None = None,
    ) -> DroopResult:
        """Solve any number of steps, as in `GridModel.at`. All powers are positive when drawn.

        `p_kw` and `q_kvar` are [bus, step] and hold everything but the inverters. `request_kw`
        (negative to generate, positive to charge) and `planned_kvar` are [inverter, step].
        """
        p_kw, q_kvar = self.power_flow.checked(p_kw, q_kvar)
        shape = len(self._row), p_kw.shape[1]
        request_kw = np.ascontiguousarray(request_kw, float)
        planned_kvar = np.zeros(shape) if planned_kvar is None else planned_kvar
        planned_kvar = np.ascontiguousarray(planned_kvar, float)
        if request_kw.shape != shape or planned_kvar.shape != shape:
            raise ValueError(f"the inverters' powers must have the shape {shape}")
        powers = DroopInputs(p_kw, q_kvar, request_kw, planned_kvar)
        if not (grid := self._regulated).varies:
            return self._solve_on(self.power_flow, powers)

        def solve(flow: GridModel, columns: Ints) -> GridState:
            own = DroopInputs._make(power.take(columns, axis=1) for power in powers)
            return self._solve_on(flow, own).state

        # Inverters act within seconds, so each move of a tap meets their fixed point.
        state = (grid if steps is None else grid.at(steps)).regulate(solve, shape[1])
        voltage_pu = np.where(state.converged, self.own_voltage_pu(state.phasor_pu), 1.0)
        return DroopResult(*self._settle(voltage_pu, powers)[:2], state)

    def _solve_on(self, flow: GridModel, powers: DroopInputs) -> DroopResult:
        assert isinstance(flow, PowerFlow)
        model, (p_kw, q_kvar, request_kw, planned_kvar) = flow.circuit, powers
        if not model.is_compiled:
            return self._solve_with_pandapower(flow, powers)

        state = model.blank_state(p_kw.shape[1])
        phasor_pu, converged = state.phasor_pu, state.converged
        system = model.pattern, model.admittance, model.factors, model.nodes, self._inverters
        equations = Equations(*system, request_kw, planned_kvar)
        solve_by_newton(equations, flow.columns, p_kw, q_kvar, phasor_pu, converged)
        voltage_pu = np.where(converged, self.own_voltage_pu(phasor_pu), 1.0)
        own_kw, own_kvar, total_kw, total_kvar = self._settle(voltage_pu, powers)
        return DroopResult(own_kw, own_kvar, flow.complete(state, total_kw, total_kvar))

    def own_voltage_pu(self, phasor_pu: Floats) -> Floats:
        """The voltage that each inverter follows [inverter, step], from a state's phasors."""
        real, imaginary = phasor_pu.take(self._node, axis=1)
        voltage_pu: Floats = np.hypot(real, imaginary)
        return voltage_pu

    def _settle(
        self, voltage_pu: Floats, powers: DroopInputs
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The inverters' kW and kvar at these voltages, then those of each bus in all."""
        totals = powers.p_kw.copy(), powers.q_kvar.copy()
        requests = powers.request_kw, powers.planned_kvar
        return *settle(self._inverters, voltage_pu, *requests, self._row, *totals), *totals

    def _solve_with_pandapower(self, flow: PowerFlow, powers: DroopInputs) -> DroopResult:
        """The slow way, for nets that the kernels do not model."""
        from scipy.optimize import root

        def mismatch_pu(voltage_pu: Floats, step: int) -> Floats:
            one_step = DroopInputs._make(power[:, [step]].copy() for power in powers)
            totals = self._settle(voltage_pu[:, None].copy(), one_step)[2:]
            return self.own_voltage_pu(flow.solve(*totals).phasor_pu)[:, 0] - voltage_pu

        count, steps = powers.request_kw.shape
        voltage_pu, solved = np.ones((count, steps)), np.ones(steps, bool)
        for step in range(steps if count else 0):
            found = root(mismatch_pu, np.ones(count), args=(step,), options={"eps": 1e-10})
            solved[step] = np.abs(found.fun).max() < 1e-7
            voltage_pu[:, step] = found.x if solved[step] else 1.0
        own_kw, own_kvar, total_kw, total_kvar = self._settle(voltage_pu, powers)
        total_kw[:, ~solved] = np.nan
        return DroopResult(own_kw, own_kvar, flow.solve(total_kw, total_kvar))
