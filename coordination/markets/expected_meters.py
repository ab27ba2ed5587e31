"""What each agent expects its meter to show, as known when a planning period begins."""

from typing import Any, ClassVar

from districtsim.agents.context import Context
from districtsim.agents.fleet import Conditions
from districtsim.agents.planning.schedule import Schedule
from districtsim.agents.plugin import CAPACITY, FINAL_TIES, FLEXIBLE_LOADS, HOLDINGS, Plugin
from districtsim.agents.strategies.local_control import LOCAL_CONTROL
from districtsim.core.arrays import Floats
from districtsim.core.ordering import Key
from districtsim.core.sums import sum_rows
from districtsim.grid.site import SITE

EXPECTED_METERS = Key["ExpectedMeters"]("the positions that members bid")


class ExpectedMeters(Plugin):
    """A position is the forecast load less the forecast PV, with what the plan adds to that.

    Under `rule` there is no plan, so the strategies are rehearsed on the forecast.
    """

    needs, follows = (SITE, LOCAL_CONTROL), (CAPACITY, HOLDINGS, FLEXIBLE_LOADS, FINAL_TIES)
    provides: ClassVar[tuple[Key[Any], ...]] = (EXPECTED_METERS,)
    in_shards = True

    forecast: Conditions
    """The open period's, without flexible loads."""
    meter_kw: Floats
    """The positions [agent, step] in the open period."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._steps = 0

    def begin_period(self, start: int, stop: int) -> None:
        """Rehearse the strategies, unless a plan is to come."""
        context, fleet, self._steps = self.context, self.context.fleet, stop - start
        if context.scheme.plans:
            return
        self.forecast = context.forecaster(start, stop)
        ahead = fleet.with_loads_by_rule(self.forecast, expected=True)
        power_kw = context.get(LOCAL_CONTROL).rehearse(ahead)
        stores_kw = sum_rows(power_kw, fleet.batteries.holdings.meter, len(fleet.node))
        self.meter_kw = ahead.load_kw - ahead.pv_kw + stores_kw
        self._after_rehearsal(ahead, power_kw)

    def without_storage_kw(self) -> Floats:
        """The positions with no stationary storage, devices on their rules, and all PV."""
        forecast, loads = self.forecast, self.context.fleet.loads
        net_kw = forecast.load_kw - forecast.pv_kw
        if loads is None:
            return net_kw
        window = loads.expect(forecast.start, forecast.stop)
        by_rule = loads.reach(window, window.rule_kwh, loads.by_rule_kwh)
        return net_kw + loads.at_agents(by_rule.power_kw)

    def _after_rehearsal(self, ahead: Conditions, power_kw: Floats) -> None:
        """A subclass may amend the positions that this power of the batteries gives."""

    def revise_plan(self, schedule: Schedule) -> Schedule:
        """Read the positions off the plan."""
        problem, self.forecast = schedule.problem, schedule.forecast.window(0, self._steps)
        plan, steps = schedule.agreement.plan, slice(self._steps)
        plan = plan._replace(
            power_kw=plan.power_kw[:, steps], curtailed_kw=plan.curtailed_kw[:, steps]
        )
        self.meter_kw = problem.meters.net_kw[:, steps] + problem.at_meters(plan)
        return schedule
