import subprocess
import sys
from functools import cache
from pathlib import Path

import feeder_nets as nets
import numpy as np
import pandapower as pp
import pytest
from feeder_nets import feeder_of, runpp
from hypothesis import given, settings
from hypothesis import strategies as st

from districtsim.grid.limits import Limits
from districtsim.grid.network.files import load_network
from districtsim.grid.powerflow.balanced import PowerFlow
from districtsim.grid.powerflow.copper_plate import CopperPlate


@cache
def limits_on(build):
    feeder = feeder_of(build())
    return Limits(PowerFlow(feeder, feeder.buses), 0.95, 1.05, 100.0, 200.0, 1.0)


def solve(limits, kw_at):
    p_kw = np.array([[kw_at.get(bus, 0.0)] for bus in limits.power_flow.buses])
    return limits.power_flow.solve(p_kw, 0 * p_kw)


def worst(limits, state, kind):
    found = map(limits.describe, limits.worst(state, 0.0)[0])
    return [(limit.element, limit.element_index) for limit in found if limit.kind == kind]


def test_the_excess_counts_tolerances_beyond_the_bound():
    limits = limits_on(nets.radial)
    state, solved = solve(limits, {5: 250.0}), runpp(nets.radial(), [5], [250], [0])
    voltage_pu, import_kw = solved.res_bus.vm_pu, 1000 * solved.res_ext_grid.p_mw[0]
    loading = np.r_[solved.res_line.loading_percent, solved.res_trafo.loading_percent]
    expected = np.r_[
        (0.95 - voltage_pu) / 0.001,
        (voltage_pu - 1.05) / 0.001,
        (loading - 100) / 0.5,
        (import_kw - 200) / 1.0,
        (-import_kw - 1) / 0.01,
    ]
    every, steps = np.arange(limits.count), np.zeros(limits.count, np.int64)
    np.testing.assert_allclose(limits.excess(state)[:, 0], expected, atol=1e-3)
    np.testing.assert_allclose(limits.excess_at(state, every, steps), expected, atol=1e-3)
    values = np.r_[voltage_pu, voltage_pu, loading, import_kw, -import_kw]
    np.testing.assert_allclose(limits.value_at(state, every, steps), values, atol=1e-5)


def test_a_limit_says_what_and_where_it_is():
    limits = limits_on(nets.radial)
    assert [limits.describe(limit) for limit in (1, 10, 28, 29, 30)] == [
        ("undervoltage", "bus", 1, "busbar", 0.95, ""),
        ("overvoltage", "bus", 0, "grid", 1.05, ""),
        ("loading", "trafo", 0, "", 100.0, ""),
        ("import", "district", -1, "", 200.0, ""),
        ("export", "district", -1, "", 1.0, ""),
    ]


@pytest.mark.parametrize("build", nets.NETS)
def test_gradients_match_finite_differences(build):
    limits = limits_on(build)
    flow, count = limits.power_flow, len(limits.power_flow.buses)
    powers = np.random.default_rng(0).uniform(5, 25, (2 * count, 2)) * [0.2, 1]
    every = np.random.default_rng(0).permutation(2 * limits.count)
    which, steps = every // 2, every % 2
    by_kw, by_kvar = limits.gradient(flow.solve(*np.split(powers, 2)), which, steps)
    expected = np.empty((len(every), 2 * count))
    for row, nudge in enumerate(0.01 * np.eye(2 * count)[:, :, None]):
        more, less = (flow.solve(*np.split(powers + sign * nudge, 2)) for sign in (1, -1))
        expected[:, row] = (limits.excess(more) - limits.excess(less))[which, steps] / 0.02
    error = np.abs(np.hstack([by_kw.toarray(), by_kvar.toarray()]) - expected).max(axis=1)
    assert (error <= 1e-3 * np.abs(expected).max(axis=1) + 1e-5).all()


def test_a_gradient_stays_within_its_section():
    limits = limits_on(nets.separate_grids)
    feeder, every = limits.power_flow.feeder, np.arange(limits.count)
    rows, columns = limits.gradient(solve(limits, {}), every[:-2], 0 * every[:-2])[0].nonzero()
    assert len(set(limits.section(rows))) == 2
    assert (limits.section(rows) == feeder.section(feeder.buses[columns])).all()
    assert limits.section(every[-2:]).tolist() == [-1, -1]


