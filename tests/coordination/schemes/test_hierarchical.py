"""An aggregator for each transformer, under one coordinator."""

import pandapower as pp
import pytest
from feeder_nets import empty
from own_code import cheap_first
from street import replay
from streets import district

import districtsim


def two_streets_on_one_cable():
    """The medium-voltage cable carries 52 kW, and each street's own cable 69 kW."""
    net = empty()
    source, junction = pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, source)
    pp.create_line_from_parameters(net, source, junction, 1, 0.5, 0.1, 0, 0.0015)
    for _ in range(2):
        busbar, end = pp.create_buses(net, 2, 0.4)
        pp.create_transformer(net, junction, busbar, "0.25 MVA 20/0.4 kV")
        pp.create_line_from_parameters(net, busbar, end, 0.1, 0.3, 0.1, 0, 0.1)
        pp.create_load(net, end, 0.001)
    return net


@pytest.mark.parametrize(
    ("changes", "network", "upper_level_acts"),
    [
        ({}, None, False),
        ({"coordination.max_import_kw": 40}, None, True),
        ({"tariff.price_slope": 0.002}, None, True),
        ({}, two_streets_on_one_cable, True),
    ],
)
def test_two_levels_hold_the_limits_at_the_cost_of_one_program(changes, network, upper_level_acts):
    changes = changes | {"time.days": 1}
    found, central, alone = (
        districtsim.run(district(changes | {"coordination.scheme": scheme}, network and network()))
        for scheme in ("hierarchical", "centralized", "decentralized")
    )
    summary = found.summary
    assert alone.summary["grid"]["violation_steps"] or "tariff.price_slope" in changes
    assert summary["coordination"]["converged"] and summary["grid"]["violation_steps"] == 0
    assert summary["cost"]["total"] == pytest.approx(central.summary["cost"]["total"], rel=3e-3)
    assert (summary["coordination"]["iterations"] > 1) == upper_level_acts
    net = replay(found, found.agents.time.unique()[2])
    assert net.res_bus.vm_pu.min() > 0.949 and net.res_line.loading_percent.max() < 100.5


def test_it_needs_a_feeder():
    with pytest.raises(districtsim.InputError, match=r"needs a \[feeder\]"):
        districtsim.run(cheap_first("hierarchical"))
