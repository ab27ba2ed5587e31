"""A URDB rate as keys of `[tariff]`. Each field is converted, refused, warned of or harmless."""

from collections import defaultdict
from functools import lru_cache
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from districtsim.core.errors import InputError
from districtsim.scenarios.messages import explain
from districtsim.scenarios.readers.findings import quoted
from districtsim.scenarios.readers.paths import read_bytes, resolve
from districtsim.scenarios.readers.urdb.fields import MOST_BYTES, Block, Fields
from districtsim.scenarios.schema.tariff import OwnTariff

Table = dict[str, Any]

# These describe the rate or who may have it, or belong to a part that it does not have.
_HARMLESS = """
    id label uri name utility utilityname eiaid sector servicetype description country approved
    isdefault source sourcereference sourceparent revisions latestupdate startdate effectivedate
    enddate supercedes supersedes basicinformationcomments energycomments demandcomments
    energytoulabels demandtoulabels peakkwcapacitymin peakkwcapacitymax peakkwcapacityhistory
    peakkwhusagemin peakkwhusagemax peakkwhusagehistory mindemand maxdemand demandmin demandmax
    demandhist demandunit energymin energymax energyhist minenergy maxenergy voltageminimum
    voltagemaximum voltagemin voltagemax servicemax servicemin voltagecategory phasewiring
    fixedchargeeaaddl coincidentrateunit coincidentschedule flatdemandunit flatdemandmonths
    demandrateunit demandweekdayschedule demandweekendschedule
"""
_THRESHOLDS = {"": "above_kwh", "kwh daily": "above_kwh_per_day", "kwh/kw": "above_kwh_per_kw"}
_MONTHS = range(1, 13)


class Rate(NamedTuple):
    """What a file says, and where the tariff that it makes may differ from the real one."""

    keys: Table
    warnings: list[str]
    needs: dict[str, str]
    """Keys that the scenario must give in the rate's place, each with the reason."""
    metering: str
    """Its rule for exports in lower case, or "" if it has none."""
    is_in_dollars: bool


def read_rate(file: str, folder: Path, place: str) -> Rate:
    """The rate in a file. `place` starts each message."""
    where = f"{place}: {file}"
    return _convert(read_bytes(resolve(file, folder), where, MOST_BYTES), where)


@lru_cache(maxsize=64)
def _convert(content: bytes, where: str) -> Rate:
    fields = Fields(content, where)
    is_in_dollars = fields.text("country", "usa") in ("usa", "us", "united states")
    rate = Rate({}, [], {}, _metering(fields), is_in_dollars)
    keys = _energy(fields, rate) | _per_bill(fields)
    keys |= {"demand_charges": _demand(fields, rate), "demand_charge_per_kw_month": 0}
    _account_for_the_rest(fields, rate)
    try:
        checked = OwnTariff.model_validate(keys)
    except ValidationError as failure:
        raise InputError(f"{where} makes a tariff whose {explain(failure)}") from None
    return rate._replace(
        keys={key: getattr(checked, key) for key in keys},
        warnings=[f"{where}: {warning}" for warning in rate.warnings],
        needs={key: f"{where}: {reason}" for key, reason in rate.needs.items()},
    )


def _metering(fields: Fields) -> str:
    by_old_field = "net metering" * (fields.text("usenetmetering") in ("true", "1"))
    return fields.text("dgrules") or by_old_field


def _energy(fields: Fields, rate: Rate) -> Table:
    name = "energyratestructure"
    if not (periods := fields.periods(name)):
        raise fields.error(name, "is missing, so no kWh has a price; fetch it with detail=full")
    windows = _windows(fields, "energy", len(periods))
    fuel = fields.by_month("fueladjustmentsmonthly")
    prices, tiers, sales = [], [], []
    for number, when in windows.items():
        blocks = _open_ended(periods[number], f"{fields.spelt(name)}[{number}]", rate)
        for window in when:
            for adjustment, months in _months_by(fuel, window["months"]).items():
                prices.append(window | {"months": months, "price": blocks[0].price + adjustment})
            sales.append(window | {"price": blocks[0].sell or 0.0})
        if len(blocks) > 1 and blocks[0].unit not in _THRESHOLDS:
            problem = f"is {quoted(blocks[0].unit)}, which is not modelled; write it as `tiers`"
            raise fields.error(name, problem, f"[{number}][0].unit")
        for low, high in pairwise(blocks):
            extra = round(high.price - blocks[0].price, 12)
            tiers += [w | {_THRESHOLDS[low.unit]: low.up_to, "extra_per_kwh": extra} for w in when]
        if len({block.sell or 0.0 for block in blocks}) > 1:
            rate.needs["export_price"] = (
                f"{fields.spelt(name)}[{number}] has a `sell` that differs by tier, which is not "
                "modelled"
            )
    if rate.metering not in ("", "net metering", "net billing instantaneous", "net billing hourly"):
        rule = f"{fields.spelt('dgrules')} is {quoted(rate.metering)}"
        rate.needs["net_metering"] = f"{rule}, which is not modelled"
    keys = {"import_price": _price(prices), "tiers": tiers, "tier_period": "month"}
    keys["net_metering"] = "monthly" if rate.metering == "net metering" else "off"
    sells = any(block.sell is not None for number in windows for block in periods[number])
    return keys | ({"export_price": _price(sales)} if sells else {})


