"""Stores that answer calls on top of their schedules, tick by tick within each step.

Each store keeps a book energy beside its real one: what it would hold had nothing been called.
The schedule is held to the headroom on the book energy, so that a call does not change it. The
baseline of a step is the schedule plus recovery, which brings the real energy back to the book's.
What the store then fails to add to its baseline is missed, the last commitment first.
"""

from typing import Any, NamedTuple

import numpy as np

from districtsim.agents.devices.holdings import Holdings
from districtsim.agents.devices.stores import advance, energy_kwh, power_for
from districtsim.coordination.services.headroom import Held
from districtsim.core.arrays import Bools, Floats, Records, clip, kernel


class Calls(NamedTuple):
    """`share[commitment, step, tick]` of each award, positive to charge. Only `fast` ones vary."""

    awards: Floats
    share: Floats
    backed: Bools
    fast: Bools


class Budget(NamedTuple):
    """All as [store, step]. `caps_kw` holds the most that each may discharge, and then charge."""

    room: Records
    held: Held
    caps_kw: Floats
    recovery_kw: Floats


class Delivery(NamedTuple):
    """What the stores did, as [store, step]. Powers are means, except the two extremes."""

    scheduled_kw: Floats
    charged_kw: Floats
    discharged_kw: Floats
    lowest_kw: Floats
    highest_kw: Floats
    stored_kwh: Floats
    book_kwh: Floats
    stranded_kwh: Floats
    """The energy that earlier calls took, where none of it is being recovered."""
    missed_kw: Floats
    """[commitment, store, step]."""
    missed_by_tick_kw: Floats
    """[commitment, step, tick], summed over the stores."""


def deliver(
    steps: Records,
    budget: Budget,
    calls: Calls,
    energy: tuple[Floats, Floats],
    request_kw: Floats,
    hours: float,
) -> Delivery:
    """Run the stores from their real and book `energy`, which stay as they are."""
    shape = request_kw.shape
    missed = np.zeros((len(calls.awards), *shape)), np.zeros(calls.share.shape)
    done = Delivery._make([*np.empty((8, *shape)), *missed])
    _deliver(steps, budget, calls, *energy, np.ascontiguousarray(request_kw), hours, done)
    return done


def cancelled(done: Delivery, calls: Calls, request_kw: Floats, relief_kw: Floats) -> Delivery:
    """Count a call as missed where the same store was moved against it, to hold a limit."""
    moved_kw = done.scheduled_kw - (request_kw - relief_kw)
    against_kw = moved_kw.clip(np.minimum(relief_kw, 0), np.maximum(relief_kw, 0))
    missed_kw, by_tick_kw = done.missed_kw.copy(), done.missed_by_tick_kw.copy()
    for c in reversed(range(len(calls.awards))):
        call_kw = calls.awards[c, :, None] * calls.share[c].mean(axis=1)
        way, given_kw = np.sign(call_kw), np.maximum(np.abs(call_kw) - missed_kw[c], 0)
        lost_kw = (-way * against_kw).clip(0, given_kw)
        against_kw += way * lost_kw
        missed_kw[c] += lost_kw
        # The loss is spread over the ticks that call the same way as the step does.
        ticks = np.maximum(calls.share[c] * np.sign(calls.share[c].mean(axis=1))[:, None], 0)
        ticks /= np.maximum(ticks.mean(axis=1, keepdims=True), 1e-300)
        by_tick_kw[c] += lost_kw.sum(axis=0)[:, None] * ticks
    return done._replace(missed_kw=missed_kw, missed_by_tick_kw=by_tick_kw)


def carried_over(lent_kwh: Floats, old: Holdings, new: Holdings) -> Floats:
    """The energy out on calls once markets have rented anew, which mixes each unit's slices."""
    markets = [c.unit for c in new.district.shared_units if c.settings.model == "market"]
    found = np.bincount(old.host, lent_kwh)[new.host] * new.share
    found[~np.isin(new.host, markets)] = lent_kwh[~np.isin(old.host, markets)]
    return np.asarray(found)


_between = kernel(inline="always")(clip)


