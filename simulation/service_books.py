"""What each service committed, delivered and missed, what it earned, and the wear it caused."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from districtsim.agents.accounts import Ledger
from districtsim.agents.fleet import Conditions, Fleet, Outcome
from districtsim.agents.services.commitments import Commitment
from districtsim.agents.services.delivery import Budget, Calls, Delivery
from districtsim.agents.sums import sum_rows
from districtsim.scenarios.arrays import Floats
from districtsim.scenarios.errors import Warn
from districtsim.simulation.connection import Flows
from districtsim.simulation.deferral import years_deferred
from districtsim.simulation.extension import Findings, Rows
from districtsim.simulation.relief import Relief

# The first five are powers in each step, and energies over the run. The last two are money.
FIGURES = ("committed", "held", "called", "delivered", "missed", "revenue", "wear")
_NOTABLE_SHARE = 1e-3


class Done(NamedTuple):
    """Some steps as they happened. `book_kwh` begins with the energy before the first."""

    now: Conditions
    request_kw: Floats
    calls: Calls
    budget: Budget
    delivery: Delivery
    book_kwh: Floats
    kvar_share: Floats
    outcome: Outcome
    flows: Flows


class _Work(NamedTuple):
    """One commitment's powers, as [store, step]."""

    committed: Floats
    held: Floats
    called: Floats
    missed: Floats


