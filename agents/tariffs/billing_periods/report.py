"""What a run should say of billing periods that it covers only in part."""

import numpy as np

from districtsim.agents.context import Inputs
from districtsim.agents.plugin import Findings, Plugin
from districtsim.agents.tariffs.billing_periods.calendar import billing_periods
from districtsim.agents.tariffs.billing_periods.part import period_charges


class PeriodReport(Plugin):
    """It warns where the run's bills may not be those of the whole periods."""

    in_shards = True

    @classmethod
    def check(cls, inputs: Inputs) -> None:
        """Say which amounts are scaled to a part of a period."""
        district = inputs.district
        for number in np.unique(district.agents["tariff"][~district.agents["is_unit"]]):
            tariff = district.tariffs[number]
            for what, length, holds in (
                ("Tier thresholds are", tariff.tier_period, tariff.tiers),
                ("The minimum bill is", "month", tariff.minimum_bill_per_month),
                ("The minimum bill is", "year", tariff.minimum_bill_per_year),
            ):
                periods = billing_periods(district.clock, length, tariff.settlement_month)
                if holds and periods.share.min() < 0.99:
                    inputs.warn(
                        f"{what} scaled by days where the run covers only part of a billing "
                        f"{length}. The real bill also depends on the rest of that {length}."
                    )

    def report(self) -> Findings:
        """Say how much credit was paid out before its time."""
        unused_kwh = sum(
            books.unused_kwh.sum()
            for books in period_charges(self.context.ledger.tariff).books
            if not books.rate.years.ends_whole
        )
        (all_kwh,) = self.context.comm.sum(np.array([unused_kwh], float), "unused credit")
        if all_kwh >= 0.5:
            self.context.warn(
                f"The run ends before the yearly settlement, with {all_kwh:,.0f} kWh of net "
                "metering credit. That is paid out at the export price, although later months "
                "might have used it at the full price. Run a whole billing year before you invest."
            )
        return Findings({}, {})