@kernel()
def _deliver(
    steps: Records,
    budget: Budget,
    calls: Calls,
    stored_kwh: Floats,
    book_kwh: Floats,
    request_kw: Floats,
    hours: float,
    done: Delivery,
) -> None:
    held = budget.held
    for store in range(len(steps)):
        step, real, book = steps[store, 0], stored_kwh[store], book_kwh[store]
        for t in range(request_kw.shape[1]):
            room, kept = budget.room[store, t], step.retention * book
            low = min(held.up_kw[store, t] - budget.caps_kw[0, store, t], 0.0)
            high = max(budget.caps_kw[1, store, t] - held.down_kw[store, t], 0.0)
            wish = _between(request_kw[store, t], -room.max_discharge_kw, room.max_charge_kw)
            # Only headroom makes a store act against its request; standing losses do not.
            floor = room.min_kwh if room.min_kwh > step.min_kwh else min(step.min_kwh, kept)
            wish = max(wish, power_for(step, floor - kept, hours))
            wish = _between(min(wish, power_for(step, room.max_kwh - kept, hours)), low, high)
            scheduled = advance(step, real, wish, hours)[0]
            book = kept + energy_kwh(step, scheduled, hours)

            owed = power_for(step, book - step.retention * real, hours) - scheduled
            most = budget.recovery_kw[store, t]
            base = _between(scheduled + _between(owed, -most, most), low, high)
            base = advance(step, real, base, hours)[0]
            stalled = abs(base - scheduled) < 1e-9
            done.stranded_kwh[store, t] = kept - step.retention * real if stalled else 0.0
            free = low - base, high - base
            real = _answer(step, budget, calls, store, t, real, base, free, hours, done)
            done.scheduled_kw[store, t] = scheduled
            done.stored_kwh[store, t], done.book_kwh[store, t] = real, book


@kernel(inline="always")
def _answer(
    step: Any,
    budget: Budget,
    calls: Calls,
    store: int,
    t: int,
    stored_kwh: float,
    base_kw: float,
    free_kw: tuple[float, float],
    hours: float,
    done: Delivery,
) -> float:
    """Add one step's calls to a store's baseline, and return the energy that it ends with.

    Calls with no headroom of their own get only the power and energy that others leave free.
    """
    awards, share, count, ticks = calls.awards, calls.share, len(calls.awards), 1
    for c in range(count):
        if calls.fast[c] and awards[c, store] > 0:
            ticks = share.shape[2]
    room, tick_hours = budget.room[store, t], hours / ticks
    in_kwh, out_kwh = tick_hours * step.charge_efficiency, tick_hours / step.discharge_efficiency
    in_per_kwh, out_per_kwh = 1 / in_kwh, 1 / out_kwh
    most_out, most_in = budget.caps_kw[0, store, t], budget.caps_kw[1, store, t]
    stored = step.retention * stored_kwh
    empty = min(step.min_kwh, stored)
    charged = discharged = 0.0
    lowest, highest = np.inf, -np.inf
    for tick in range(ticks):
        firm, loose = base_kw, 0.0
        for c in range(count):
            if calls.backed[c]:
                firm += awards[c, store] * share[c, t, tick]
            else:
                loose += awards[c, store] * share[c, t, tick]
        power = firm
        if loose > 0:
            power += min(
                loose, free_kw[1], max((room.max_kwh - stored) * in_per_kwh - min(firm, 0.0), 0.0)
            )
        elif loose < 0:
            power += max(
                loose, free_kw[0], min((room.min_kwh - stored) * out_per_kwh - max(firm, 0.0), 0.0)
            )
        if power > 0:
            power = min(power, most_in)
            if stored + power * in_kwh > step.max_kwh:
                power = max(step.max_kwh - stored, 0.0) * in_per_kwh
            stored += power * in_kwh
            charged += power
        else:
            power = max(power, -most_out)
            if stored + power * out_kwh < empty:
                power = min(empty - stored, 0.0) * out_per_kwh
            stored += power * out_kwh
            discharged -= power
        lowest, highest = min(lowest, power), max(highest, power)
        short = firm + loose - power
        if abs(short) > 1e-9:
            for c in range(count - 1, -1, -1):
                call = awards[c, store] * share[c, t, tick]
                if call * short > 0:
                    missed = min(abs(call), abs(short))
                    short -= np.sign(short) * missed
                    done.missed_kw[c, store, t] += missed / ticks
                    done.missed_by_tick_kw[c, t, tick] += missed
    done.charged_kw[store, t], done.discharged_kw[store, t] = charged / ticks, discharged / ticks
    done.lowest_kw[store, t], done.highest_kw[store, t] = lowest, highest
    return float(_between(stored, empty, max(step.max_kwh, stored_kwh)))
