"""Clearing within the feeder's limits.

A trade moves money and no power: whoever sells nothing locally feeds the same energy in for their
supplier. So refusing trades would relieve no line. The feeder's capacity is cleared first, at a
congestion price for each bus. Members answer that price by shifting and curtailing, and then bid
what is left.
"""

from dataclasses import replace

import numpy as np

from districtsim.agents.context import Context
from districtsim.agents.fleet import Conditions, Requests
from districtsim.agents.planning.building import LEAST_PV_VALUE, build_problem
from districtsim.agents.planning.problem import Bills, Plan
from districtsim.agents.planning.schedule import Schedule
from districtsim.agents.plugin import Findings, Period, Rows
from districtsim.coordination.markets.expected_meters import EXPECTED_METERS, ExpectedMeters
from districtsim.coordination.markets.redispatch import Redispatch, Redispatched
from districtsim.coordination.schemes.tertiary import as_schedule
from districtsim.core.arrays import Floats
from districtsim.core.ordering import Key
from districtsim.grid.site import SITE
from districtsim.grid.violations import find_violations
from districtsim.scenarios.schema.scenario import limits_connections

WITHIN_LIMITS = Key["MetersWithinLimits"]("the clearing of the feeder's capacity")


class MetersWithinLimits(ExpectedMeters):
    """It stands in for `ExpectedMeters` under a scheme that ignores the limits."""

    provides = EXPECTED_METERS, WITHIN_LIMITS

    congestion_price: Floats
    """Per kWh drawn, as [node, step] from the open period's start."""
    price_level: float

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        district = context.district
        self._is_member = np.zeros(len(district.agents), bool)
        for community in district.energy_communities:
            if community.settings.rule == "auction" and community.settings.auction.within_limits:
                self._is_member[community.members] = True
        self._max_pv_kw: Floats | None = None
        self._moved_kwh = self._highest_price = 0.0
        self._unconverged = 0
        self._beyond = np.zeros((2, district.clock.steps))
        """Whether each step was cleared beyond a limit, and whether it then broke one."""

    def revise_plan(self, schedule: Schedule) -> Schedule:
        """Let the members plan again within the limits, if the plans together break them."""
        context, problem, own = self.context, schedule.problem, schedule.agreement
        stores, site = self._is_member[problem.wiring.store_meter], context.get(SITE)
        redispatch = Redispatch(problem, own.plan, stores, self._is_member)
        found = self._solve(redispatch, schedule.forecast, problem.price_scale)
        agreement, rows = replace(own, congestion_price=self.congestion_price), found.rows
        if (new := found.agreement) is not None:
            moved_kw = problem.at_meters(new.plan) - problem.at_meters(own.plan)
            self._note_moved(moved_kw[:, : self._steps])
            agreement = replace(
                new,
                converged=own.converged and new.converged,
                rounds=own.rounds + new.rounds,
                messages=own.messages + new.messages,
            )
        return super().revise_plan(
            as_schedule(schedule.forecast, problem, agreement, rows, context.fleet, site)
        )

    def _after_rehearsal(self, ahead: Conditions, power_kw: Floats) -> None:
        """Stores keep to their rules, so only PV can give way."""
        context = self.context
        problem = build_problem(context.fleet, context.ledger, ahead, lambda _: None)

        # No rule curtails for a negative price, so only a limit may make that worth while here.
        def positive(bills: Bills) -> Bills:
            buy = np.maximum(bills.buy, LEAST_PV_VALUE * problem.price_scale)
            return bills._replace(
                buy=buy, sell=bills.sell.clip(LEAST_PV_VALUE * problem.price_scale, buy)
            )

        problem = replace(
            problem, meters=positive(problem.meters), pools=positive(problem.pools), price_slope=0
        )
        plan = Plan(power_kw, np.zeros_like(problem.curtailable_kw))
        if limits_connections(context.district.scenario):
            from districtsim.coordination.operator.planning import as_enforced, within_caps

            problem = within_caps(problem, context.district, ahead.pv_kw)
            plan = as_enforced(problem, plan)
        redispatch = Redispatch(problem, plan, np.zeros(len(power_kw), bool), self._is_member)
        self._max_pv_kw = None
        if (new := self._solve(redispatch, ahead, problem.price_scale).agreement) is not None:
            curtailed_kw = new.plan.curtailed_kw
            # What a connection's own cap curtails is left to that cap.
            further_kw = (curtailed_kw - plan.curtailed_kw).clip(0)
            self._max_pv_kw = np.where(further_kw > 0, ahead.pv_kw - curtailed_kw, np.inf)
            self.meter_kw = self.meter_kw + curtailed_kw * (further_kw > 0)
            self._note_moved(further_kw)
            self._unconverged += not new.converged

    def _solve(self, job: Redispatch, ahead: Conditions, level: float) -> Redispatched:
        found, steps = job.solve(self.context.fleet, self.context.get(SITE), ahead), self._steps
        self.congestion_price, self.price_level = found.rows.node_price(), level
        highest = np.abs(self.congestion_price[:, :steps]).max(initial=0)
        self._highest_price = max(self._highest_price, highest)
        self._beyond[0, ahead.start : ahead.start + steps] = found.beyond_limits[:steps]
        return found

    def _note_moved(self, moved_kw: Floats) -> None:
        self._moved_kwh += self.context.district.clock.hours * float(np.abs(moved_kw).sum())

    def request(self, now: Conditions, requests: Requests, schedule: Schedule | None) -> Requests:
        """Hold each member's PV to what was cleared. A plan does that by itself."""
        if self._max_pv_kw is None:
            return requests
        steps = slice(now.start - self.forecast.start, now.stop - self.forecast.start)
        return requests._replace(
            max_pv_kw=np.minimum(requests.max_pv_kw, self._max_pv_kw[:, steps])
        )

    def record(self, period: Period) -> dict[str, Rows]:
        """Note the steps in which the limits were broken all the same."""
        broken = ~period.grid.converged
        broken[find_violations(self.context.get(SITE).limits, period.grid).step] = True
        self._beyond[1, period.outcome.start :][: len(broken)] = broken
        return {}

    def report(self) -> Findings:
        """What the limits moved, and why they did not hold, if they did not."""
        comm, warn = self.context.comm, self.context.warn
        foreseen, broken = comm.max(self._beyond, "steps beyond the cleared limits") > 0
        if broken.any():
            warn(self._why_broken(int((broken & foreseen).sum()), int((broken & ~foreseen).sum())))
        has_envelopes = self.context.district.scenario.operator.has_envelopes
        if has_envelopes and self._moved_kwh and not self.context.scheme.plans:
            warn(
                'Under "rule", within_limits clears before the operating envelopes are known, so '
                "it may curtail PV for limits that they would have held. Remove one of the two, or "
                'set coordination.scheme = "decentralized".'
            )
        if self._unconverged:
            warn(
                f"Clearing within the limits did not converge in {self._unconverged} periods, so "
                "too much or too little PV may be curtailed. Try a higher coordination.max_rounds."
            )
        summary = {
            "redispatched_kwh": float(comm.sum(np.array([self._moved_kwh]), "redispatched")[0]),
            "max_congestion_price": float(comm.max(np.array([self._highest_price]), "highest")[0]),
        }
        return Findings({"auction": summary}, {})

    def _why_broken(self, foreseen: int, unforeseen: int) -> str:
        text = f"The limits did not hold in {foreseen + unforeseen} steps, despite within_limits."
        if foreseen and self.context.scheme.plans:
            text += f" In {foreseen}, the members could not shift or curtail enough."
        elif foreseen:
            text += (
                f" In {foreseen}, curtailing the members' PV was not enough, and nothing else "
                'gives way under "rule". With coordination.scheme = "decentralized", stores shift.'
            )
        if unforeseen:
            text += (
                f" In {unforeseen}, the power differed from what was cleared ahead, as when a "
                'forecast is off. control.secondary = "pi" corrects that as it happens.'
            )
        return text
