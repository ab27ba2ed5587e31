"""Contracted power in a run: which contracts cannot hold, and who exceeds theirs."""

import numpy as np
import pandas as pd

from districtsim.agents.context import Context, Inputs
from districtsim.agents.plugin import Findings, Plugin
from districtsim.agents.tariffs.accounts import Accounts
from districtsim.agents.tariffs.peaks import ContractFee
from districtsim.core.communicator import Communicator
from districtsim.core.errors import InputError

# Plans found by ADMM are no more exact than this share.
TOLERANCE = 2e-3


class ContractReport(Plugin):
    """Reports each account's contract beside its peak."""

    in_shards = True

    @classmethod
    def check(cls, inputs: Inputs) -> None:
        """Refuse a contract that no store could hold, and say which accounts have none."""
        district, warn, agents = inputs.district, inputs.warn, inputs.district.agents
        contracts = ContractFee(district, accounts := Accounts(district), Communicator())
        mean_kw = accounts.net_kw((district.load.mean() - district.pv.mean())[:, None])[:, 0]
        for agent in np.flatnonzero((contracts.kw > 0) & (contracts.kw < mean_kw - 1e-9))[:1]:
            raise InputError(
                f"{district.entries()[agents['entry'][agent]][0]}: {district.names[agent]!r} has a "
                f"contracted power of {contracts.kw[agent]:g} kW, below its mean load of "
                f"{mean_kw[agent]:.4g} kW after PV. No store can hold that; raise contracted_kw."
            )
        for agent in np.flatnonzero(contracts.pays & (contracts.kw == 0))[:1]:
            warn(
                f"Accounts with no contracted_kw, such as {district.names[agent]!r}, pay the "
                "contract fee on their peak in the run."
            )

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        real, bare = context.ledger.contracts, context.ledger_without_storage.contracts
        assert real is not None and bare is not None
        self._contracts = real
        bare.raise_contracts(context.ledger.accounts.payer[context.fleet.batteries.holdings.meter])

    def report(self) -> Findings:
        context, rows = self.context, np.flatnonzero(self._contracts.pays)
        kw, peak_kw = self._contracts.kw[rows], self._contracts.peak_kw[rows]
        excess_kw = np.where(kw > 0, np.maximum(peak_kw - kw, 0), 0)
        exceeded = excess_kw > TOLERANCE * kw
        total_kw, count = context.comm.sum(np.array([kw.sum(), exceeded.sum()]), "contracts")
        (most_kw,) = context.comm.max(
            np.array([excess_kw.max(initial=0)]), "largest excess over a contract"
        )
        if count:
            context.warn(
                f"The contracted power is exceeded in {count:.0f} of the accounts, by up to "
                f"{most_kw:.4g} kW. They pay the excess fee; a real limiter might cut them off."
            )
        names = [context.district.names[row] for row in rows.tolist()]
        columns = {"contracted_kw": np.where(kw > 0, kw, np.nan), "peak_kw": peak_kw}
        table = pd.DataFrame({"agent": names, **columns, "excess_kw": excess_kw})
        summary = {
            "contracted_kw": float(total_kw),
            "exceeded": int(count),
            "max_excess_kw": float(most_kw),
        }
        return Findings({"contracts": summary}, {"contracts": table} if len(rows) else {})
