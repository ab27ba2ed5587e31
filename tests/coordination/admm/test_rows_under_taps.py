"""Linearised grid constraints while the plan moves a tap."""

import numpy as np
from feeder_nets import radial
from small_cases import small
from tap_cases import with_fine_taps

from districtsim.agents.planning.building import build_problem
from districtsim.agents.planning.problem import Plan
from districtsim.coordination.admm.grid_constraints import GridConstraints
from districtsim.simulation.model import DistrictModel
from districtsim.simulation.prepare import prepare


def test_a_row_stops_following_a_tap_that_goes_back_and_forth():
    feeder = {"network": with_fine_taps(radial()), "min_voltage_pu": 0.99}
    feeder["tap_control"] = {"band_pu": 0.02}
    battery = {"capacity_kwh": 900, "power_kw": 300}
    buildings = [{"name": f"at {bus}", "bus": bus, "load": 0, "battery": battery} for bus in (1, 5)]
    model = DistrictModel(*prepare(small(2, "distributed", feeder=feeder, buildings=buildings)))
    problem = build_problem(model.fleet, model.ledger, model.fleet.conditions(0, 2), print)
    rows = GridConstraints(problem, model.site.limits, *np.zeros((2, 2, 2)), lambda kw: kw)
    # The second step is the same in both, but 200 kW before it leave the tap one position on.
    weak, strong = (Plan(np.array([[kw, 0.0], [0.0, 60.0]]), np.zeros((2, 2))) for kw in (0, 200))
    assert [rows.state_under(plan).tap_pos[0, 1] for plan in (weak, strong)] == [0, -1]

    revised = [rows.revise(plan) for plan in (weak, strong) * 4]
    assert revised[:3] == [True] * 3 and not any(revised[4:])
    broken = model.site.limits.excess(rows.state_under(weak))[:, 1].max()
    assert rows.excess(problem.at_nodes(weak)).max() > broken - 0.01 > 5
