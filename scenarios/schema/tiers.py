"""The keys of block tiers."""

from itertools import combinations
from typing import Self

from pydantic import model_validator

from districtsim.scenarios.schema.fields import Number, Positive, key_error
from districtsim.scenarios.schema.series import Window, minute_of_day

THRESHOLD_KEYS = "above_kwh", "above_kwh_per_day", "above_kwh_per_kw"


class Tier(Window):
    """Another price for the part of a billing period's import that lies above a threshold."""

    above_kwh: Positive | None = None
    """The threshold for a whole `tier_period`. Give this or one of the next two."""
    above_kwh_per_day: Positive | None = None
    """The threshold for each day of the period."""
    above_kwh_per_kw: Positive | None = None
    """The threshold for each kW of the period's highest import in a step."""
    extra_per_kwh: Number
    """What a kWh in this tier costs more than `import_price`; negative if it costs less."""

    @property
    def threshold(self) -> tuple[str, float]:
        """The key that gives it, and its value."""
        return next((key, value) for key in THRESHOLD_KEYS if (value := getattr(self, key)))

    @model_validator(mode="after")
    def _has_one_threshold(self) -> Self:
        if sum(getattr(self, key) is not None for key in THRESHOLD_KEYS) != 1:
            problem = "or above_kwh_per_day or above_kwh_per_kw must be given, and only one of them"
            raise key_error("above_kwh", problem)
        return self


def check_order(tiers: tuple[Tier, ...]) -> None:
    """Refuse tiers that hold at the same time, unless they rise in one unit."""
    for (before, low), (index, high) in combinations(enumerate(tiers), 2):
        (low_key, low_kwh), (key, kwh) = low.threshold, high.threshold
        if (key == low_key and kwh > low_kwh) or not _overlap(low, high):
            continue
        if key != low_key:
            problem = f"holds at the same times as tier {before}, which has {low_key}; use one key"
        else:
            problem = (
                f"is {kwh:g}, which is not above the {low_kwh:g} of tier {before}; list the tiers "
                "from the lowest threshold up, or give them different months or hours"
            )
        raise key_error(f"tiers[{index}].{key}", problem)


def _overlap(one: Window, other: Window) -> bool:
    if set(one.months).isdisjoint(other.months) or set(one.days).isdisjoint(other.days):
        return False
    return any(max(a, c) < min(b, d) for a, b in _minutes(one) for c, d in _minutes(other))


def _minutes(window: Window) -> list[tuple[int, int]]:
    begins, ends = minute_of_day(window.from_), minute_of_day(window.to)
    return [(begins, ends)] if begins < ends else [(0, ends), (begins, 1440)]
