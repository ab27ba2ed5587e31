"""A Mesa study: planning ahead spreads along a street, as homes imitate their neighbours."""

import mesa  # type: ignore[import-untyped, unused-ignore]

import districtsim


class Imitator(districtsim.Agent):
    """A home follows its rule, or plans for the tariff. Each night it may copy a neighbour."""

    def __init__(self, model: districtsim.AgentModel) -> None:
        super().__init__(model)
        self.plans = self.planned = bool(model.rng.random() < 0.1)
        self.saving = self.paid = self.unaided = 0.0

    def step(self) -> None:
        now = self.observation
        if now.time.hour == 0:
            self.follow(self.plan() if self.plans else None)
            self.planned, self.paid, self.unaided = self.plans, self.cost, 0.0
        self.saving = self.unaided - (self.cost - self.paid)
        price = now.import_price if now.net_kw > 0 else now.export_price
        self.unaided += now.hours * now.net_kw * price

    def imitate(self) -> None:
        """Do tomorrow what the neighbour did whose battery saved most today."""
        seen = [other for other in (self, *self.neighbours) if isinstance(other, Imitator)]
        self.plans = max(seen, key=lambda other: other.saving).planned


SETTINGS = {"time.step": "1h", "time.days": 6, "buildings.variety.pv_share": 0}


class Street(districtsim.Model):
    def __init__(self) -> None:
        own = {"coordination.scheme": "rule", "buildings.agent": Imitator}
        super().__init__(districtsim.load("village", {**SETTINGS, **own}))
        self.collector = mesa.DataCollector(
            model_reporters={"planners": lambda m: sum(m.agents.get("planned")), "kW": "import_kw"},
            agent_reporters={"stored_kwh": "stored_kwh", "voltage_pu": "voltage_pu"},
        )

    def step(self) -> None:
        super().step()
        self.collector.collect(self)
        if self.now.hour == 0:
            self.agents.do("imitate")


if __name__ == "__main__":
    street = Street()
    street.run_model()
    hours = street.collector.get_model_vars_dataframe()
    print(hours.groupby((hours.index // 24) + 1).max().round())
    print("lowest voltage", street.collector.get_agent_vars_dataframe()["voltage_pu"].min())
    print("steps beyond limits", street.result().summary["grid"]["violation_steps"])
