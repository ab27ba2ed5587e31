"""What each agent sees at the start of a step."""

import numpy as np
from numpy.typing import NDArray

from districtsim.agents.devices.device_model import DeviceWindow
from districtsim.agents.devices.flexible_loads import FlexibleLoads
from districtsim.agents.devices.stores import follow
from districtsim.agents.fleet import Conditions, Fleet
from districtsim.core.arrays import Bools, Floats
from districtsim.learning.controls import Controls
from districtsim.learning.episode import Episode, LoadStep
from districtsim.learning.rewards.costs import account_prices

_CALENDAR = "hour_of_day", "day_of_week", "day_of_year"
_PRESENT = (
    *_CALENDAR,
    *("load_kw", "pv_kw", "net_kw", "import_price", "export_price", "peak_kw"),
    *("stored_kwh", "min_kwh", "max_kwh", "power_kw"),
    *("voltage_pu", "max_loading_percent", "import_kw"),
)
_AHEAD = "net_kw", "import_price", "export_price"
# Every flexible load is a store, so these need nothing of its model.
_STORE = (
    *("power_kw", "discharge_kw", "rule_kw", "needed_kw"),
    *("spare_kwh", "room_kwh", "drain_kwh", "efficiency"),
)
_STORE_AHEAD = "power_kw", "drain_kwh", "spare_kwh"
SAME_FOR_ALL = *_CALENDAR, "max_loading_percent", "import_kw", "hours_left"


class Observer:
    """Makes the table [agent, name] of observations. A device that an agent lacks shows zeros."""

    def __init__(
        self, fleet: Fleet, controls: Controls, forecast_steps: int, terminates: bool
    ) -> None:
        self._controls, self._forecast_steps, self._terminates = (
            controls,
            forecast_steps,
            terminates,
        )
        clock, local = fleet.district.clock, fleet.district.clock.local
        hour = local.hour + local.minute / 60 + local.second / 3600
        self._calendar = np.column_stack([hour, local.dayofweek, local.dayofyear])
        self._hours = clock.hours
        names = [*_PRESENT, *self._ahead(_AHEAD), *["hours_left"] * terminates]
        filled = [np.ones((len(controls.rows), len(names)), bool)]
        self._columns: list[slice] = []
        for column, slot in enumerate(controls.slots, start=controls.has_battery):
            assert fleet.loads is not None
            own = _readings(fleet.loads, slot.model, 0, fleet.loads.window(0, 1))
            keys = [*own, *_STORE, *self._ahead(_STORE_AHEAD)]
            self._columns.append(slice(len(names), len(names) + len(keys)))
            names += [f"{slot.name}.{key}" for key in keys]
            filled.append(controls.filled[:, [column] * len(keys)])
        self.names = tuple(names)
        self.filled: Bools = np.hstack(filled)
        """Which entries [agent, name] are about something that the agent has."""

    def _ahead(self, names: tuple[str, ...]) -> list[str]:
        return [f"{name}+{step + 1}" for name in names for step in range(self._forecast_steps)]

    def observe(self, episode: Episode) -> NDArray[np.float32]:
        """A new table, for the episode's next step."""
        model, rows, holders = episode.model, episode.rows, episode.holders
        now = _with_other_loads(episode)
        net_kw, buy, sell = _at_accounts(episode, now)
        paid_kw = episode.costs.ledger.demand_charge.paid_kw(now.start)
        peak_kw = paid_kw[model.ledger.accounts.payer[rows]]
        columns = (
            *self._calendar[model.district.clock.offset + now.start],
            *(now.load_kw[rows, 0], now.pv_kw[rows, 0], net_kw[:, 0], buy[:, 0], sell[:, 0]),
            peak_kw,
            holders.total(model.fleet.batteries.stored_kwh),
            *(holders.min_kwh, holders.max_kwh, holders.power_kw),
            *_grid(episode),
        )
        table = np.zeros((len(rows), len(self.names)), np.float32)
        for number, column in enumerate(columns):
            table[:, number] = column
        count, expected, loads = self._forecast_steps, None, model.fleet.loads
        after = len(_PRESENT) + len(_AHEAD) * count
        if count:
            stop = min(now.start + 1 + count, episode.steps)
            expected = None if loads is None else loads.expect(now.start, stop)
            table[:, len(_PRESENT) : after] = self._forecast(episode, stop, expected)
        if self._terminates:
            table[:, after] = (episode.steps - episode.step) * self._hours
        if loads is not None and episode.loads is not None:
            self._add_loads(table, loads, now.start, episode.loads, expected)
        return table

    def _later(self, values: Floats) -> Floats:
        """The steps after the coming one. Past the episode's end, its last step repeats."""
        return values[:, np.minimum(np.arange(1, self._forecast_steps + 1), values.shape[1] - 1)]

    def _forecast(self, episode: Episode, stop: int, expected: DeviceWindow | None) -> Floats:
        ahead, loads = episode.model.forecaster(episode.now.start, stop), episode.model.fleet.loads
        if loads is not None and expected is not None and not episode.is_over:
            others_kw = loads.by_rule(expected) * ~self._controls.controlled[:, None]
            ahead = ahead.plus(loads.at_agents(others_kw))
        return np.hstack([self._later(values) for values in _at_accounts(episode, ahead)])

    def _add_loads(
        self,
        table: NDArray[np.float32],
        loads: FlexibleLoads,
        step: int,
        now: LoadStep,
        expected: DeviceWindow | None,
    ) -> None:
        store, (spare_kwh, room_kwh) = now.window.steps[:, 0], _idle_margins(loads, now.window)
        columns = [
            *(store["max_charge_kw"], store["max_discharge_kw"], now.rule_kw, now.needed_kw),
            *(spare_kwh[:, 0], room_kwh[:, 0], store["drain_kwh"], store["charge_efficiency"]),
        ]
        stores = np.array(columns).T
        if expected is not None:
            steps, spare_kwh = expected.steps, _idle_margins(loads, expected)[0]
            ahead = map(self._later, (steps["max_charge_kw"], steps["drain_kwh"], spare_kwh))
            stores = np.hstack([stores, *ahead])
        by_model: dict[int, Floats] = {}
        for slot, own in zip(self._controls.slots, self._columns, strict=True):
            rows = loads.rows[slot.model]
            if slot.model not in by_model:
                readings = np.array([*_readings(loads, slot.model, step, now.window).values()])
                by_model[slot.model] = np.hstack([readings.T, stores[rows]])
            table[slot.agents, own] = by_model[slot.model][slot.devices - rows.start]