def _price(periods: list[Table]) -> Any:
    first = periods[0]["price"]
    others = [period for period in periods if period["price"] != first]
    return {"default": first, "periods": others} if others else first


def _per_bill(fields: Fields) -> Table:
    fixed = _by_unit(fields, "fixedchargefirstmeter", "fixedchargeunit", month="fixedmonthlycharge")
    least = _by_unit(
        fields, "mincharge", "minchargeunit", month="minmonthlycharge", year="annualmincharge"
    )
    return {
        "fixed_fee_per_day": fixed["day"],
        "fixed_fee_per_month": fixed["month"] + fixed["year"] / 12,
        **{f"minimum_bill_per_{span}": amount for span, amount in least.items()},
    }


def _by_unit(fields: Fields, name: str, unit_name: str, **older: str) -> dict[str, float]:
    """An amount by its span of time, from a field with a unit or from older fields without."""
    amounts = {"day": 0.0, "month": 0.0, "year": 0.0}
    amount, unit = fields.number(name), fields.text(unit_name, "$/month")
    if amount:
        if (span := unit.rpartition("/")[2].strip()) not in amounts:
            raise fields.error(unit_name, f"is {quoted(unit)}; it must be $/day, $/month or $/year")
        amounts[span] = amount
    for older_span, older_name in older.items():
        if not (older_amount := fields.number(older_name)):
            continue
        is_rival = amount and (older_span == "year") == (span == "year" and len(older) > 1)
        if is_rival and older_amount != amounts[older_span]:
            raise fields.error(older_name, f"and {fields.spelt(name)} differ; keep only one")
        amounts[older_span] = older_amount
    return amounts


def _demand(fields: Fields, rate: Rate) -> list[Table]:
    flat, timed = [], []
    if periods := _demand_periods(fields, "flatdemandstructure", "flatdemandunit", rate):
        of_month = fields.months("flatdemandmonths", len(periods))
        flat = [
            price | {"name": "flat", "months": months}
            for number, months in _months_by(of_month, _MONTHS).items()
            if (price := periods[number])
        ]
    if periods := _demand_periods(fields, "demandratestructure", "demandrateunit", rate):
        timed = [
            price | {"name": "time_of_use", "periods": when}
            for number, when in _windows(fields, "demand", len(periods)).items()
            if (price := periods[number])
        ]
    if any(ratchets := _ratchets(fields, rate)):
        if flat and timed:
            rate.warnings.append(
                "the rate does not say which demand charges its ratchet holds for. It is applied "
                "to the flat one alone; if that is wrong, set tariff.demand_charges."
            )
        ratcheted = [
            charge | {"months": months} | ({"ratchet": dict(ratchet)} if ratchet else {})
            for charge in flat or timed
            for ratchet, months in _months_by(ratchets, _billed_months(charge)).items()
        ]
        flat, timed = (ratcheted, timed) if flat else ([], ratcheted)
    averaging = {"averaging": f"{m:g}min"} if (m := fields.number("demandwindow")) else {}
    return [charge | averaging for charge in flat + timed]


def _billed_months(charge: Table) -> list[int]:
    return sorted({month for when in charge.get("periods", [charge]) for month in when["months"]})


