"""The part of the bill that `demand_charges` and `capacity_fee` make up."""

from typing import NamedTuple

import numpy as np

from districtsim.agents.tariffs.accounts import Accounts
from districtsim.agents.tariffs.demand.charge import lay_out
from districtsim.agents.tariffs.demand.peak_meter import PeakMeter
from districtsim.agents.tariffs.demand.price_curve import price_curve
from districtsim.agents.tariffs.part import CostTerms, Metered, TariffPart
from districtsim.core.communicator import Communicator
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.demand import CapacityFee, DemandRate


class Listed(NamedTuple):
    """A charge under its key, such as `demand_charges[1]`, and the tariffs that have it."""

    key: str
    column: str
    keys: DemandRate | CapacityFee
    tariffs: list[int]


def listed_charges(district: District) -> list[Listed]:
    """The distinct charges of all the scenario's tariffs, which are the same in every shard."""
    found: dict[tuple[str, DemandRate | CapacityFee], Listed] = {}
    for number, tariff in enumerate(district.tariffs):
        own = [
            Listed(f"demand_charges[{index}]", f"demand_charge_{keys.name or index + 1}", keys, [])
            for index, keys in enumerate(tariff.demand_charges)
        ]
        if tariff.capacity_fee is not None:
            own.append(Listed("capacity_fee", "capacity_fee", tariff.capacity_fee, []))
        for listed in own:
            found.setdefault((listed.key, listed.keys), listed).tariffs.append(number)
    return list(found.values())


class ListedCharges(TariffPart):
    """Each charge has a meter. A month is billed in full, even if the run covers only a part."""

    is_monthly = True

    def __init__(self, district: District, accounts: Accounts, comm: Communicator) -> None:
        listed, clock = listed_charges(district), district.clock
        self.columns = self.taxed = tuple(dict.fromkeys(entry.column for entry in listed))
        super().__init__(district, accounts, comm)
        self.meters: list[PeakMeter] = []
        self.listed = listed
        for entry in listed:
            agents = np.flatnonzero(
                np.isin(district.agents["tariff"], entry.tariffs) & accounts.billed
            )
            charge = lay_out(entry.keys, price_curve(entry.keys), clock, clock.month)
            self.meters.append(PeakMeter(charge, agents, self.with_vat[agents]))

    def bill(self, metered: Metered) -> None:
        for entry, meter in zip(self.listed, self.meters, strict=True):
            rows = meter.agents if len(meter.agents) < len(metered.drawn_kw) else slice(None)
            added = meter.add(metered.start, metered.drawn_kw[rows])
            self.amounts[self.columns.index(entry.column), rows] += added

    def add_terms(self, terms: CostTerms) -> None:
        """They need whole months, so plans get them as the levels that a long plan chooses."""
