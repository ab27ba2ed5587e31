"""Try a strategy of your own against the built-in rule and the optimum."""

import districtsim


class Evening(districtsim.Strategy):
    """Store surplus PV, and keep it for the evening."""

    def request_kw(self, now):
        surplus_kw = -now.net_kw
        return surplus_kw if surplus_kw > 0 or now.time.hour >= 17 else 0.0


village = districtsim.load("village", {"time.days": 3, "time.step": "1h"})
for name, settings in {
    "self-consumption": {"coordination.scheme": "rule"},
    "evening": {"coordination.scheme": "rule", "control.strategy": Evening},
    "optimum": {"coordination.scheme": "distributed"},
}.items():
    cost = districtsim.run(districtsim.load(village, settings)).summary["cost"]
    print(f"{name:17} {cost['adjusted']:7.2f} EUR")
