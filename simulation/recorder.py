"""Each period's record, as rows of the result tables."""

from datetime import timedelta
from pathlib import Path

import numpy as np

from districtsim.scenarios.arrays import Floats, Ints
from districtsim.scenarios.district import District
from districtsim.simulation.extension import Period, Rows
from districtsim.simulation.planning import Schedule, bus_prices
from districtsim.simulation.site import Site
from districtsim.simulation.table_files import TableWriter
from districtsim.simulation.violations import Violations

_AGENT_COLUMNS = (
    "load_kw",
    "pv_kw",
    "curtailed_kw",
    "storage_kw",
    "stored_kwh",
    "net_kw",
    "billed_kw",
)


class Recorder:
    """Writes the Parquet tables of one run as it goes."""

    def __init__(self, district: District, site: Site, folder: Path) -> None:
        self._district, self._site, self._folder = district, site, folder
        zone = district.clock.timezone
        self._tables = {
            name: TableWriter(folder / f"{name}.parquet", zone)
            for name in ("buses", "district", "violations", "coordination", "residuals")
        }
        self._tables["agents"] = TableWriter(
            folder / "agents.parquet", zone, {"agent": district.names}
        )

    def add(self, period: Period, violations: Violations) -> None:
        """Record one period."""
        detail = self._district.scenario.output.detail
        if detail == "summary":
            return
        time = self._time(period.outcome.start + np.arange(len(period.grid.import_kw)))
        if detail == "full":
            self._add_agents(period, time)
        self._add_district(period, time)
        if self._site.feeder is not None and detail == "full":
            self._add_buses(period, time, self._site.feeder.buses)
        if self._site.limits.count:
            self._tables["violations"].add(time=time[violations.step], **violations.columns)
        if period.schedule is not None:
            self._add_coordination(period.schedule, time[:1])

    def add_rows(self, name: str, rows: Rows) -> None:
        """Append an extension's rows to a table of its own."""
        if self._district.scenario.output.detail == "summary":
            return
        if name not in self._tables:
            path = self._folder / f"{name}.parquet"
            self._tables[name] = TableWriter(path, self._district.clock.timezone)
        columns = dict(rows)
        self._tables[name].add(time=self._time(columns.pop("step")), **columns)

    def _time(self, steps: Ints) -> Ints:
        clock = self._district.clock
        return 10**6 * (int(clock.start.timestamp()) + clock.step // timedelta(seconds=1) * steps)

    def close(self) -> None:
        """Finish the files."""
        for table in self._tables.values():
            table.close()

    def _add_agents(self, period: Period, time: Ints) -> None:
        count, outcome = len(self._district.names), period.outcome
        columns = {"time": np.repeat(time, count), "agent": np.tile(np.arange(count), len(time))}
        names: tuple[str, ...] = _AGENT_COLUMNS
        if self._site.feeder is not None:
            columns["bus"], names = np.tile(self._site.bus, len(time)), (*names, "q_kvar")
        values = {name: _by_time(getattr(outcome, name)) for name in names}
        self._tables["agents"].add(**columns, **values)

    def _add_district(self, period: Period, time: Ints) -> None:
        grid, outcome = period.grid, period.outcome
        prices = self._district.prices.window(outcome.start, outcome.start + len(time))
        columns = {"import_kw": grid.import_kw}
        if self._site.feeder is not None:
            columns |= {
                "loss_kw": grid.loss_kw,
                "max_loading_percent": grid.loading_percent.max(axis=0, initial=0),
                "min_voltage_pu": grid.voltage_pu.min(axis=0),
                "max_voltage_pu": grid.voltage_pu.max(axis=0),
            }
        for name in ("load_kw", "pv_kw", "curtailed_kw", "storage_kw", "stored_kwh"):
            columns[name] = getattr(outcome, name).sum(axis=0)
        columns |= {"import_price": prices.imports, "export_price": prices.exports}
        price = period.schedule.agreement.congestion_price if period.schedule else None
        if self._site.feeder is not None:
            self._tables["district"].add(time=time, **columns, converged=grid.converged)
            return
        if price is not None:
            columns["congestion_price"] = price[0, : len(time)]
        self._tables["district"].add(time=time, **columns)

    def _add_buses(self, period: Period, time: Ints, buses: Ints) -> None:
        columns = {"voltage_pu": _by_time(period.grid.voltage_pu)}
        if period.schedule and (price := bus_prices(period.schedule, self._site)) is not None:
            columns["congestion_price"] = _by_time(price[:, : len(time)])
        self._tables["buses"].add(
            time=np.repeat(time, len(buses)), bus=np.tile(buses, len(time)), **columns
        )

    def _add_coordination(self, schedule: Schedule, time: Ints) -> None:
        agreement = schedule.agreement
        residuals = np.array(agreement.residuals).reshape(-1, 2)
        primal, dual = residuals[-1] if len(residuals) else (np.nan, np.nan)
        row = {
            "converged": agreement.converged,
            "rounds": agreement.rounds,
            "messages": agreement.messages,
            "limit_rows": len(schedule.rows),
            "primal_residual": primal,
            "dual_residual": dual,
        }
        if agreement.deviation_gain is not None:
            row["deviation_gain"] = agreement.deviation_gain
        self._tables["coordination"].add(time=time, **{k: np.array([v]) for k, v in row.items()})
        self._tables["residuals"].add(
            time=np.repeat(time, len(residuals)),
            round=np.arange(1, len(residuals) + 1),
            primal_residual=residuals[:, 0],
            dual_residual=residuals[:, 1],
        )


def _by_time(values: Floats) -> Floats:
    return values.T.ravel()
