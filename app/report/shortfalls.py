"""Where people went without: charge for their cars, comfort, or hot water."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from districtsim.report.own_devices import own_devices
from districtsim.report.words import counted, duration, quantity
from districtsim.studies.best_run import devices_in

# Less than this many kWh or kelvin-hours is rounding.
_NOTHING = 0.01
_IN_STUDIES = {
    "Cars leave without their full charge": ["devices.ev.short_stays"],
    "Rooms get too cold or too warm": [
        "devices.heat_pump.too_cold_k_hours",
        "devices.heat_pump.too_warm_k_hours",
    ],
    "Tanks run empty": ["devices.tank.unmet_kwh"],
}
_OF_OWN_DEVICES = {
    "unmet_kwh": ("runs empty", "and misses {} of what is asked of it", "kWh"),
    "beyond_bounds_kwh_hours": ("goes beyond its bounds", "by {} in all", "kWh × hours"),
    "beyond_soft_bounds_kwh_hours": ("goes beyond its soft bounds", "by {} in all", "kWh × hours"),
}


def run_shortfalls(summary: dict[str, Any]) -> Iterator[str]:
    """What one run's devices failed to give."""
    cars, rooms, tanks = (
        summary.get("devices", {}).get(k, {}) for k in ("ev", "heat_pump", "tank")
    )
    if cars.get("short_stays"):
        yield (
            f"Cars leave without their full charge in {cars['short_stays']:,.0f} of "
            f"{counted(cars['stays'], 'departure')}, {quantity(cars['unmet_kwh'], 'kWh')} short "
            "in all."
        )
    for side in ("cold", "warm"):
        if (k_hours := rooms.get(f"too_{side}_k_hours", 0)) > _NOTHING:
            yield (
                f"Rooms get too {side}: as much as if each building with a heat pump were one "
                f"degree off for {duration(3600 * k_hours / rooms['buildings'])}."
            )
    if tanks.get("unmet_kwh", 0) > _NOTHING:
        yield (
            f"Tanks run empty, and miss {quantity(tanks['unmet_kwh'], 'kWh')} of the "
            f"{quantity(tanks['demand_kwh'], 'kWh')} asked of them."
        )
    for name, totals in own_devices(summary).items():
        for key, (what, how_much, unit) in _OF_OWN_DEVICES.items():
            if totals[key] > _NOTHING:
                yield f"The device {name} {what}, {how_much.format(quantity(totals[key], unit))}."


def study_shortfalls(runs: pd.DataFrame, noun: str, chosen: pd.Series) -> Iterator[str]:
    """In how many runs the devices fell short, and whether in those that the page recommends."""
    of_own_devices = {
        f"The device {name} {what}": [f"devices.{name}.{key}"]
        for name in devices_in(runs)
        if f"devices.{name}.beyond_bounds_kwh_hours" in runs
        for key, (what, *_) in _OF_OWN_DEVICES.items()
    }
    for what, columns in (_IN_STUDIES | of_own_devices).items():
        short = (runs.reindex(columns=columns) > _NOTHING).any(axis=1)
        if short.any():
            yield f"{what} in {among(short, noun, chosen)}."


def among(found: pd.Series, noun: str, chosen: pd.Series) -> str:
    """How many runs something is found in, and whether any of them is chosen."""
    text = f"{found.sum():,} of {counted(len(found), noun)}"
    if chosen.all() or not chosen.any():
        return text
    return f"{text}, {'also' if (found & chosen).any() else 'but not'} with this choice"