def _readings(
    loads: FlexibleLoads, model: int, step: int, window: DeviceWindow
) -> dict[str, Floats]:
    rows = loads.rows[model]
    return loads.models[model].observe(step, window.part(rows), loads.book_kwh[rows])


def _idle_margins(loads: FlexibleLoads, window: DeviceWindow) -> Floats:
    """How far each device, left idle, would be above its need and below its upper bound.

    A device with no need is measured from its lower bound, and with no bound at all from 0.
    """
    steps = window.steps
    idle_kwh = follow(steps, loads.book_kwh, np.zeros(steps.shape), loads.hours)[1]
    least_kwh = np.where(window.needed_kwh > -np.inf, window.needed_kwh, steps["min_kwh"])
    bounds_kwh = np.array([least_kwh, steps["max_kwh"]])
    bounds_kwh[np.isinf(bounds_kwh)] = 0
    return np.array([idle_kwh - bounds_kwh[0], bounds_kwh[1] - idle_kwh])


def _with_other_loads(episode: Episode) -> Conditions:
    """The coming step, with the flexible loads that no agent drives on their rules."""
    fleet, now = episode.model.fleet, episode.now
    if fleet.loads is not None and episode.loads is not None:
        others_kw = episode.loads.rule_kw * ~episode.controls.controlled
        return now.plus(fleet.loads.at_agents(others_kw[:, None]))
    if episode.is_over:
        return now._replace(load_kw=episode.last_load_kw)
    return fleet.with_loads_by_rule(now)


def _at_accounts(episode: Episode, ahead: Conditions) -> tuple[Floats, Floats, Floats]:
    """The net power and both prices on each agent's account, as [agent, step]."""
    accounts, rows = episode.model.ledger.accounts, episode.rows
    net_kw = accounts.served_kw(ahead.load_kw - ahead.pv_kw)[accounts.payer[rows]]
    return net_kw, *account_prices(episode.model.district, accounts, rows, ahead.prices)


def _grid(episode: Episode) -> tuple[Floats | float, float, float]:
    """The grid as last solved. What is unknown counts as unloaded, so that no policy sees NaN."""
    if episode.solved is None:
        return 1.0, 0.0, 0.0
    grid, site = episode.solved.grid, episode.model.site
    voltage_pu = site.voltage_pu(grid, 0)[episode.rows] if site.feeder else 1.0
    return voltage_pu, grid.loading_percent.max(initial=0), grid.import_kw[0]
