"""The agents that follow their strategies while others follow a plan."""

import numpy as np

from districtsim.agents.context import Context
from districtsim.agents.fleet import Conditions, Requests
from districtsim.agents.planning.schedule import Schedule
from districtsim.agents.plugin import FLEXIBLE_LOADS, SCHEME_REQUESTS, Plugin
from districtsim.agents.strategies.local_control import LOCAL_CONTROL
from districtsim.coordination.communication.networked import NETWORKED
from districtsim.coordination.hybrid.groups import SCHEME_GROUPS, members_where
from districtsim.core.sums import sum_rows


class RuleFollowers(Plugin):
    """They are those under `rule`, and those that a central plan has not reached."""

    needs, follows = (SCHEME_GROUPS, LOCAL_CONTROL), (FLEXIBLE_LOADS, NETWORKED)
    provides, in_shards = (SCHEME_REQUESTS,), True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._local, self._networked = context.get(LOCAL_CONTROL), context.find(NETWORKED)
        self._planned = members_where(context.get(SCHEME_GROUPS), "plans")
        scenario = context.district.scenario
        # A rule sees the energy that droop curves and calls have left.
        disturbed = scenario.services or scenario.control.follows_voltage
        disturbed = disturbed or scenario.control.follows_frequency
        self.stepwise = self._local.stepwise or (context.scheme.is_mixed and bool(disturbed))

    def request(self, now: Conditions, requests: Requests, schedule: Schedule | None) -> Requests:
        fleet, local = self.context.fleet, self._local
        planned = self._planned & (self._networked is None or self._networked.planned)
        if planned.all():
            return requests
        requests = fleet.with_rules_for_loads(now, requests, ~planned)
        seen, meter = fleet.with_flexible_loads(now, requests), fleet.batteries.holdings.meter
        if (apart := ~local.followers[meter]).any():
            # A pool's unit on its rule sees what the members' planned batteries draw.
            power_kw = fleet.batteries.follow(now.start, requests.power_kw).power_kw
            added_kw = sum_rows(power_kw * apart[:, None], meter, len(planned))
            seen = seen._replace(load_kw=seen.load_kw + added_kw)
        local_kw = local.requests(seen).power_kw
        return requests._replace(
            power_kw=np.where(planned[meter, None], requests.power_kw, local_kw)
        )
