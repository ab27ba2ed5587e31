"""The buses: their indices, names, nominal voltages, phases and coordinates."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import count

import networkx
import pandapower

from districtsim.core.errors import Warn
from districtsim.grid.network.formats.opendss.snapshot import PHASE_NODES, Element, Snapshot
from districtsim.grid.powerflow.adapter import Net

Places = Mapping[str, tuple[float, float]]

_LONGEST_NUMBER = 6
# A base further than this share from a winding's rating is meant for another voltage level.
_NEAR = 0.2
# IEC 60038's low voltage. Transformers for it are rated up to 433 V, to make up for the drop.
_LOW_VOLTAGE_KV, _LOW_VOLTAGE_RATINGS_KV = 0.4, (0.38, 0.44)


def is_series(element: Element) -> bool:
    """Whether an element joins two buses on one voltage level."""
    is_branch = element.kind in ("line", "reactor", "capacitor")
    return is_branch and len(element.buses) == 2 and bool(element.nodes[1].any())


def add_buses(net: Net, circuit: Snapshot, places: Places, note: Warn) -> dict[str, int]:
    """Add all buses, and return the index of each by its name in lower case."""
    names, phases = circuit.bus_names, _phases(circuit)
    index, level_kv = _indices(names), _levels(circuit, note)
    pandapower.create_buses(
        net,
        len(names),
        [level_kv[bus] for bus in names],
        index=[index[bus] for bus in names],
        name=list(names.values()),
    )
    places = _with_sources(places, circuit)
    points = ({"coordinates": places.get(bus), "type": "Point"} for bus in names)
    net.bus["geo"] = [json.dumps(point) if point["coordinates"] else None for point in points]
    net.bus["phases"] = ["".join("abc"[node - 1] for node in sorted(phases[bus])) for bus in names]
    net.bus = net.bus.sort_index()
    return index


def _with_sources(places: Places, circuit: Snapshot) -> Places:
    """Coordinates often leave out the source, which then stands at the first bus that has some."""
    found = dict(places)
    graph = networkx.Graph(one.buses for one in circuit.elements if len(one.buses) == 2)
    for source in circuit.of_kind("vsource") if places else ():
        by_distance = networkx.single_source_shortest_path_length(graph, source.buses[0])
        if nearest := next((places[bus] for bus in by_distance if bus in places), None):
            found[source.buses[0]] = nearest
    return found


def _indices(names: Iterable[str]) -> dict[str, int]:
    """A bus called 34 gets the index 34, so that `bus = 34` and `bus = "34"` are the same."""
    numbers = (bus for bus in names if bus.isdecimal() and len(bus) <= _LONGEST_NUMBER)
    own = {bus: int(bus) for bus in numbers if str(int(bus)) == bus}
    taken = set(own.values())
    free = (index for index in count() if index not in taken)
    return {bus: own[bus] if bus in own else next(free) for bus in names}


def _phases(circuit: Snapshot) -> dict[str, set[int]]:
    found: dict[str, set[int]] = defaultdict(set)
    for element in circuit.elements:
        if is_series(element) or element.kind in ("vsource", "transformer"):
            for bus, nodes in zip(element.buses, element.nodes.tolist(), strict=True):
                found[bus].update(node for node in nodes if node in PHASE_NODES)
    return found


def _levels(circuit: Snapshot, note: Warn) -> dict[str, float]:
    """Buses that lines join share the base that is nearest to the rating of what feeds them."""
    ratings = [
        (source.buses[0], source.figures["kv"] * (3**0.5 if source.nodes.shape[1] == 1 else 1))
        for source in circuit.of_kind("vsource")
    ]
    windings = [
        sorted((w["kv"], bus) for w, bus in zip(one.figures["windings"], one.buses, strict=True))
        for one in circuit.of_kind("transformer")
    ]
    ratings += [(pair[side][1], pair[side][0]) for side in (0, -1) for pair in windings]
    graph = networkx.Graph(one.buses for one in circuit.elements if is_series(one))
    graph.add_nodes_from(circuit.bus_names)
    level_kv: dict[str, float] = {}
    assumed = {}
    for bus, rated_kv in ratings:
        if bus not in level_kv:
            near = [kv for kv in circuit.base_kv if abs(kv - rated_kv) <= _NEAR * rated_kv]
            base_kv = min(near, key=lambda kv: abs(1 - rated_kv / kv), default=None)
            if base_kv is None:
                low, high = _LOW_VOLTAGE_RATINGS_KV
                base_kv = _LOW_VOLTAGE_KV if low <= rated_kv <= high else float(f"{rated_kv:.6g}")
                assumed[base_kv] = f"{base_kv:g}"
            level_kv |= dict.fromkeys(networkx.node_connected_component(graph, bus), base_kv)
    if assumed:
        note(
            f"the files give no voltage base, so 1 pu is taken as {' and '.join(assumed.values())} "
            "kV. The voltage limits depend on it; `Set VoltageBases=[...]` chooses others."
        )
    # What is left has no supply, and so any voltage will do.
    return dict.fromkeys(circuit.bus_names, min(level_kv.values())) | level_kv
