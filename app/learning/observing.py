"""What each agent sees at the start of a step."""

import numpy as np
from numpy.typing import NDArray

from districtsim.core.arrays import Floats
from districtsim.core.clock import Clock
from districtsim.learning.episode import Episode
from districtsim.scenarios.build.prices import Prices

_PRESENT = (
    *("hour_of_day", "day_of_week", "day_of_year"),
    *("load_kw", "pv_kw", "net_kw", "import_price", "export_price", "peak_kw"),
    *("stored_kwh", "min_kwh", "max_kwh", "power_kw"),
    *("voltage_pu", "max_loading_percent", "import_kw"),
)
_AHEAD = "net_kw", "import_price", "export_price"


class Observer:
    """Makes the table [agent, name] of observations."""

    def __init__(self, clock: Clock, forecast_steps: int) -> None:
        self._forecast_steps, local = forecast_steps, clock.local
        ahead = (f"{name}+{step + 1}" for name in _AHEAD for step in range(forecast_steps))
        self.names = (*_PRESENT, *ahead)
        hour = local.hour + local.minute / 60 + local.second / 3600
        self._calendar = np.column_stack([hour, local.dayofweek, local.dayofyear])

    def observe(self, episode: Episode) -> NDArray[np.float32]:
        """A new table, for the episode's next step."""
        model, rows, holders = episode.model, episode.rows, episode.holders
        now = episode.now if episode.is_over else model.fleet.with_loads_by_rule(episode.now)
        if episode.is_over:
            now = now._replace(load_kw=episode.last_load_kw)
        net_kw, buy, sell = _at_accounts(episode, now.load_kw - now.pv_kw, now.prices)
        paid_kw = episode.costs.ledger.demand_charge.paid_kw(now.start)
        peak_kw = paid_kw[model.ledger.accounts.payer[rows]]
        columns = (
            *self._calendar[now.start],
            *(now.load_kw[rows, 0], now.pv_kw[rows, 0], net_kw[:, 0], buy[:, 0], sell[:, 0]),
            peak_kw,
            holders.total(model.fleet.batteries.stored_kwh),
            *(holders.min_kwh, holders.max_kwh, holders.power_kw),
            *_grid(episode),
        )
        table = np.empty((len(rows), len(self.names)), np.float32)
        for number, column in enumerate(columns):
            table[:, number] = column
        if self._forecast_steps:
            table[:, len(_PRESENT) :] = self._forecast(episode)
        return table

    def _forecast(self, episode: Episode) -> Floats:
        """Past the run's end, the last step's values repeat."""
        model, start, count = episode.model, episode.now.start, self._forecast_steps
        ahead = model.forecaster(start, min(start + 1 + count, episode.steps))
        if not episode.is_over:
            ahead = model.fleet.with_loads_by_rule(ahead, expected=True)
        steps = np.minimum(np.arange(1, count + 1), ahead.stop - start - 1)
        series = _at_accounts(episode, ahead.load_kw - ahead.pv_kw, ahead.prices)
        return np.hstack([values[:, steps] for values in series])


def _at_accounts(episode: Episode, net_kw: Floats, prices: Prices) -> tuple[Floats, Floats, Floats]:
    """The net power and both prices on each agent's account, as [agent, step]."""
    accounts, rows = episode.model.ledger.accounts, episode.rows
    trades, tariff = accounts.trades[rows, None], episode.model.district.agents["tariff"][rows]
    return (
        accounts.net_kw(net_kw)[accounts.payer[rows]],
        np.where(trades, prices.wholesale, prices.imports_of(tariff)),
        np.where(trades, prices.wholesale, prices.exports_of(tariff)),
    )


def _grid(episode: Episode) -> tuple[Floats | float, float, float]:
    """The grid as last solved. What is unknown counts as unloaded, so that no policy sees NaN."""
    if episode.solved is None:
        return 1.0, 0.0, 0.0
    grid, site = episode.solved.grid, episode.model.site
    voltage_pu = site.voltage_pu(grid, 0)[episode.rows] if site.feeder else 1.0
    return voltage_pu, grid.loading_percent.max(initial=0), grid.import_kw[0]
