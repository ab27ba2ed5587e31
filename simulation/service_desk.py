"""Services in a run: headroom in each period's plan, and calls on top of each step's requests."""

from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from districtsim.agents.accounts import Ledger
from districtsim.agents.fleet import Conditions, Fleet, Motion, Outcome, Requests
from districtsim.agents.problem import LEAST_REACTIVE_COST, Problem, Reactive
from districtsim.agents.services.commitments import SCHEMES_THAT_HOLD_LIMITS, read_commitments
from districtsim.agents.services.delivery import Budget, Calls, Delivery, deliver
from districtsim.agents.services.headroom import Offers, held_by, leftover
from districtsim.scenarios.arrays import Floats
from districtsim.scenarios.errors import Warn
from districtsim.simulation import relief as reliefs
from districtsim.simulation.connection import Connection, Draft, Flows, Powers
from districtsim.simulation.extension import Extension, Findings, Period, Rows
from districtsim.simulation.planning import Schedule
from districtsim.simulation.service_books import Books, Done
from districtsim.simulation.service_split import MeritOrder, carried_forward, when_on, within

# Rules fill their headroom gently, so that getting ready for a peak does not make one.
_RULE_PACE = 0.25
# Plans meet limits to this many tolerances, and a call must not chase what they leave.
_PLAN_SLACK = 1.0
_NO_SLACK = 1e-6


class _Trial(NamedTuple):
    calls: Calls
    budget: Budget
    delivery: Delivery
    powers: Powers


