"""The fleet as its Mesa agents see it between two steps, and what they ask of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from districtsim.agents.context import Context
from districtsim.agents.fleet import Conditions, Requests
from districtsim.agents.planning.problem import Problem
from districtsim.agents.plugin import Period
from districtsim.core.arrays import Floats, Ints
from districtsim.core.errors import InputError

PV = "pv"
"""In requests, the name under which an agent limits its PV."""


class Slot(NamedTuple):
    """A device's row among the flexible loads, or else among the batteries and slices."""

    is_load: bool
    row: int


class Standing(NamedTuple):
    """Requests from step `start` on, by device."""

    start: int
    power_kw: dict[str, Floats]


@dataclass(frozen=True)
class Hooks:
    """What the agents need of the layers above them."""

    outlook: Callable[[], Conditions]
    """The forecast that was made for the present period."""
    bill: Callable[[], None]
    """Bills the steps that have passed."""
    with_devices: Callable[[Problem, Conditions, Ints], Problem]
    neighbours: Callable[[int], list[int]]
    bus: Ints | None
    voltage_rows: Ints
    """[agent, phase]: the rows of a state's voltages whose mean each agent sees."""


class LiveFleet:
    """`step` is the next to be carried out. While agents decide on it, `asked` is set."""

    def __init__(self, context: Context, hooks: Hooks) -> None:
        self.district, self.fleet, self.ledger = context.district, context.fleet, context.ledger
        self.hooks, self.warn, self.step = hooks, context.warn, 0
        self.latest: Period | None = None
        self.asked: Requests | None = None
        """What the schemes ask in this step."""
        self.requests: dict[int, dict[str, float]] = {}
        """What agents ask instead, in this step alone."""
        self.standing: dict[int, Standing] = {}
        self.steered_from_outside = False
        self._slots: dict[int, dict[str, Slot]] = {}
        self._meters = self.fleet.batteries.holdings.meter
        self._now: Conditions | None = None
        self._costs: Floats | None = None

    def advance(self, block: Period) -> None:
        """Take in a step that has happened."""
        self.latest, self.step = block, block.outcome.start + len(block.grid.import_kw)
        self._now = self._costs = None

    def refuse_if_over(self, what: str) -> None:
        """Nothing lies ahead of a finished run."""
        if self.step >= self.district.clock.steps:
            raise InputError(f"The run is over, so there is no {what}. Test model.running first.")

    def note_steering(self) -> None:
        """Remember whether an agent was told what to do by anything but an agent's own step."""
        self.steered_from_outside |= self.asked is None

    @property
    def now(self) -> Conditions:
        """The true conditions of the coming step."""
        self.refuse_if_over("step to come")
        self._now = self._now or self.fleet.conditions(self.step, self.step + 1)
        return self._now

    @property
    def costs(self) -> Floats:
        """What each agent has paid so far."""
        if self._costs is None:
            self.hooks.bill()
            self._costs = self.ledger.table()["cost"].to_numpy()
        return self._costs

    @cached_property
    def _load_names(self) -> list[str]:
        models = self.fleet.loads.models if self.fleet.loads else []
        return [model.name for model in models for _ in model.agent]

    def slots(self, agent: int) -> dict[str, Slot]:
        """An agent's devices by name. A second of a kind is called "tank-2", and so on."""
        holdings, loads = self.fleet.batteries.holdings, self.fleet.loads
        if holdings.meter is not self._meters:
            self._slots, self._meters = {}, holdings.meter
        if agent not in self._slots:
            found = self._slots[agent] = {}
            for row in np.flatnonzero(holdings.meter == agent).tolist():
                host = int(holdings.host[row])
                name = "battery" if host == agent else f"slice of {self.district.names[host]}"
                found[name] = Slot(False, row)
            for row in np.flatnonzero(loads.agent == agent).tolist() if loads else ():
                name, number = self._load_names[row], 1
                while name in found:
                    name = f"{self._load_names[row]}-{(number := number + 1)}"
                found[name] = Slot(True, row)
        return self._slots[agent]

    def wishes(self, agent: int) -> dict[str, float]:
        """What an agent asks in the coming step, in place of its scheme."""
        found = {}
        if (standing := self.standing.get(agent)) is not None:
            at = self.step - standing.start
            found = {name: float(kw[at]) for name, kw in standing.power_kw.items() if at < len(kw)}
        return found | self.requests.get(agent, {})

    def steered(self) -> list[int]:
        """The agents with requests or a plan of their own."""
        agents = self.requests.keys() | self.standing.keys()
        return sorted(agent for agent in agents if not self.fleet.complies[agent])

    def requested(self, now: Conditions, asked: Requests) -> Requests:
        """The schemes' requests, with the agents' own in their place."""
        fleet, agents = self.fleet, self.steered()
        if not agents and not fleet.off.any():
            return asked
        power_kw, max_pv_kw = asked.power_kw.copy(), asked.max_pv_kw.copy()
        device_kw = None if asked.device_kw is None else asked.device_kw.copy()
        for agent in agents:
            slots = self.slots(agent)
            for name, wish_kw in self.wishes(agent).items():
                if name == PV:
                    max_pv_kw[agent] = wish_kw
                elif name in slots:
                    target = device_kw if slots[name].is_load else power_kw
                    assert target is not None
                    target[slots[name].row] = wish_kw
                fleet.steered_at[agent] = self.step
        own = asked._replace(power_kw=power_kw, max_pv_kw=max_pv_kw, device_kw=device_kw)
        if not fleet.off.any():
            return own
        power_kw[fleet.off[fleet.batteries.holdings.meter]], max_pv_kw[fleet.off] = 0.0, np.inf
        return fleet.with_rules_for_loads(now, own, fleet.off)
