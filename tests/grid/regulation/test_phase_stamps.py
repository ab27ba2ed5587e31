"""Taps on three phases, against the same net built anew at each position."""

import numpy as np
import pandapower as pp
import pytest
from feeder_nets import radial
from tap_cases import CONTROL, site_of, with_fine_taps

SUPPLY_PU = np.array([1.05, 0.96])
P_KW = np.array([[25.0, -20.0], [10.0, 15.0]])


def figures(state):
    return np.vstack([state.voltage_pu, state.loading_percent, state.import_kw])


@pytest.mark.parametrize(
    ("group", "side", "keep_loads"),
    [("Dyn", "hv", False), ("YNyn", "lv", True)],
)
def test_a_regulated_step_equals_the_net_with_that_tap_and_supply(group, side, keep_loads):
    net = with_fine_taps(radial(), tap_side=side, vector_group=group)
    if group == "YNyn":
        net.trafo[["shift_degree", "pfe_kw", "i0_percent"]] = 0.0
    keys = {"phases": 3, "phase": "a", "keep_loads": keep_loads}
    site = site_of(net, [3, 8], 2, tap_control=CONTROL, supply_voltage_pu=SUPPLY_PU, **keys)
    state = site.flow.solve(P_KW, 0.3 * P_KW)
    assert (abs(state.voltage_pu[3:6].mean(axis=0) - 1) < 0.006).all()
    assert (abs(state.tap_pos) >= 3).all()
    for step, supply_pu in enumerate(SUPPLY_PU):
        tap_pos = int(state.tap_pos[0, step])
        anew = site_of(net, [3, 8], tap_pos=tap_pos, supply_voltage_pu=supply_pu, **keys)
        expected = anew.flow.solve(P_KW[:, [step]], 0.3 * P_KW[:, [step]])
        np.testing.assert_allclose(figures(state)[:, [step]], figures(expected), atol=2e-6)
        limits = np.array([9, site.limits.count - 3])
        found = site.limits_everywhere.gradient(state, limits, np.full(2, step))[0]
        slopes = anew.limits_everywhere.gradient(expected, limits, np.zeros(2))[0]
        np.testing.assert_allclose(found.toarray(), slopes.toarray(), atol=1e-4)


def test_pandapower_finds_the_same_phase_voltages_at_the_chosen_tap():
    keys = {"phases": 3, "phase": "b", "tap_control": CONTROL, "supply_voltage_pu": 1.05}
    site = site_of(with_fine_taps(radial(), vector_group="Dyn"), [5], **keys)
    state, net = site.flow.solve([[20.0]], [[0.0]]), pp.from_json_string(site.feeder.to_json())
    net.trafo["tap_pos"] = float(state.tap_pos[0, 0])
    pp.create_asymmetric_load(net, 5, p_b_mw=0.02)
    pp.runpp_3ph(net, numba=False)
    expected = net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy().ravel()
    assert state.tap_pos[0, 0] >= 4
    np.testing.assert_allclose(state.voltage_pu[:, 0], expected, atol=1e-5)
