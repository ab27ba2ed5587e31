"""Hybrid control: how many homes must cooperate for the feeder to hold, and what it costs them."""

import districtsim

SETTINGS = {"time.days": 2, "coordination.scheme": "distributed"}

if __name__ == "__main__":
    print("share  steps beyond limits  highest loading  cost  a cooperating home  another")
    for share in (0, 0.1, 1 / 3, 2 / 3, 1):
        # The rest of the homes plan for their own bills, and the cooperating ones expect that.
        scenario = districtsim.load("village", SETTINGS | {"buildings.scheme_share": share})
        result = districtsim.run(scenario)
        grid, cost = result.summary["grid"], result.table("accounts").set_index("agent")["cost"]
        if share == 0:
            alone = cost
        cooperates = cost * 0 + share > 0.5
        if "schemes" in result.tables:
            cooperates = result.table("schemes").set_index("agent")["scheme"] == "distributed"
        extra = (cost - alone).groupby(cooperates).mean()
        print(
            f"{share:5.2f} {grid['violation_steps']:20} {grid['max_loading_percent']:14.0f} %"
            f" {cost.sum():5.0f} {extra.get(True, 0):+19.2f} {extra.get(False, 0):+8.2f}"
        )
