"""Small homes whose plans can be worked out by hand, and schemes as a user would write them."""

import numpy as np
from small_cases import LOSSLESS, prices, small

import districtsim

BATTERY = {"capacity_kwh": 4, "power_kw": 4, "initial_soc": 0, **LOSSLESS}


def home(name="a", **keys):
    """It draws 1 kW, and can store four hours of that in one."""
    return {"name": name, "load": 1, "battery": BATTERY} | keys


def cheap_first(scheme, *buildings, settings=None, **tables):
    """Four hours at 0.1, 0.2, 0.4 and 0.5, in which each home alone would draw 4, 0, 0, 0 kW."""
    tariff = {"import_price": prices([0.1, 0.2, 0.4, 0.5]), "export_price": 0}
    return small(
        4, scheme, settings, tariff=tariff, buildings=list(buildings or [home()]), **tables
    )


def scheme_of(plan, **attributes):
    """A coordinator's scheme from a function of the period."""
    return type("Mine", (districtsim.Scheme,), {"plan": lambda _, p: plan(p), **attributes})


class Alone(districtsim.Scheme):
    def plan(self, period):
        return period.respond()


class Silent(districtsim.PeerScheme):
    def step(self, peer):
        peer.done = True
        return peer.respond()


class Wandering(districtsim.Scheme):
    """Its plans depend on what it remembers, and on random draws."""

    def __init__(self, size=0.1):
        self.size, self.plans = size, 0

    def plan(self, period):
        self.plans += 1
        return period.respond(self.size * self.plans * period.rng.random(period.steps))


def net_kw(result):
    """[agent, step]."""
    agents = result.agents
    return np.reshape(agents.net_kw.to_numpy(), (-1, agents.agent.nunique())).T