class Books:
    """Revenue goes to the ledger as it is earned, on the account of whoever holds each store."""

    def __init__(
        self,
        fleet: Fleet,
        ledger: Ledger,
        commitments: list[Commitment],
        reliefs: dict[int, Relief],
        warn: Warn,
    ) -> None:
        self._fleet, self._ledger, self._warn = fleet, ledger, warn
        self._commitments, self._reliefs = commitments, reliefs
        agents = len(fleet.node)
        if fleet.district.scenario.services:
            ledger.parts["services"] = np.zeros(agents)
        self._by_agent = np.zeros((len(commitments), len(FIGURES), agents))
        self._moved_kw = np.zeros((len(commitments), agents))
        self._blocks: list[tuple[int, Floats]] = []
        self._worst: dict[int, tuple[float, int, Floats, Floats, Floats]] = {}

    def add(self, done: Done) -> None:
        """Book some steps."""
        holdings, hours = self._fleet.holdings, self._fleet.district.clock.hours
        steps, agents = slice(done.now.start, done.now.stop), len(self._fleet.node)
        called_kw = done.calls.awards[:, :, None] * np.abs(done.calls.share).mean(axis=2)[:, None]
        wear = self._wear(done, called_kw - done.delivery.missed_kw)
        ready = self._readiness(done)
        block = np.empty((len(self._commitments), len(FIGURES), done.request_kw.shape[1]))
        for number, mine in enumerate(self._commitments):
            work = self._work(number, done, called_kw[number], ready)
            missed = np.minimum(work.missed, work.called)
            delivered = work.called - missed
            if mine.kind == "arbitrage":
                revenue, wear[number] = self._arbitrage(mine, done)
            else:
                kept = 1 - missed / np.maximum(work.called, 1e-300)
                revenue = mine.ready_price[steps] * np.minimum(work.held, work.committed * kept)
                revenue = hours * (
                    revenue + mine.use_price[steps] * delivered - mine.penalty * missed
                )
                if mine.settings is not None:
                    earned = np.bincount(holdings.meter, revenue.sum(axis=1), agents)
                    self._ledger.parts["services"] -= earned
            figures = np.array([*work[:3], delivered, missed, revenue, wear[number]])
            block[number] = figures.sum(axis=1)
            self._by_agent[number] += sum_rows(figures.sum(axis=2).T, holdings.meter, agents).T
            if mine.response is not None:
                self._note_worst(number, done)
        self._blocks.append((done.now.start, block))

    def _readiness(self, done: Done) -> tuple[Floats, Floats]:
        """The share of each store's upward and downward headroom that was there all step."""
        held, steps, book_kwh = done.budget.held, self._fleet.holdings.steps, done.book_kwh
        above_kwh = np.minimum(book_kwh[:, :-1], book_kwh[:, 1:]) - steps["min_kwh"]
        below_kwh = steps["max_kwh"] - np.maximum(book_kwh[:, :-1], book_kwh[:, 1:])

        def share(has: Floats, needs: Floats) -> Floats:
            return np.where(has + 1e-9 >= needs, 1, np.maximum(has, 0) / np.maximum(needs, 1e-300))

        out_kw, in_kw = done.budget.caps_kw
        if (curves_kw := done.flows.caps_kw) is not None:
            holdings = self._fleet.holdings
            out_kw, in_kw = np.minimum(
                held.rating_kw, curves_kw[:, holdings.host] * holdings.share[:, None]
            )
        return (
            np.minimum(share(above_kwh, held.up_kwh), share(out_kw, held.up_kw)),
            np.minimum(share(below_kwh, held.down_kwh), share(in_kw, held.down_kw)),
        )

    def _work(
        self, number: int, done: Done, called_kw: Floats, ready: tuple[Floats, Floats]
    ) -> _Work:
        mine, delivery = self._commitments[number], done.delivery
        if mine.kind == "arbitrage":
            provides = mine.provider[self._fleet.holdings.host, None]
            steps = self._fleet.holdings.steps
            asked_kw = done.request_kw.clip(-steps["max_discharge_kw"], steps["max_charge_kw"])
            if self._fleet.district.scenario.coordination.scheme == "rule":
                # A rule knows nothing of headroom, so what it asks of that is no commitment.
                asked_kw = delivery.scheduled_kw
            size_kw = np.abs(asked_kw) * provides
            missed_kw = (size_kw - np.sign(asked_kw) * delivery.scheduled_kw).clip(0, size_kw)
            return _Work(size_kw, size_kw, size_kw, missed_kw)
        committed = done.calls.awards[number, :, None] * mine.on[done.now.start : done.now.stop]
        held = committed
        if mine.backed:
            held = committed * np.minimum(ready[0] if mine.up else 1, ready[1] if mine.down else 1)
        if number not in self._reliefs:
            return _Work(committed, held, called_kw, delivery.missed_kw[number])
        return _Work(committed, held, *self._relief(number, done, committed))

    def _relief(self, number: int, done: Done, committed: Floats) -> tuple[Floats, Floats]:
        """Called and missed, judged by the grid, so that undoing a peak of one's own earns nothing.

        The need is what the limit takes with all stores idle. It is missed as far as the limit is
        still broken and the providers gave less than that.
        """
        relief, holdings, real = self._reliefs[number], self._fleet.holdings, done.flows.powers
        mine, on = relief.commitment, committed.any(axis=0)
        award = holdings.sum_at_hosts(done.calls.awards[number, :, None])
        left = relief.call(real, award, relief.excess(done.flows.grid) * on, 1.0)
        if mine.reactive:
            used = np.abs(done.kvar_share)
            missed = np.minimum(np.abs(left), 1 - used) * committed
            return used * committed + missed, missed
        idle = real._replace(
            pv_kw=done.now.pv_kw,
            storage_kw=np.zeros(real.kvar.shape),
            kvar=np.zeros(real.kvar.shape),
        )
        need = relief.call(idle, award, relief.excess(relief.connection.solve(idle).grid) * on)
        given = np.sign(left) * real.storage_kw[mine.provider].sum(axis=0) / mine.capacity
        missed = (np.maximum(np.sign(left) * need, 0) - given).clip(0, np.abs(left))
        return np.maximum(np.abs(need), missed) * committed, missed * committed

    def _wear(self, done: Done, moved_kw: Floats) -> Floats:
        """The wear beyond the schedules', shared by what each call moved. Recovery goes with it."""
        holdings, delivery = self._fleet.holdings, done.delivery
        extra_kw = delivery.charged_kw + delivery.discharged_kw - np.abs(delivery.scheduled_kw)
        before_kw = self._moved_kw[:, holdings.host, None] + moved_kw.cumsum(axis=2)
        np.add.at(self._moved_kw.T, holdings.host, moved_kw.sum(axis=2).T)
        weight = np.maximum(moved_kw + 1e-9 * before_kw, 0)
        cost = self._fleet.district.clock.hours * holdings.battery["wear_cost_per_kwh"][:, None]
        return np.asarray(cost * extra_kw * weight / np.maximum(weight.sum(axis=0), 1e-300))

    def _arbitrage(self, mine: Commitment, done: Done) -> tuple[Floats, Floats]:
        """What the schedules took off their accounts' energy bills, and their wear."""
        holdings, accounts, prices = self._fleet.holdings, self._ledger.accounts, done.now.prices
        hours, agents = self._fleet.district.clock.hours, len(accounts.payer)
        power_kw = done.delivery.scheduled_kw * mine.provider[holdings.host, None]
        payer = accounts.payer[holdings.meter]

        def bill(net_kw: Floats) -> Floats:
            retail = np.where(net_kw > 0, prices.imports, prices.exports)
            return np.asarray(net_kw * np.where(accounts.trades[:, None], prices.wholesale, retail))

        net_kw = accounts.net_kw(done.outcome.billed_kw)
        saved = bill(net_kw - sum_rows(power_kw, payer, agents)) - bill(net_kw)
        size_kw = np.abs(power_kw)
        part = size_kw / np.maximum(sum_rows(size_kw, payer, agents)[payer], 1e-300)
        wear = size_kw * holdings.battery["wear_cost_per_kwh"][:, None]
        return hours * saved[payer] * part, hours * wear

    def _note_worst(self, number: int, done: Done) -> None:
        """Keep the seconds of the step in which the frequency was furthest off."""
        mine, ticks = self._commitments[number], done.calls.share.shape[2]
        assert mine.response is not None
        record, start, stop = mine.response.record, done.now.start, done.now.stop
        deviation_hz = record.window(start * ticks, stop * ticks).reshape(-1, ticks)
        size_hz = np.nan_to_num(np.abs(deviation_hz)).max(axis=1) * mine.on[start:stop]
        t = int(size_hz.argmax())
        if size_hz[t] > self._worst.get(number, (0.0,))[0]:
            called_kw = done.calls.awards[number].sum() * done.calls.share[number, t]
            missed_kw = np.sign(called_kw) * done.delivery.missed_by_tick_kw[number, t]
            hertz = (record.nominal_hz + deviation_hz[t]).round(6)
            self._worst[number] = size_hz[t], start + t, hertz, called_kw, called_kw - missed_kw

    def rows(self) -> Rows:
        """One row for each step and service since the last call."""
        blocks, self._blocks = self._blocks, []
        figures = np.concatenate([block for _, block in blocks], axis=2)
        count, _, steps = figures.shape
        return {
            "step": np.repeat(blocks[0][0] + np.arange(steps), count),
            "service": np.tile(np.array([c.name for c in self._commitments], object), steps),
            "unit": np.tile(np.array([_unit(c) for c in self._commitments], object), steps),
            **{key: figures[:, column].T.ravel() for column, key in enumerate(FIGURES)},
        }

    def findings(self, awards: Floats) -> Findings:
        """The summary's `services` table, and the same by service and by agent as CSV."""
        district = self._fleet.district
        by_agent = self._by_agent.copy()
        by_agent[:, :5] *= district.clock.hours
        summary: dict[str, dict[str, Any]] = {}
        shares = []
        for number, mine in enumerate(self._commitments):
            totals = dict(zip(FIGURES, by_agent[number].sum(axis=1).tolist(), strict=True))
            summary[mine.name] = {"kind": mine.kind, "unit": f"{_unit(mine)}h", **totals}
            if mine.kind == "congestion_relief":
                summary[mine.name] |= years_deferred(
                    self._fleet, self._reliefs[number], awards[number]
                )
            self._note_shortfall(mine, totals)
            took_part = np.flatnonzero(by_agent[number].any(axis=0))
            names = {"service": mine.name, "agent": np.array(district.names, object)[took_part]}
            values = dict(zip(FIGURES, by_agent[number][:, took_part], strict=True))
            shares.append(pd.DataFrame(names | values))
        tables = {
            "services": pd.DataFrame([{"service": name} | row for name, row in summary.items()]),
            "service_providers": pd.concat(shares),
        }
        if self._worst:
            tables["frequency_event"] = pd.concat(map(self._event, sorted(self._worst)))
        return Findings({"services": summary}, tables)

    def _event(self, number: int) -> pd.DataFrame:
        _, step, hertz, called_kw, delivered_kw = self._worst[number]
        begins = self._fleet.district.clock.local[step]
        return pd.DataFrame(
            {
                "time": pd.date_range(begins, periods=len(hertz), freq="s"),
                "service": self._commitments[number].name,
                "frequency_hz": hertz,
                "called_kw": called_kw + 0.0,
                "delivered_kw": delivered_kw + 0.0,
            }
        )

    def _note_shortfall(self, mine: Commitment, totals: dict[str, float]) -> None:
        if mine.kind in ("arbitrage", "frequency_droop"):
            return
        faults = []
        if totals["missed"] > _NOTABLE_SHARE * totals["called"]:
            amounts = f"{totals['missed']:.4g} of the {totals['called']:.4g} {_unit(mine)}h"
            faults.append(f"missed {amounts} called for")
        if totals["held"] < (1 - _NOTABLE_SHARE) * totals["committed"]:
            faults.append(
                f"held {100 * totals['held'] / totals['committed']:.1f} % of its headroom"
            )
        if faults:
            self._warn(
                f"The service {mine.name!r} {' and '.join(faults)}. See service_steps.parquet."
            )


def _unit(commitment: Commitment) -> str:
    return "kvar" if commitment.reactive else "kW"
