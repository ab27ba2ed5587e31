"""Demand charges and capacity fees worked out with pandas, month by month, without the product."""

import numpy as np
import pandas as pd

DAYS = {"all": range(7), "weekdays": range(5), "weekends": range(5, 7)}


def measured(keys, stamps):
    """Whether each stamp lies in one of a charge's periods, which are in whole hours."""
    inside = np.zeros(len(stamps), bool)
    for when in keys.get("periods", [{}]):
        first, last = int(when.get("from", "00")[:2]), int(when.get("to", "24")[:2])
        hours = [hour % 24 for hour in range(first, last if first < last else last + 24)]
        inside |= (
            stamps.hour.isin(hours)
            & stamps.dayofweek.isin(DAYS[when.get("days", "all")])
            & stamps.month.isin(when.get("months", range(1, 13)))
        )
    return inside


def is_billed(keys, month):
    every = range(1, 13)
    listed = any(month in when.get("months", every) for when in keys.get("periods", [{}]))
    return listed and month in keys.get("months", every)


def price(keys, kw):
    """A month's cost for this billed power."""
    if "steps" in keys:
        return [step["fee_per_month"] for step in keys["steps"] if kw >= step["from_kw"]][-1]
    flat = keys.get("price_per_kw_month", keys.get("price_per_kw_year", 0) / 12)
    total = below = 0
    for tier in keys.get("tiers", [{"price": flat}]):
        top = min(kw, tier.get("up_to_kw", np.inf))
        total, below = total + tier["price"] * (top - below), top
    return total


def monthly_bills(keys, net_kw):
    """One charge's amounts by month, for a series with stamps."""
    drawn = net_kw.clip(lower=0)
    if "averaging" in keys:
        drawn = drawn.resample(keys["averaging"]).mean()
    drawn = drawn[measured(keys, drawn.index)]
    ratchet = keys.get("ratchet", {"share": 0})
    months = net_kw.index.tz_localize(None).to_period("M").unique()
    earlier = ratchet.get("earlier_peaks_kw", [])
    peaks = {months[0] - len(earlier) + i: kw for i, kw in enumerate(earlier)}
    bills = {}
    for month in months:
        own = drawn[(drawn.index.month == month.month) & (drawn.index.year == month.year)]
        daily = own.groupby(own.index.day).max()
        peaks[month] = daily.nlargest(keys.get("highest_days", 1)).mean() if len(own) else 0
        counted = [
            ratchet["share"] * peaks.get(month - back, 0)
            for back in range(1, ratchet.get("lookback_months", 11) + 1)
            if (month - back).month in ratchet.get("months", range(1, 13))
        ]
        kw = max(peaks[month], keys.get("floor_kw", 0), *counted)
        bills[month] = price(keys, kw) * is_billed(keys, month.month)
    return pd.Series(bills)
