"""What a month costs, as a function of its billed power."""

from typing import NamedTuple

import numpy as np

from districtsim.core.arrays import Floats, Ints
from districtsim.scenarios.schema.demand import CapacityFee, DemandRate

# A mean that is a step's bound but for rounding belongs to that step.
_ROUNDING = 1e-12
# Plans found by ADMM are no more exact than this share.
_STEP_MARGIN = 3e-3


class PriceCurve(NamedTuple):
    """Straight pieces. Each begins at `from_kw` with the cost `fee`, and rises by `slope`."""

    from_kw: Floats
    fee: Floats
    slope: Floats

    @property
    def has_steps(self) -> bool:
        """Whether the cost jumps from piece to piece, and is flat between."""
        return len(self.fee) > 1 and not self.slope.any()

    @property
    def is_convex(self) -> bool:
        """Whether each further kW costs at least as much as the one before."""
        return not self.has_steps and bool((np.diff(self.slope) >= 0).all())

    @property
    def to_kw(self) -> Floats:
        """The most that a plan may aim at in each piece. Just beyond a step lies the next fee."""
        ends_kw = np.append(self.from_kw[1:], np.inf)
        return np.asarray(ends_kw * (1 - _STEP_MARGIN * self.has_steps))

    def piece(self, billed_kw: Floats) -> Ints:
        """The piece that holds each power."""
        return np.searchsorted(self.from_kw, billed_kw * (1 + _ROUNDING), side="right") - 1

    def cost(self, billed_kw: Floats) -> Floats:
        """What each power costs for a month."""
        piece = self.piece(billed_kw)
        return np.asarray(self.fee[piece] + self.slope[piece] * (billed_kw - self.from_kw[piece]))


def linear(price: float) -> PriceCurve:
    """One price for every kW."""
    return PriceCurve(np.zeros(1), np.zeros(1), np.full(1, price))


def price_curve(keys: DemandRate | CapacityFee) -> PriceCurve:
    """The curve that a charge's keys describe."""
    if isinstance(keys, CapacityFee):
        if keys.steps is None:
            return linear((keys.price_per_kw_year or 0.0) / 12)
        from_kw, fee = np.array([(step.from_kw, step.fee_per_month) for step in keys.steps]).T
        rises = np.diff(fee, prepend=-1) > 0
        return PriceCurve(from_kw[rises], fee[rises], np.zeros(rises.sum()))
    if keys.tiers is None:
        return linear(keys.price_per_kw_month or 0.0)
    from_kw = np.array([0.0, *(tier.up_to_kw for tier in keys.tiers[:-1])])
    slope = np.array([tier.price for tier in keys.tiers])
    if not slope.any():
        return linear(0.0)
    return PriceCurve(from_kw, np.append(0, (np.diff(from_kw) * slope[:-1]).cumsum()), slope)
