"""An event's keys, checked against the district and with every default filled in."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from districtsim.core.arrays import Bools, Ints
from districtsim.core.clock import to_utc
from districtsim.core.errors import InputError, Warn, suggest
from districtsim.grid.dynamics.island import OWN_SOURCES, Island
from districtsim.grid.site import Site
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.event import Event
from districtsim.scenarios.schema.fields import format_duration
from districtsim.scenarios.schema.scenario import origin


@dataclass(frozen=True)
class EventSetup:
    """An event that is ready to run. Arrays are by agent."""

    district: District
    site: Site
    event: Event
    place: str
    start_s: int
    """From the run's start."""
    duration_s: int
    nominal_hz: float
    forming: Bools
    priority: Ints
    section: Ints
    """Counted from 0 in the order of energising; -1 is outside the island."""
    island: Island | None


def set_up_event(district: District, site: Site, warn: Warn) -> EventSetup:
    """The scenario's event, or else the default one."""
    place = f"{origin(district.scenario).label}: event"
    event = _with_defaults(district, site)
    start_s, duration_s = _span(district, event, place)
    event = event.model_copy(update={"duration": timedelta(seconds=duration_s)})
    if site.flow.phases > 1:
        warn(
            f"{place}: an event is simulated on one phase, with every building's and device's "
            "power spread over all three. Its voltages and loadings are those of a balanced feeder."
        )
    names = _Names(district)
    forming = _forming(district, event, names, place)

    priority = np.full(len(forming), max(event.priorities.values(), default=0) + 1)
    ranked = [(names.find(n, f"{place}.priorities"), rank) for n, rank in event.priorities.items()]
    # A building's own rank overrides its group's.
    for agents, rank in sorted(ranked, key=lambda pair: -len(pair[0])):
        priority[agents] = rank

    section, island = np.zeros(len(forming), np.int64), None
    lead = int(np.argmax(district.agents["inverter_kva"] * forming))
    if event.is_island and site.feeder is not None:
        island = Island(site.feeder, int(site.bus[lead]), site.bus)
        _note_what_is_left_out(district, site, island, warn)
    listed = _listed_sections(event, names, len(forming), place)
    if event.kind == "black_start":
        section = _default_sections(district, island, priority) if listed is None else listed
        beside_lead = site.bus == site.bus[lead]
        section[forming & beside_lead] = section.min()
    inside = island.reaches if island else np.ones(len(forming), bool)
    section[inside] = np.unique(section[inside], return_inverse=True)[1]
    section[~inside] = -1
    assert event.nominal_hz is not None
    timing = start_s, duration_s, event.nominal_hz
    return EventSetup(district, site, event, place, *timing, forming, priority, section, island)


def _with_defaults(district: District, site: Site) -> Event:
    scenario = district.scenario
    event = scenario.event or Event()
    defaults = {
        "at": scenario.time.start,
        "nominal_hz": float(site.feeder.net.f_hz) if site.feeder else 50.0,
        "grid_forming": tuple(unit.name for unit in scenario.storage if event.is_island),
        "controller": event.chosen_controller,
        "droop_percent": scenario.control.frequency_droop_percent or 2.0,
        "dead_band_hz": scenario.control.frequency_dead_band_hz,
        "virtual_inertia_s": scenario.control.virtual_inertia_s,
    }
    return event.model_copy(update={k: v for k, v in defaults.items() if getattr(event, k) is None})


def _span(district: District, event: Event, place: str) -> tuple[int, int]:
    clock = district.clock
    assert event.at is not None
    try:
        start_s = round((to_utc(event.at, clock.timezone) - clock.start).total_seconds())
    except ValueError as error:
        raise InputError(f"{place}.at: {error}.") from None
    left_s = round((clock.end - clock.start).total_seconds()) - start_s
    if start_s < 0 or left_s <= 0:
        raise InputError(
            f"{place}.at is {event.at}; it must lie within the run, from "
            f"{clock.local[0]:%Y-%m-%d %H:%M} to before "
            f"{clock.local[-1] + clock.step:%Y-%m-%d %H:%M}."
        )
    if event.duration is None:
        return start_s, min(3600 if event.is_island else 60, left_s)
    if event.duration.total_seconds() > left_s:
        raise InputError(
            f"{place}.duration is {format_duration(event.duration)}, but the run ends "
            f"{format_duration(timedelta(seconds=left_s))} after event.at. Shorten it, or raise "
            "time.days."
        )
    return start_s, round(event.duration.total_seconds())


