"""The last word on each connection's power, and the account of what the limits cost."""

from districtsim.agents.context import Context
from districtsim.agents.fleet import Conditions, Requests
from districtsim.agents.planning.schedule import Schedule
from districtsim.agents.plugin import CONNECTION_LIMITS, CORRECTIONS, Findings, Period, Plugin, Rows
from districtsim.coordination.operator.connections import connection_limits
from districtsim.coordination.operator.contracts import DIMMING
from districtsim.coordination.operator.losses import Losses


class Enforcement(Plugin):
    """Secondary control and dimming move the requests, so the limits are applied again."""

    needs, follows, in_shards = (CONNECTION_LIMITS,), (CORRECTIONS, DIMMING), True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._limits, self._dimmer = connection_limits(context), context.find(DIMMING)
        self._were_moved = self._dimmer is not None or context.find(CORRECTIONS) is not None
        self._losses = Losses(context)

    def correct(self, now: Conditions, requests: Requests, schedule: Schedule | None) -> Requests:
        return self._limits.hold(now, requests) if self._were_moved else requests

    def record(self, period: Period) -> dict[str, Rows]:
        start, steps = period.outcome.start, period.outcome.net_kw.shape[1]
        allowed = self._limits.allowed(start, start + steps)
        self._losses.add(period, allowed, self._limits.withheld_kw[:, :, :steps])
        return {}

    def report(self) -> Findings:
        return self._losses.findings(self._limits.limited, self._dimmer)