def test_gradients_found_in_parts_keep_their_order(monkeypatch):
    limits, which = limits_on(nets.radial), np.array([29, 5, 21, 9, 3])
    state = solve(limits, {5: 50.0})
    whole = limits.gradient(state, which, 0 * which)
    monkeypatch.setattr("districtsim.grid.powerflow.balanced.MOST_UNPRUNED_ENTRIES", 15)
    for expected, found in zip(whole, limits.gradient(state, which, 0 * which), strict=True):
        np.testing.assert_array_equal(found.toarray(), expected.toarray())


def test_a_diverged_step_has_no_worst_limit_and_no_gradient():
    limits = limits_on(nets.radial)
    state = solve(limits, {5: 1e5})
    assert len(limits.worst(state, -100.0)[0]) == 0
    assert limits.gradient(state, np.array([5, 29]), np.array([0, 0]))[0].nnz == 0


def test_each_violated_street_gives_one_voltage_and_one_loading():
    limits = limits_on(nets.radial)
    state = solve(limits, {5: 200.0, 9: 190.0})
    assert worst(limits, state, "undervoltage") == [("bus", 5), ("bus", 9)]
    assert worst(limits, state, "loading") == [("line", 0), ("line", 4), ("trafo", 0)]


def test_house_connections_do_not_count_as_streets():
    feeder = feeder_of(load_network("kerber_dorfnetz", Path(), 0, "", print), keep_loads=False)
    limits = Limits(PowerFlow(feeder, feeder.load_buses), 0.97, 1.1, 100, None, None)
    state = solve(limits, dict.fromkeys(feeder.load_buses, 9.0))
    assert (state.voltage_pu < 0.97).sum() > 60
    names = [feeder.name_of(*place) for place in worst(limits, state, "undervoltage")]
    streets = [name.split("_")[1] for name in names]
    assert 2 <= len(streets) == len(set(streets))


def test_fused_buses_give_one_limit():
    net = nets.radial()
    pp.create_switch(net, 5, pp.create_bus(net, 0.4), "b")
    limits = Limits(PowerFlow(feeder_of(net), np.array([5])), 0.95, 1.05, 100, None, None)
    assert worst(limits, solve(limits, {5: 200.0}), "undervoltage") == [("bus", 5)]


@settings(max_examples=30)
@given(st.integers(0, 1000), st.sampled_from([nets.meshed, nets.separate_grids, nets.switched]))
def test_the_worst_of_each_kind_section_and_step_is_always_found(seed, build):
    limits = limits_on(build)
    p_kw = np.random.default_rng(seed).normal(0, 70, (len(limits.power_flow.buses), 4))
    state = limits.power_flow.solve(p_kw, 0.2 * p_kw)
    excess, sections = limits.excess(state), limits.section(np.arange(limits.count))

    def highest(which, steps):
        groups = {}
        for limit, step in zip(which, steps, strict=True):
            key = limits.describe(limit).kind, sections[limit], step
            groups[key] = max(groups.get(key, -np.inf), excess[limit, step])
        return groups

    assert highest(*limits.worst(state, -2.0)) == highest(*np.nonzero(excess > -2.0))


def test_a_copper_plate_has_only_the_caps():
    plate = CopperPlate(None, np.zeros(1, np.int64))
    limits = Limits(plate, 0.9, 1.1, 100, 100.0, 0.0)
    state = plate.solve(np.array([[110.0, -2.0, 50.0]]), np.zeros((1, 3)))
    assert state.import_kw.tolist() == [110, -2, 50]
    assert state.loss_kw.tolist() == [0, 0, 0]
    which, steps = limits.worst(state, 0.0)
    assert (which.tolist(), steps.tolist()) == ([0, 1], [0, 1])
    np.testing.assert_allclose(limits.excess_at(state, which, steps), [20, 200])
    by_kw, by_kvar = limits.gradient(state, which, steps)
    np.testing.assert_allclose(by_kw.toarray(), [[2], [-100]])
    assert by_kvar.nnz == 0
    assert Limits(plate, 0.9, 1.1, 100, None, None).count == 0


def test_limits_and_the_copper_plate_do_not_import_pandapower():
    code = "import sys, districtsim.grid.limits; sys.exit('pandapower' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