class ServiceDesk(Extension):
    """Keeps the awards and the stores' book energy. The actuator drafts through it, then keeps."""

    def __init__(self, fleet: Fleet, ledger: Ledger, connection: Connection, warn: Warn) -> None:
        district, scenario = fleet.district, fleet.district.scenario
        self._fleet, self._connection, self._hours = fleet, connection, district.clock.hours
        self._commitments = commitments = read_commitments(district, warn)
        self._reliefs = {
            number: reliefs.Relief(mine, scenario, connection)
            for number, mine in enumerate(commitments)
            if mine.kind in reliefs.KINDS
        }
        self._books = Books(fleet, ledger, commitments, self._reliefs, warn)
        self._holds_limits = scenario.coordination.scheme in SCHEMES_THAT_HOLD_LIMITS
        self._plans = scenario.coordination.scheme != "rule"
        # A rule sees the energy that calls have moved, and so does the next call for relief.
        relieves = any(not r.commitment.reactive for r in self._reliefs.values())
        self.stepwise = relieves or (not self._plans and any(c.capacity for c in commitments))
        self._backed = np.array([c.backed for c in commitments])
        self._fast = np.array([c.response is not None for c in commitments])
        self._reactive = np.array([c.reactive for c in commitments])
        self._ticks = district.clock.step // timedelta(seconds=1) if self._fast.any() else 1
        self._schedule: Schedule | None = None
        self._take_holdings()

    def _take_holdings(self) -> None:
        holdings = self._fleet.holdings
        self._offers = Offers(holdings, self._commitments)
        self._awards = self._pro_rata = self._offers.pro_rata()
        self._lent_kwh = np.zeros(len(holdings.host))
        shares = np.max(
            [c.recovery_share * c.provider[holdings.host] for c in self._commitments], 0
        )
        self._recovery_kw = shares[:, None] * holdings.steps["max_charge_kw"]

    def begin(self, start: int, stop: int) -> int:
        """Hold pro rata awards, unless a plan is to come."""
        if self._offers.holdings is not self._fleet.holdings:
            self._take_holdings()
        if not self._plans:
            self._hold(start, stop, _RULE_PACE)
        return stop

    def _hold(self, start: int, stop: int, pace: float) -> None:
        holdings = self._fleet.holdings
        on = when_on(holdings.district, self._commitments, start, stop)
        self._start, self._held = start, held_by(holdings, self._commitments, self._awards, on)
        self._room = leftover(holdings.steps, self._held, self._hours, pace)

    def shape(self, problem: Problem, forecast: Conditions) -> Problem:
        """Split the commitments by merit, and leave the plan what they do not hold."""
        fleet, start, steps = self._fleet, forecast.start, len(problem.month)
        problem = replace(problem, stored_kwh=problem.stored_kwh + self._lent_kwh)
        price, last = None, self._schedule
        if last is not None and last.agreement.congestion_price is not None:
            shift = start - last.forecast.start
            price = carried_forward(last.agreement.congestion_price, shift, steps)
        on = when_on(fleet.district, self._commitments, start, forecast.stop)
        bids = MeritOrder(self._offers, self._commitments, problem, on, price)
        self._awards = bids.awards(self._pro_rata)
        self._hold(start, forecast.stop, 1.0)
        if self._held.kvar.any() or self._backed.any():
            problem = within(problem, self._room)
        stores = np.flatnonzero(self._awards[self._reactive].any(axis=0))
        if not (len(stores) and self._holds_limits):
            return problem
        cost = LEAST_REACTIVE_COST * problem.price_scale
        node = problem.wiring.store_node[stores]
        return replace(problem, reactive=Reactive(node, self._held.kvar[stores, :steps], cost))

    def adjust(
        self, now: Conditions, requests: Requests, schedule: Schedule | None, last: Period | None
    ) -> Requests:
        """Take note of the plan. The requests meet the budget last, in `draft`."""
        self._schedule = schedule
        return requests

    def draft(
        self, now: Conditions, request_kw: Floats, pv_kw: Floats, caps_kw: Floats | None
    ) -> Draft:
        """What the stores would do on these requests, with every call on top."""
        first, stop = now.start - self._start, now.stop - self._start
        self._opening_kwh = self._fleet.stored_kwh + self._lent_kwh
        held, calls = self._held.window(first, stop), self._known_calls(now)
        rating_kw = np.array([held.rating_kw, held.rating_kw])
        caps_kw = rating_kw if caps_kw is None else np.minimum(caps_kw, rating_kw)
        # Recovery would undo a call that is under way, so it waits for the end.
        called = calls.awards[~self._fast].T @ np.abs(calls.share[~self._fast, :, 0]) > 0
        budget = Budget(
            self._room[:, first:stop].copy(), held, caps_kw, self._recovery_kw * ~called
        )
        asked = Powers(now.load_kw, pv_kw, pv_kw, np.zeros(pv_kw.shape))
        trial = self._try(calls, budget, request_kw, asked)
        for number, relief in self._reliefs.items():
            if not relief.commitment.reactive and relief.commitment.on[now.start]:
                trial = self._relieve(number, trial, request_kw)
        self._trial, self._kvar_share = self._support_voltage(now, trial)
        done = trial.delivery
        power_kw = done.charged_kw - done.discharged_kw
        turned_kw = np.minimum(done.charged_kw, done.discharged_kw)
        motion = Motion(power_kw, done.stored_kwh, turned_kw, power_kw - done.scheduled_kw)
        return Draft(motion, done.lowest_kw, done.highest_kw, self._trial.powers)

    def _known_calls(self, now: Conditions) -> Calls:
        steps, ticks = slice(now.start, now.stop), self._ticks
        share = np.empty((len(self._commitments), now.stop - now.start, ticks))
        for number, mine in enumerate(self._commitments):
            if mine.response is None:
                share[number] = mine.call[steps, None]
            else:
                seconds = mine.response.share(now.start * ticks, now.stop * ticks)
                seconds = seconds.clip(-float(mine.up), float(mine.down)).reshape(-1, ticks)
                share[number] = seconds * mine.on[steps, None]
        return Calls(self._awards, share, self._backed, self._fast)

    def _try(self, calls: Calls, budget: Budget, request_kw: Floats, asked: Powers) -> _Trial:
        holdings, stored_kwh = self._fleet.holdings, self._fleet.stored_kwh
        energy = stored_kwh, self._opening_kwh
        done = deliver(holdings.steps, budget, calls, energy, request_kw, self._hours)
        storage_kw = holdings.at_hosts(done.charged_kw - done.discharged_kw)
        return _Trial(calls, budget, done, asked._replace(storage_kw=storage_kw))

    def _relieve(self, number: int, trial: _Trial, request_kw: Floats) -> _Trial:
        """Meet a limit in one step: first by less recovery, and then by a call."""
        relief, (calls, budget, done, powers) = self._reliefs[number], trial
        slack = _NO_SLACK if relief.commitment.backed else _PLAN_SLACK
        excess = relief.excess(self._connection.solve(powers).grid)
        if excess[0] <= slack:
            return trial
        if np.abs(self._lent_kwh * budget.recovery_kw[:, 0]).max() > 1e-9:
            resting = budget._replace(recovery_kw=np.zeros_like(budget.recovery_kw))
            trial = self._try(calls, resting, request_kw, powers)
            excess = relief.excess(self._connection.solve(trial.powers).grid)
            if excess[0] <= slack:
                less = relief.least(powers, trial.powers.storage_kw - powers.storage_kw, 0, 1)
                rested_kw = trial.delivery.charged_kw - trial.delivery.discharged_kw
                most_kw = (1 - less) * np.abs(done.charged_kw - done.discharged_kw - rested_kw)
                return self._try(calls, budget._replace(recovery_kw=most_kw), request_kw, powers)
        award_kw = self._fleet.holdings.sum_at_hosts(self._awards[number, :, None])
        share = relief.call(trial.powers, award_kw, excess)
        calls.share[number] = share[:, None]
        return self._try(calls, trial.budget, request_kw, powers)

    def _support_voltage(self, now: Conditions, trial: _Trial) -> tuple[_Trial, Floats]:
        """Add the planned reactive power, and what the voltages still call for; also as shares."""
        held_kvar, schedule = trial.budget.held.kvar, self._schedule
        kvar = np.zeros_like(held_kvar)
        if not held_kvar.any():
            return trial, kvar
        holdings, powers = self._fleet.holdings, trial.powers
        planned = None if schedule is None else schedule.agreement.plan.reactive_kvar
        if planned is not None:
            steps = slice(now.start - self._start, now.stop - self._start)
            kvar[self._awards[self._reactive].any(axis=0)] = planned[:, steps]
        powers = powers._replace(kvar=holdings.sum_at_hosts(kvar))
        relief = next(r for r in self._reliefs.values() if r.commitment.reactive)
        excess = relief.excess(self._connection.solve(powers).grid) * held_kvar.any(axis=0)
        if len(at := np.flatnonzero(excess > (_NO_SLACK if planned is None else _PLAN_SLACK))):
            change = holdings.sum_at_hosts(held_kvar[:, at])
            kvar[:, at] += held_kvar[:, at] * relief.least(powers.at(at), change, -1, 1)
        kvar = kvar.clip(-held_kvar, held_kvar)
        powers = powers._replace(kvar=holdings.sum_at_hosts(kvar))
        return trial._replace(powers=powers), kvar / np.maximum(held_kvar, 1e-300)

    def keep(self, now: Conditions, requests: Requests, outcome: Outcome, flows: Flows) -> None:
        """Take the last draft as what happened, and book it."""
        calls, budget, done, _ = self._trial
        book_kwh = np.column_stack([self._opening_kwh, done.book_kwh])
        self._books.add(
            Done(
                now,
                requests.power_kw,
                calls,
                budget,
                done,
                book_kwh,
                self._kvar_share,
                outcome,
                flows,
            )
        )
        self._lent_kwh = done.book_kwh[:, -1] - done.stored_kwh[:, -1]

    def observe(self, period: Period) -> dict[str, Rows]:
        """The period's rows of `service_steps.parquet`."""
        return {"service_steps": self._books.rows()}

    def finish(self) -> Findings:
        """Each service's totals."""
        return self._books.findings(self._pro_rata)
