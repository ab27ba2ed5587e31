"""`e7`, `e5` and `e0`: day-ahead arbitrage by pairing cheap hours with dear ones.

After Georgakarakos et al., Buildings 11, 433 (2021), section 2.3. The paper pays the retail price
for exports and has no PV. Here each slot has two tranches each way, which share one price in that
case: a discharge first meets the load and then exports, and a charge first takes any surplus and
then imports.
"""

from datetime import timedelta

import numpy as np

from districtsim.agents.strategies.published.pairs import pair_slots
from districtsim.agents.strategies.published.program import (
    ROUNDING_KW,
    Prospect,
    PublishedStrategy,
    day_span,
    longest_day,
)
from districtsim.agents.strategies.rules import Situation
from districtsim.agents.tariffs.accounts import Accounts
from districtsim.core.arrays import Floats, Ints, Records
from districtsim.scenarios.build.district import District
from districtsim.scenarios.build.working_days import working_days

# Pairing takes the square of the number of slots, so finer steps are paired in groups.
_SHORTEST_SLOT = timedelta(minutes=5)


class E7(PublishedStrategy):
    """Works every day, and may export."""

    rests, exports = False, True

    def __init__(self, district: District, meters: Ints) -> None:
        super().__init__(district, meters)
        self.fields = [("power_kw", np.float64, (longest_day(self.clock),))]
        self._working = working_days(district.scenario, self.clock)
        self._threshold_kw = self._find_thresholds()

    def _find_thresholds(self) -> Floats:
        """The load that tells each account's busy hours from its quiet ones; NaN for none."""
        district, clock = self.district, self.clock
        settings, accounts = district.scenario.control.pairing, Accounts(district)
        if settings.threshold_kw is not None:
            threshold_kw = np.full(len(district.agents), settings.threshold_kw)
        else:
            steps = np.bincount(clock.day)
            whole = steps * clock.hours >= 23
            # The first whole day off; failing that, the first whole day, or else the longest.
            day = np.lexsort((np.where(whole, 0, -steps), self._working & whole, ~whole))[0]
            span = day_span(clock, int(np.searchsorted(clock.day, day)))
            mean_kw = district.load.window(*span).mean(axis=1, keepdims=True)
            threshold_kw = accounts.served_kw(mean_kw)[:, 0] + settings.margin_kw
        return np.where(accounts.trades | (not settings.load_limits), np.nan, threshold_kw)

    def plan(self, plans: Records, ahead: Prospect) -> None:
        """Pair the day's slots, knowing its prices and its load."""
        first, stop = day_span(self.clock, ahead.start)
        is_working = self._working[self.clock.day[ahead.start]]
        plans["power_kw"] = 0
        if self.rests and not is_working:
            return
        stores, hours = ahead.steps[:, None], self.clock.hours
        edges = np.arange(0, stop - ahead.start, max(_SHORTEST_SLOT // self.clock.step, 1))
        lengths = np.diff(edges, append=stop - ahead.start)

        def summed(values: Floats) -> Floats:
            return np.asarray(np.add.reduceat(values, edges, axis=-1))

        in_kw, out_kw = self._tranches_kw(ahead, ahead.foresee_kw(stop))
        in_kwh = summed(in_kw) * hours * stores["charge_efficiency"]
        out_kwh = summed(out_kw) * hours / stores["discharge_efficiency"]
        if is_working:
            load_kw = summed(ahead.foresee_bare_kw(stop)) / lengths
            above_kw = load_kw - self._threshold_kw[ahead.meters, None]
            in_kwh[:, above_kw > ROUNDING_KW] = 0
            out_kwh[:, above_kw < -ROUNDING_KW] = 0
        prices = np.array([p[ahead.start : stop] for p in (ahead.import_price, ahead.export_price)])
        prices = (summed(prices) / lengths)[:, None]
        cost = (prices[::-1] + stores["charge_cost_per_kwh"]) / stores["charge_efficiency"]
        worth = (prices - stores["discharge_cost_per_kwh"]) * stores["discharge_efficiency"]
        below_kwh = ahead.stored_kwh - ahead.steps["min_kwh"]
        above_kwh = ahead.steps["max_kwh"] - ahead.stored_kwh
        tables = (np.ascontiguousarray(table) for table in (in_kwh, cost, out_kwh, worth))
        shares = pair_slots(below_kwh, above_kwh, *tables)
        in_share, out_share = (np.repeat(share, lengths, axis=-1) for share in shares)
        power_kw = (in_share * in_kw - out_share * out_kw).sum(axis=0)
        plans["power_kw"][:, ahead.start - first : stop - first] = power_kw

    def _tranches_kw(self, ahead: Prospect, net_kw: Floats) -> tuple[Floats, Floats]:
        """What each store could take in and give out, as [tranche, store, step]."""
        settings = self.district.scenario.control.pairing
        charge_kw, discharge_kw = (
            np.minimum(ahead.steps[key], ahead.share * (getattr(settings, key) or np.inf))[:, None]
            for key in ("max_charge_kw", "max_discharge_kw")
        )
        surplus_kw, load_kw = np.clip(-net_kw, 0, charge_kw), np.clip(net_kw, 0, discharge_kw)
        export_kw = (discharge_kw - load_kw) * self.exports
        return np.array([surplus_kw, charge_kw - surplus_kw]), np.array([load_kw, export_kw])

    def request_kw(self, plans: Records, now: Situation) -> Floats:
        offset = now.start - day_span(self.clock, now.start)[0]
        power_kw = plans["power_kw"][:, offset : offset + now.net_kw.shape[1]]
        least_kw = -np.inf if self.exports else -np.maximum(now.net_kw, 0)
        return np.asarray(np.maximum(power_kw, least_kw))


class E5(E7):
    """Rests on non-working days."""

    rests = True


class E0(E5):
    """Rests on non-working days, and never exports."""

    exports = False
