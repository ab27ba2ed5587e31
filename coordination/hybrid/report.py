"""Who followed which scheme in a hybrid run, and what each group paid."""

import numpy as np
import pandas as pd

from districtsim.agents.plugin import Findings, Plugin
from districtsim.coordination.hybrid.groups import SCHEME_GROUPS


class SchemeReport(Plugin):
    """A group's cost is that of its agents in `accounts.csv`."""

    needs, in_shards = (SCHEME_GROUPS,), True

    def report(self) -> Findings:
        context = self.context
        cost, names = context.ledger.table()["cost"].to_numpy(), context.district.names
        scheme, summary = np.empty(len(names), object), {}
        for group in context.get(SCHEME_GROUPS):
            scheme[group.members] = group.name
            own = np.array([group.members.sum(), cost[group.members].sum()], float)
            agents, paid = context.comm.sum(own, "a scheme's agents and cost").tolist()
            summary[group.name] = {"agents": round(agents), "cost": paid}
        table = pd.DataFrame({"agent": names, "scheme": scheme})
        return Findings({"schemes": summary}, {"schemes": table})
