"""Numbers, times and the scenario's terms, as a person would write them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from districtsim.coordination.schemes.registry import MIXED, SCHEMES, traits_by_name
from districtsim.scenarios.schema.schemes import scheme_label
from districtsim.simulation.economics.money import HALF_CENT as HALF_CENT

_LONGEST_VALUE = 60

# Each term's name on the page, how a sentence refers to it, and what it means.
OWNERSHIPS = {
    "private": ("Private", "private batteries", "Each building has a battery of its own."),
    "pooled": (
        "Pooled",
        "a shared battery with a joint bill",
        "The members share a battery and one bill, which they then split.",
    ),
    "sliced": (
        "Sliced",
        "a shared battery in fixed slices",
        "Each member has a fixed slice of a shared battery, and keeps their own bill.",
    ),
    "market": (
        "Market",
        "a battery rented from an operator",
        "An operator owns the battery, rents out slices, and trades with the rest.",
    ),
}
# Longer endings come first.
_UNITS = {
    "_per_kw_month": "{}/kW a month",
    "_per_kwh_day": "{}/kWh a day",
    "_per_kw_hour": "{}/kW an hour",
    "_per_kw_year": "{}/kW a year",
    "_per_kwh": "{}/kWh",
    "_per_kw": "{}/kW",
    "_per_year": "a year",
    "_per_day": "a day",
    "_percent": "%",
    "_kvar": "kvar",
    "_kwh": "kWh",
    "_kva": "kVA",
    "_kw": "kW",
    "_pu": "pu",
    "_hz": "Hz",
    "_c": "°C",
    "_s": "s",
}
_TERMS = {"soc": "state of charge", "pv": "solar", "ev": "car", "min": "lowest", "max": "highest"}
_UNSPOKEN = "buildings", "tariff", "coordination", "time", "control", "feeder", "economics"


def scheme_name(scheme: str) -> str:
    """A scheme as a label."""
    if scheme in SCHEMES:
        return SCHEMES[scheme].title
    return "Several schemes" if scheme == MIXED else scheme_label(scheme)


def scheme_phrase(scheme: str) -> str:
    """A scheme as it follows "under"."""
    if scheme in SCHEMES:
        return SCHEMES[scheme].phrase
    return "a mix of schemes" if scheme == MIXED else f"the scheme “{scheme_label(scheme)}”"


def scheme_description(scheme: str) -> str:
    """What a scheme does, in a sentence or two."""
    if scheme in SCHEMES:
        return SCHEMES[scheme].description
    if scheme == MIXED:
        return "Agents follow different schemes. Those who coordinate forecast what the others do."
    return f"Plans come from “{scheme_label(scheme)}”, a scheme that the study's author wrote."


def iterates(scheme: str) -> bool:
    """Whether a scheme's rounds are worth showing."""
    traits = traits_by_name(scheme)
    return traits.coordinates and not traits.needs_all_data


def combination(ownership: str, scheme: str) -> str:
    """An ownership and a scheme in a sentence."""
    return f"{OWNERSHIPS[ownership][1]}, under {scheme_phrase(scheme)}"


def number(value: float) -> str:
    """Three digits that matter, or all before the point."""
    if abs(value) >= 99.95 or abs(value) < 1e-9:
        return f"{round(value):,}".replace("-", "−")
    places = min(2 - math.floor(math.log10(abs(value))), 9)
    return f"{value:.{places}f}".rstrip("0").removesuffix(".").replace("-", "−")


def money(amount: float, currency: str) -> str:
    """An amount, with cents while they matter."""
    shown = f"{amount:,.0f}" if abs(amount) >= 99.995 else f"{round(amount, 2) + 0.0:,.2f}"
    return f"{shown.replace('-', '−')}\u00a0{currency}"


def quantity(value: float, unit: str) -> str:
    """A figure with its unit. Large ones change to MW, MWh or tonnes."""
    if unit in ("kW", "kWh") and abs(value) >= 10_000:
        value, unit = value / 1000, f"M{unit[1:]}"
    elif unit == "kg" and abs(value) >= 10_000:
        value, unit = value / 1000, "tonnes"
    return f"{number(value)}\u00a0{unit}"


def percent(share: float) -> str:
    """A share that is rounded neither to none nor to all."""
    places = 0 if share in (0, 1) or 0.01 <= abs(share) <= 0.99 or abs(share) > 1.01 else 1
    shown = f"{100 * share:,.{places}f}"
    if places and shown in ("0.0", "100.0") and 0 < share < 1:
        shown = "under 0.1" if share < 0.5 else "over 99.9"
    return f"{shown}\u00a0%"


def counted(count: float, one: str, many: str = "") -> str:
    """A number of things."""
    return f"{number(count)}\u00a0{one if number(count) == '1' else many or one + 's'}"


def duration(seconds: float) -> str:
    """A length of time, in the unit that suits it."""
    for unit, size, least in (("day", 86400, 2), ("hour", 3600, 1), ("minute", 60, 2)):
        if seconds >= least * size:
            return counted(round(seconds / size, 1 + (unit == "hour")), unit)
    return counted(seconds, "second")


def hidden_charging_peaks(step_seconds: float) -> str:
    """A warning for studies of cars, if the steps are about as long as a day's charging."""
    if step_seconds < 3600:
        return ""
    return (
        f"Steps of {duration(step_seconds)} hide the peaks of chargers, so limits may break with "
        'fewer cars than is shown. Set time.step = "15min".'
    )


def day(time: str | pd.Timestamp) -> str:
    """A local date."""
    stamp = pd.Timestamp(time)
    return f"{stamp.day} {stamp.month_name()} {stamp.year}"


def moment(time: str | pd.Timestamp) -> str:
    """A local date and time."""
    return f"{day(time)} at {pd.Timestamp(time):%H:%M}"


def listed(items: Sequence[str]) -> str:
    """Several things in a sentence."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def sentence_case(text: str) -> str:
    """Text with a capital first, and the rest as it is."""
    return text[:1].upper() + text[1:]


def key_words(key: str, currency: str) -> tuple[str, str]:
    """A dotted key as words, and its unit."""
    unit = f"{currency}/kWh" if key.endswith("_price") else ""
    for ending, known in _UNITS.items():
        if key.endswith(ending):
            key, unit = key.removesuffix(ending), known.format(currency)
            break
    parts = key.split(".")
    parts = parts[1:] if len(parts) > 1 and parts[0] in _UNSPOKEN else parts
    return " ".join(_TERMS.get(word, word) for part in parts for word in part.split("_")), unit


def value_words(value: object) -> str:
    """A key's value, short enough for a label."""
    if isinstance(value, float | np.floating):
        return "none" if np.isnan(value) else f"{value:,.10g}"
    text = str(value)
    if text.startswith("{"):
        text = f"({text[1:-1]})".replace('"', "").replace("_", " ")
    return text if len(text) <= _LONGEST_VALUE else f"{text[:20]}…{text[20 - _LONGEST_VALUE :]}"


def settings(values: Mapping[str, object], currency: str) -> list[str]:
    """Each key and its value, as they follow "with"."""
    return [_setting(key, value_words(value), currency) for key, value in values.items()]


def _setting(key: str, value: str, currency: str) -> str:
    name, unit = key_words(key, currency)
    if key == "coordination.scheme":
        return scheme_phrase(value)
    return f"no {name}" if value == "none" else f"{name} {value}\u00a0{unit}".strip()


def key_label(key: str, currency: str) -> str:
    """A dotted key as the title of an axis or a column."""
    name, unit = key_words(key, currency)
    return sentence_case(f"{name} ({unit})" if unit else name)
