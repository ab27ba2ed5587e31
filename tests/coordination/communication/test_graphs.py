import networkx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from districtsim.coordination.communication.graphs import make_graph
from districtsim.scenarios.schema.secondary import Communication


def links(kind, bus, feeder=None, hub=0, seed=0):
    graph = make_graph(Communication(graph=kind), np.array(bus), feeder, hub, seed)
    assert len(graph) == len(bus)
    return sorted(tuple(sorted(edge)) for edge in graph.edges)


def test_feeder_links_pass_through_buses_with_no_agent():
    assert links("feeder", [0, 7, 3], networkx.path_graph(9)) == [(0, 2), (1, 2)]


def test_houses_on_service_cables_talk_to_the_house_next_door():
    street = networkx.path_graph(4)
    street.add_edges_from((bus, 10 + bus) for bus in range(4))
    assert links("feeder", [10, 11, 12, 13], street) == [(0, 1), (1, 2), (2, 3)]


def test_a_crowded_bus_gives_nobody_more_than_three_neighbours():
    graph = networkx.Graph(links("feeder", [0] * 100))
    assert networkx.is_tree(graph)
    assert max(degree for _, degree in graph.degree) == 3


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.lists(st.integers(0, 29), min_size=2, max_size=40))
def test_a_radial_feeder_gives_a_tree_over_its_agents(seed, bus):
    graph = networkx.Graph(links("feeder", bus, networkx.random_labeled_tree(30, seed=seed)))
    assert len(graph) == len(bus)
    assert networkx.is_tree(graph)


def test_ring_and_star_have_their_shapes():
    assert links("ring", [0] * 4) == [(0, 1), (0, 3), (1, 2), (2, 3)]
    assert links("star", [0] * 4, hub=2) == [(0, 2), (1, 2), (2, 3)]


def test_a_small_world_is_connected_and_follows_its_seed():
    one, again, other = (links("small_world", [0] * 30, seed=seed) for seed in (1, 1, 2))
    assert one == again != other
    assert len(one) == 60
    assert networkx.is_connected(networkx.Graph(one))


@pytest.mark.parametrize("kind", ["feeder", "ring", "star", "small_world"])
def test_one_agent_has_no_link_and_two_have_one(kind):
    assert links(kind, [0]) == []
    assert links(kind, [0, 0]) == [(0, 1)]