def _demand_periods(fields: Fields, name: str, unit_name: str, rate: Rate) -> list[Table]:
    """Each period's price, which is empty if it charges nothing. With no price at all, none."""
    periods = fields.periods(name)
    if not any(block.price for blocks in periods for block in blocks):
        return []
    for unit in {fields.text(unit_name, "kw"), *(b.unit or "kw" for p in periods for b in p)}:
        if unit != "kw":
            problem = f"charges by {quoted(unit)}, which is not modelled; only kW is"
            raise fields.error(name, f"with {fields.spelt(unit_name)} {problem}")
    prices: list[Table] = []
    for number, blocks in enumerate(periods):
        blocks = _open_ended(blocks, f"{fields.spelt(name)}[{number}]", rate)
        tiers = [{"up_to_kw": block.up_to, "price": block.price} for block in blocks]
        prices.append({"tiers": tiers} if any(block.price for block in blocks) else {})
    return prices


def _ratchets(fields: Fields, rate: Rate) -> list[tuple[tuple[str, Any], ...]]:
    """The keys of each month's ratchet, as pairs."""
    shares, share = fields.by_month("demandratchetpercentage"), fields.number("lookbackpercent")
    reach, counted = fields.number("lookbackrange"), fields.by_month("lookbackmonths")
    name = "lookbackpercent" if share else "demandratchetpercentage"
    if share and any(shares) and set(shares) != {share}:
        raise fields.error(name, "and demandratchetpercentage differ; keep only one")
    shares = [share] * 12 if share else shares
    if not 0 <= min(shares) <= max(shares) <= 1:
        raise fields.error(name, "must be from 0 to 1, such as 0.8 for 80 %")
    if any(shares) and not reach:
        rate.warnings.append(
            f"{fields.spelt(name)} comes with no lookbackrange. Each month is billed on at least "
            "its share of the highest peak in the 11 months before; check the rate sheet."
        )
    months = tuple(month for month in _MONTHS if counted[month - 1] or not any(counted))
    rest = ("lookback_months", reach or 11), ("months", months)
    return [(("share", own), *rest) if own else () for own in shares]


def _open_ended(blocks: list[Block], place: str, rate: Rate) -> list[Block]:
    # A `max` as large as this is the database's way to write that there is none.
    if (most := blocks[-1].up_to) is not None and 0 < most < 1e7:
        rate.warnings.append(
            f"the last tier of {place} has a max of {most:g}. Its price is applied above that too."
        )
    return [*blocks[:-1], blocks[-1]._replace(up_to=None)]


def _windows(fields: Fields, kind: str, periods: int) -> dict[int, list[Table]]:
    """The local times of each period that the two schedules use."""
    weekdays, weekends = (
        fields.schedule(f"{kind}week{days}schedule", periods) for days in ("day", "end")
    )
    months = defaultdict(list)
    for month, weekday, weekend in zip(_MONTHS, weekdays, weekends, strict=True):
        rows = (
            {"all": weekday} if weekday == weekend else {"weekdays": weekday, "weekends": weekend}
        )
        for days, row in rows.items():
            for number, run in groupby(range(24), row.__getitem__):
                hours = list(run)
                months[number, days, hours[0], hours[-1] + 1].append(month)
    windows = defaultdict(list)
    for (number, days, begins, ends), found in sorted(months.items()):
        times = {"from": f"{begins:02}:00", "to": f"{ends:02}:00"}
        windows[number].append(times | {"days": days, "months": found})
    return windows


def _months_by(values: list[Any], months: range | list[int]) -> dict[Any, list[int]]:
    """These months, grouped by their entry among twelve values."""
    groups = defaultdict(list)
    for month in months:
        groups[values[month - 1]].append(month)
    return groups


def _account_for_the_rest(fields: Fields, rate: Rate) -> None:
    if charge := fields.number(name := "demandreactivepowercharge"):
        rate.warnings.append(
            f"{fields.spelt(name)} of {charge:g} per kvar is not modelled, and is left out of the "
            "bill."
        )
    name = "coincidentratestructure"
    if any(block.price for blocks in fields.periods(name) for block in blocks):
        raise fields.error(
            name,
            "charges for demand at the time of the utility's own peak, which is not modelled. "
            "Remove it from the file; tariff.demand_charges can charge for chosen hours instead",
        )
    for name, value in fields.left.items():
        if name in _HARMLESS.split():
            continue
        if not name.endswith("attrs") and _holds_amount(value):
            problem = "is not modelled, and may change the bill. To go on without it, remove it"
            raise fields.error(name, problem)
        if value:
            rate.warnings.append(
                f"{fields.spelt(name)} is not read. Check that it holds no further charge."
            )


def _holds_amount(value: object) -> bool:
    if isinstance(value, dict | list):
        return any(map(_holds_amount, value.values() if isinstance(value, dict) else value))
    try:
        return float(str(value)) != 0
    except ValueError:
        return False
