"""The planner and ADMM against HiGHS, and the game against ADMM."""

from harness import report, seconds  # isort: skip


import numpy as np
import pandas as pd
import plain_program

import districtsim
from districtsim.agents.planning.building import build_problem
from districtsim.agents.planning.response import Responder
from districtsim.coordination.hybrid.groups import make_groups
from districtsim.coordination.schemes.tertiary import make_schedule
from districtsim.simulation.model import DistrictModel
from districtsim.simulation.prepare import prepare

# A synthetic dynamic price, with a morning and an evening peak.
HOUR = np.arange(48)
PRICE = 0.27 - 0.07 * np.cos((HOUR - 2) * np.pi / 6) - 0.05 * np.cos((HOUR - 5) * np.pi / 12)
PRICE += np.random.default_rng(0).normal(0, 0.015, 48)


def from_nothing(model, problem, forecast):
    """Plan with a new scheme, since the model's own would start from its last answer."""
    scheme = make_groups(model.district, model.site)[0].scheme
    return make_schedule(scheme, problem, model.fleet, model.site, forecast)


class Case:
    """One period of the village's homes, with varied batteries and the dynamic price."""

    def __init__(self, homes, days, step, **settings):
        price = {"file": pd.DataFrame({"price": PRICE}), "unit": "EUR/kWh", "step": "1h"}
        changes = {"buildings.count": homes, "time.days": days, "time.step": step}
        changes |= {"tariff.import_price": price, "buildings.variety.battery": 0.4}
        self.model = model = DistrictModel(
            *prepare(districtsim.load("village", changes | settings))
        )
        self.forecast = model.forecaster(0, model.district.clock.steps)
        self.problem = build_problem(model.fleet, model.ledger, self.forecast, print)

    def schedule(self):
        return from_nothing(self.model, self.problem, self.forecast)

    def program(self, homes=slice(None), cap_kw=None):
        agents, prices = self.model.district.agents[homes], self.forecast.prices
        battery = {key: agents[key] for key in ("capacity_kwh", "power_kw")}
        battery |= {"efficiency": 0.95, "wear": 0.01}
        net_kw, hours = self.problem.meters.net_kw[homes], self.problem.hours
        return plain_program.build(net_kw, prices.imports, prices.exports, battery, hours, cap_kw)


def one_battery(homes=200):
    case = Case(homes, 1, "15min", feeder=None)
    programs = [case.program(slice(i, i + 1)) for i in range(homes)]
    fleet = Responder(case.problem)
    signals = fleet.zero_signals()
    works = lambda: fleet.respond(signals), lambda: [plain_program.solve(lp) for lp in programs]
    ours_s, highs_s = np.min(
        [[seconds(work, repeats=2) for work in works] for _ in range(4)], axis=0
    )
    least = [plain_program.solve(lp) for lp in programs]
    error = np.abs(case.problem.account_costs(fleet.plan) - least).max()
    report("One battery's plan, 96 steps", highs_s / homes, ours_s / homes, 100)
    print(f"  mean of {homes} homes; the costs differ by at most {error:.1g}")


def shared_limit(homes=1000):
    cap_kw = 1.2 * homes
    case = Case(homes, 2, "1h", feeder=None, **{"coordination.max_import_kw": cap_kw})
    ours_s, found = seconds(case.schedule), case.schedule().agreement
    fastest, highs_s, least = plain_program.fastest(case.program(cap_kw=cap_kw))
    report(f"distributed, {homes:,} homes, 48 steps, a shared limit", highs_s, ours_s, 30)
    total_kw = (case.problem.meters.net_kw + case.problem.at_meters(found.plan)).sum(axis=0)
    print(
        f"  HiGHS at its fastest, {fastest}; {found.rounds} rounds; the limit binds in "
        f"{(total_kw > 0.999 * cap_kw).sum()} steps, peak {total_kw.max() / cap_kw - 1:+.3%}; "
        f"cost {case.problem.account_costs(found.plan).sum() / least - 1:+.3%}"
    )


def game(homes=100):
    for slope in (0.0, 2e-4):
        cases = [
            Case(homes, 2, "1h", **{"coordination.scheme": scheme, "tariff.price_slope": slope})
            for scheme in ("distributed", "game")
        ]
        distributed_s, game_s = (seconds(case.schedule) for case in cases)
        found = cases[1].schedule().agreement
        share = found.deviation_gain / cases[1].problem.account_costs(found.plan).mean()
        print(
            f"game, {homes} homes on a feeder, slope {slope:g}: {game_s / distributed_s:.2f}x the "
            f"time of distributed (target at most 2x); the best deviation gains {share:.3%} of "
            "the mean bill (target under 0.1 %)"
        )


if __name__ == "__main__":
    one_battery()
    game()
    shared_limit()
