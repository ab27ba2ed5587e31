"""A run's plug-ins, in order, and each phase of a run as a call to those that join it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar, cast

from districtsim.agents.context import Context
from districtsim.agents.fleet import Conditions, Requests
from districtsim.agents.planning.problem import Problem
from districtsim.agents.planning.schedule import Schedule
from districtsim.agents.plugin import LONG_PROBLEM, Findings, Period, Plugin, Rows
from districtsim.coordination.ownership.settlement import Settlement
from districtsim.core.arrays import Ints
from districtsim.core.ordering import Key, by_dependency

Provided = TypeVar("Provided")


def declared(plugin: type[Plugin], provided: Mapping[Key[Any], object]) -> dict[Key[Any], object]:
    """The part of all that is provided which a plug-in has asked for."""
    return {key: provided.get(key) for key in (*plugin.needs, *plugin.follows)}


def with_entries(summary: dict[str, Any], entries: dict[str, Any]) -> dict[str, Any]:
    """A summary with further tables, or further keys in its tables."""
    return summary | {k: summary[k] | new if k in summary else new for k, new in entries.items()}


class Pipeline:
    """`context.provided` is what the model itself provides."""

    def __init__(self, plugins: Mapping[str, type[Plugin]], context: Context) -> None:
        self._provided = {**context.provided, LONG_PROBLEM: self._build_long_problem}
        self.plugins: list[Plugin] = []
        for name in by_dependency(plugins, self._provided):
            own = replace(context, plugin=name, provided=declared(plugins[name], self._provided))
            self.plugins.append(plugin := plugins[name](own))
            self._provided |= {key: plugin.provide(key) for key in plugin.provides}
        # These phases may come in every step, so only those that join them are called.
        self.requesting = [p for p in self.plugins if type(p).request is not Plugin.request]
        self.correcting = [p for p in self.plugins if type(p).correct is not Plugin.correct]
        self._observing = [p for p in self.plugins if type(p).observe is not Plugin.observe]
        self._unsettled = [plugin for plugin in self.plugins if isinstance(plugin, Settlement)]

    def append(self, plugin: Plugin) -> None:
        """Add a caller's own plug-in, after all others. It can neither correct nor settle."""
        self.plugins.append(plugin)
        self.requesting.append(plugin)

    def find(self, key: Key[Provided]) -> Provided | None:
        """What a plug-in provides, if any does."""
        return cast("Provided | None", self._provided.get(key))

    def start(self) -> None:
        for plugin in self.plugins:
            plugin.start()

    def begin_period(self, start: int, stop: int) -> int:
        """Find the period's end, which is `stop` at the latest, and begin it."""
        for plugin in self.plugins:
            stop = plugin.period_end(start, stop)
        for plugin in self.plugins:
            plugin.begin_period(start, stop)
        return stop

    def build_problem(self, problem: Problem, forecast: Conditions) -> Problem:
        for plugin in self.plugins:
            problem = plugin.build_problem(problem, forecast)
        return problem

    def _build_long_problem(self, problem: Problem, forecast: Conditions, agents: Ints) -> Problem:
        for plugin in self.plugins:
            problem = plugin.build_long_problem(problem, forecast, agents)
        return problem

    def revise_plan(self, schedule: Schedule) -> Schedule:
        for plugin in self.plugins:
            schedule = plugin.revise_plan(schedule)
        return schedule

    def request(self, now: Conditions, requests: Requests, schedule: Schedule | None) -> Requests:
        for plugin in self.requesting:
            requests = plugin.request(now, requests, schedule)
        return requests

    def correct(self, now: Conditions, requests: Requests, schedule: Schedule | None) -> Requests:
        for plugin in self.correcting:
            requests = plugin.correct(now, requests, schedule)
        return requests

    def observe(self, block: Period) -> None:
        for plugin in self._observing:
            plugin.observe(block)

    def record(self, period: Period) -> dict[str, Rows]:
        return {name: rows for p in self.plugins for name, rows in p.record(period).items()}

    def settle(self, within_accounts: bool = True) -> None:
        """Book the open payments, or only those between accounts."""
        for settlement in list(self._unsettled):
            if within_accounts or not settlement.within_account:
                self._unsettled.remove(settlement)
                settlement.settle()

    def report(self) -> Findings:
        """Settle, and gather all plug-ins' results."""
        self.settle()
        summary, tables = Findings({}, {})
        for plugin in self.plugins:
            found = plugin.report()
            summary, tables = with_entries(summary, found.summary), tables | found.tables
        return Findings(summary, tables)
