"""A scenario's tariffs, as the assumptions state them."""

from collections.abc import Iterator
from pathlib import PurePath

from districtsim.report import words
from districtsim.scenarios.schema.scenario import Scenario
from districtsim.scenarios.schema.series import RetailPrice, TimeOfUse
from districtsim.scenarios.schema.tariff import Tariff, given_keys, identity, merged

_MOST_TARIFFS = 4
_FEES = {"network_fee_per_kwh": "a network fee", "levies_per_kwh": "levies"}
_AMOUNTS = {
    "fixed_fee": "a fixed fee",
    "network_fee": "a fixed network fee",
    "minimum_bill": "a minimum bill",
}


def tariff_statements(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """A topic and a text for each tariff that a building pays. No rate file is read."""
    payers: dict[object, tuple[Tariff, list[str]]] = {}
    for building in scenario.buildings:
        tariff, own = merged(scenario.tariff, building.tariff), building.tariff
        if own is not None and "import_price" in given_keys(own):
            tariff = tariff.model_copy(update={"urdb": None})
        payers.setdefault(identity(tariff), (tariff, []))[1].append(building.name)
    for tariff, names in list(payers.values())[:_MOST_TARIFFS]:
        some = [*names[:3], f"{len(names) - 3:,} more"] if len(names) > 4 else names
        yield "Tariff" if len(payers) == 1 else f"Tariff of {words.listed(some)}", _text(tariff)
    if (more := len(payers) - _MOST_TARIFFS) > 0:
        yield "Other tariffs", f"scenario.toml has {more:,} more."


def _text(tariff: Tariff) -> str:
    currency, given = tariff.currency, given_keys(tariff)
    if tariff.urdb is None:
        start = f"Electricity costs {_price(tariff.import_price, currency)}."
    else:
        start = f"The rate in “{PurePath(tariff.urdb).name}” holds."
    parts = [
        f"{name} ({_price(fee, currency)})"
        for key, name in _FEES.items()
        if (fee := getattr(tariff, key))
    ]
    parts += [f"tiers by the {tariff.tier_period}"] * bool(tariff.tiers)
    parts += [
        f"{name} ({words.money(amount, currency)} a {span})"
        for key, name in _AMOUNTS.items()
        for span in ("day", "month", "year")
        if (amount := getattr(tariff, f"{key}_per_{span}", 0))
    ]
    parts += ["charges on peak power"] * tariff.charges_peaks
    sentences = [start, *[f"The bill also has {words.listed(parts)}."] * bool(parts)]
    if tariff.vat:
        sentences.append(f"VAT of {100 * tariff.vat:g} % comes on top of every charge.")
    earns = _price(tariff.export_price, currency)
    if tariff.net_metering != "off":
        sentences.append(
            f"Exports are netted against imports {tariff.net_metering}, and credit that is left at "
            f"the end of the billing year or of the run earns {earns}."
        )
    elif tariff.urdb is None or "export_price" in given:
        sentences.append(f"Exports earn {earns}.")
    return " ".join(sentences)


def _price(price: object, currency: str) -> str:
    if isinstance(price, RetailPrice):
        return "a price that follows the wholesale price"
    if isinstance(price, TimeOfUse):
        levels = [price.scale * p for p in (price.default, *(when.price for when in price.periods))]
        return f"{min(levels):.4g} to {max(levels):.4g}\u00a0{currency}/kWh by time of use"
    if isinstance(price, int | float):
        return f"{price:.4g}\u00a0{currency}/kWh" if price else "nothing"
    return "a price for each step from a file"
