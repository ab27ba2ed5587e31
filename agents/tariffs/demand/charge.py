"""One charge on peaks, laid on the steps of a run."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from districtsim.agents.tariffs.demand.price_curve import PriceCurve
from districtsim.core.arrays import Bools, Floats, Ints
from districtsim.core.clock import Clock
from districtsim.scenarios.build.prices import time_of_use
from districtsim.scenarios.schema.demand import PeakCharge
from districtsim.scenarios.schema.series import PricePeriod, TimeOfUse


@dataclass(frozen=True, eq=False)
class Charge:
    """Steps make up averaging windows, those make up days, and days make up billing periods.

    A period's peak is the mean of its highest daily peaks. It is billed on that peak, its floor or
    its ratchet, whichever is highest.
    """

    curve: PriceCurve
    window: Ints
    day: Ints
    period: Ints
    counts: Bools
    """These four have an entry for each step. A window counts as a whole, or not at all."""
    highest_days: Ints
    is_billed: Bools
    least_kw: Floats
    """These three have one for each period. `least_kw` includes ratchets from before the run."""
    ratchet: Floats
    """[period, earlier period]: the share of that one's peak which this one is billed on."""

    @property
    def averages(self) -> bool:
        """Whether any window has several steps."""
        return bool(self.window[-1] < len(self.window) - 1)

    def spans(self, start: int, stop: int) -> list[tuple[int, int, int]]:
        """Each period that these steps touch, with its first step among them and its end."""
        periods = np.unique(self.period[start:stop])
        edges = np.searchsorted(self.period, np.append(periods, periods[-1] + 1)).clip(start, stop)
        return list(zip(periods.tolist(), edges.tolist(), edges[1:].tolist(), strict=False))

    def floor_kw(self, peak_kw: Floats, period: int) -> Floats:
        """The least that is billed in a period, after these peaks [account, period]."""
        earlier = np.flatnonzero(self.ratchet[period])
        ratcheted_kw = peak_kw[:, earlier] * self.ratchet[period, earlier]
        return np.asarray(ratcheted_kw.max(axis=1, initial=self.least_kw[period]))


def lay_out(keys: PeakCharge, curve: PriceCurve, clock: Clock, period: Ints) -> Charge:
    """The charge over these billing periods, which are months wherever its keys speak of any."""
    window, periods = windows(keys.averaging, clock), int(period[-1]) + 1
    counts = (np.bincount(window, measured_share(keys, clock)) > 0)[window]
    counted_days = np.unique(clock.day[counts], return_index=True)[1]
    days = np.bincount(period[counts][counted_days], minlength=periods)
    ratchet, earlier_kw = keys.ratchet, keys.ratchet.earlier_peaks_kw if keys.ratchet else ()
    number = np.arange(-len(earlier_kw), periods)
    month = (clock.local[0].month - 1 + number) % 12 + 1
    is_billed = np.isin(month[-periods:], keys.months)
    if keys.periods is not None:
        is_billed &= np.isin(month[-periods:], [m for when in keys.periods for m in when.months])
    shares: Floats = np.zeros((periods, len(number)))
    if ratchet is not None:
        back = number[-periods:, None] - number
        within = (back > 0) & (back <= ratchet.lookback_months)
        shares[:] = ratchet.share * (within & np.isin(month, ratchet.months) & is_billed[:, None])
    least_kw = (shares[:, :-periods] * earlier_kw).max(axis=1, initial=keys.floor_kw)
    highest_days = days.clip(1, keys.highest_days)
    by_step = window, clock.day, period, counts
    return Charge(curve, *by_step, highest_days, is_billed, least_kw, shares[:, -periods:])


def measured_share(keys: PeakCharge, clock: Clock) -> Floats:
    """The share of each step that lies in any of the charge's periods."""
    if keys.periods is None:
        return np.ones(clock.steps)
    periods = (PricePeriod.model_construct(price=1.0, **dict(when)) for when in keys.periods)
    return time_of_use(TimeOfUse(default=0, periods=tuple(periods)), clock)


def windows(averaging: timedelta | None, clock: Clock) -> Ints:
    """The number of each step's averaging window. Windows follow the local clock."""
    if averaging is None or averaging <= clock.step:
        return np.arange(clock.steps)
    local = clock.local.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64)
    slot, into = np.divmod(local, averaging // timedelta(seconds=1))
    begins = np.diff(slot) != 0
    if averaging <= timedelta(hours=1):
        # When the clocks go back, the repeated hour is a window of its own.
        begins |= np.diff(into) <= 0
    return np.append(0, begins.cumsum())


def firsts(numbers: Ints) -> Ints:
    """Where each run of equal numbers begins."""
    return np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))
