"""From a MATPOWER file to a pandapower net that is checked against the case's own solution."""

from pathlib import Path

import numpy as np

from districtsim.core.errors import InputError, Warn
from districtsim.grid.network.feeder import Feeder
from districtsim.grid.network.formats.conversion import Conversion, cached
from districtsim.grid.network.formats.isolated import call_isolated
from districtsim.grid.network.formats.matpower.case import Case, check_case
from districtsim.grid.network.formats.matpower.mat_file import read_mat_fields
from districtsim.grid.network.formats.matpower.net import build_net
from districtsim.grid.network.formats.matpower.statements import read_fields
from districtsim.grid.powerflow.adapter import Net
from districtsim.grid.powerflow.balanced import PowerFlow
from districtsim.scenarios.readers.limits import MEGABYTE
from districtsim.scenarios.readers.paths import read_bytes
from districtsim.scenarios.readers.text import decode

MOST_BYTES = 50 * MEGABYTE
MOST_GAP_PU = 1e-4
# Published cases often store an older solution with three decimals, as a starting point.
_NOTABLE_GAP_PU = 2e-3


def read(path: Path) -> Conversion:
    """The feeder of a .m or .mat file."""
    data = read_bytes(path, "the file", MOST_BYTES)
    return cached({path.name: data}, lambda: _convert(path, data))


def _convert(path: Path, data: bytes) -> Conversion:
    if path.suffix.lower() == ".mat":
        fields = call_isolated(read_mat_fields, data, "SciPy")
    else:
        fields = read_fields(decode(data, "the file", warn=lambda _: None))
    notes: list[str] = []
    case = check_case(fields, notes.append)
    net = build_net(case, path.stem, notes.append)
    _check_solution(net, case, notes.append)
    return Conversion(net, notes)


def _check_solution(net: Net, case: Case, note: Warn) -> None:
    feeder, nothing = Feeder(net, True, "as a pandapower net", lambda _: None), np.zeros((0, 1))
    state = PowerFlow(feeder, np.zeros(0, np.int64)).solve(nothing, nothing)
    stored_pu = case.bus.VM[feeder.buses].to_numpy()
    gap_pu = np.abs(state.voltage_pu[:, 0] - stored_pu)
    worst = int(np.argmax(gap_pu))
    if not state.converged[0]:
        problem = (
            "the power flow with the case's own loads has no solution. Check that loads are in MW "
            "and impedances in pu, and not in kW and ohms."
        )
    else:
        problem = (
            f"bus {feeder.buses[worst]} has {state.voltage_pu[worst, 0]:.5f} pu with the case's "
            f"own loads, but {stored_pu[worst]:.5f} pu in its column Vm."
        )
    if case.is_solved and not gap_pu[worst] <= MOST_GAP_PU:
        raise InputError(
            f"{problem} So it does not agree with its stored solution. Solve it again with runpf, "
            "without limits on reactive power, or remove the branch table's columns from PF on."
        )
    is_load_bus = ~np.isin(feeder.buses, case.gen.GEN_BUS)
    if not state.converged[0]:
        note(problem)
    elif len(set(stored_pu[is_load_bus])) > 1 and gap_pu[worst] > _NOTABLE_GAP_PU:
        note(f"{problem} If that column is a solution, the case has been changed since.")
