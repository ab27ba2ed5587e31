"""What charges on peaks would come to at the resolution of the data, if the step is longer."""

from districtsim.agents.tariffs.ledger import Ledger
from districtsim.core.errors import Warn
from districtsim.scenarios.build.district import District, Reading
from districtsim.scenarios.schema.fields import format_duration

_NOTABLE_SHARE, _NOTABLE_AMOUNT = 0.005, 0.005
_NAMES = {
    "the demand charge": ("demand_charge_per_kw_month", "demand_charges"),
    "the capacity fee": ("capacity_fee",),
    "the fee for contracted power": ("charges_contracts",),
}
_CELLS_AT_ONCE = 2_000_000


def note_finer_peaks(reading: Reading, warn: Warn) -> None:
    """Warn if the means over a step hide peaks that the tariff would charge for."""
    district, tariff = reading.district, reading.district.scenario.tariff
    charges = [
        name
        for name, keys in _NAMES.items()
        if any(getattr(own, key) for own in district.tariffs for key in keys)
    ]
    if not charges or (finer := reading.finer()) is None:
        return
    billed, metered = _peak_charges(district), _peak_charges(finer)
    if metered - billed > max(_NOTABLE_SHARE * billed, _NOTABLE_AMOUNT):
        step, short = (format_duration(found.clock.step) for found in (district, finer))
        warn(
            f"Steps of {step} hide peaks in the data. On load and generation alone, "
            f"{' plus '.join(charges)} comes to {billed:,.2f} {tariff.currency}, but on means over "
            f"{short} it would be {metered:,.2f} {tariff.currency}. If the tariff measures peaks "
            f'over {short}, set time.step = "{short}".'
        )


def _peak_charges(district: District) -> float:
    ledger, steps = Ledger(district), district.clock.steps
    length = max(_CELLS_AT_ONCE // len(district.agents), 1)
    for start in range(0, steps, length):
        span = start, min(start + length, steps)
        ledger.add_power(start, district.load.window(*span) - district.pv.window(*span))
    monthly = sum(float(amount.sum()) for amount in ledger.monthly_peak_charges().values())
    contracts = ledger.contracts
    return monthly + (float((contracts.amounts * contracts.with_vat).sum()) if contracts else 0.0)