class _Names:
    """The agents that a building's, a group's or a unit's name stands for."""

    def __init__(self, district: District) -> None:
        entry = district.agents["entry"]
        edges = np.searchsorted(entry, np.arange(len(district.entries()) + 1))
        self._agents = {
            group.name: range(edges[index], edges[index + 1])
            for index, (_, group) in enumerate(district.entries())
        } | {name: range(agent, agent + 1) for agent, name in enumerate(district.names)}

    def find(self, name: str, place: str) -> Ints:
        if name not in self._agents:
            raise InputError(
                f"{place}: no building, group or unit is called {name!r}. "
                f"{suggest(name, self._agents)}"
            )
        return np.array(self._agents[name], np.int64)


def _forming(district: District, event: Event, names: _Names, place: str) -> Bools:
    has_battery = district.agents["capacity_kwh"] > 0
    forming = np.zeros(len(has_battery), bool)
    for name in event.grid_forming or ():
        agents = names.find(name, f"{place}.grid_forming")
        if not has_battery[agents].any():
            raise InputError(f"{place}.grid_forming: {name!r} has no battery; name one that has.")
        forming[agents] = has_battery[agents]
    if not has_battery.any():
        need = "form an island's grid" if event.is_island else "respond to the frequency"
        raise InputError(
            f"{place}: the district has no battery to {need}. Add a [[storage]] unit, or give a "
            "building a battery."
        )
    if event.is_island and not forming.any():
        _, entry = district.entries()[district.agents["entry"][has_battery][0]]
        raise InputError(
            f"{place}: an island needs a grid-forming unit, and this one has none. Name the "
            f'batteries that form its grid, as in event.grid_forming = ["{entry.name}"].'
        )
    return forming


def _listed_sections(event: Event, names: _Names, count: int, place: str) -> Ints | None:
    if event.sections is None:
        return None
    section = np.full(count, len(event.sections))
    members = [(name, index) for index, listed in enumerate(event.sections) for name in listed]
    if len(dict(members)) < len(members):
        twice = next(name for name, _ in members if sum(n == name for n, _ in members) > 1)
        raise InputError(f"{place}.sections lists {twice!r} twice; keep one.")
    found = [(names.find(name, f"{place}.sections[{index}]"), index) for name, index in members]
    for agents, index in sorted(found, key=lambda pair: -len(pair[0])):
        section[agents] = index
    return section


def _default_sections(district: District, island: Island | None, priority: Ints) -> Ints:
    """The busbars and then the branches, or else the scenario's entries, by their best priority."""
    label = island.branch() if island else district.agents["entry"] + 1
    best = np.full(label.max() + 1, priority.max())
    np.minimum.at(best, label, priority)
    best[0] = 0
    rank = np.argsort(np.argsort(best, kind="stable"))[label]
    # Busbars without buildings have no load to pick up, so they go with the first branch.
    of_buildings = rank[~district.agents["is_unit"]]
    return np.asarray(np.maximum(rank, of_buildings.min(initial=rank.max())))


def _note_what_is_left_out(district: District, site: Site, island: Island, warn: Warn) -> None:
    assert site.feeder is not None
    if len(outside := np.flatnonzero(~island.reaches)):
        warn(
            f"{len(outside):,} of the agents, such as {district.names[outside[0]]!r}, have no path "
            "to the largest grid-forming battery. Only its island is modelled, so they stay dark."
        )
    net = site.feeder.net
    if any(net[name].in_service.any() for name in OWN_SOURCES):
        warn("The net's own generators and storage trip when the grid is lost, and stay off.")
    if net.load.in_service.any():
        warn("The net's own loads cannot be shed. They count in network_kw, not as load served.")
