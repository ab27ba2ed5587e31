"""What a user's scheme and a user's agents cost, beside the built-in ones."""

from harness import seconds

# isort: split
import numpy as np

import districtsim
from districtsim.scenarios.loading import as_table

PLAIN = {"feeder": None, "time.days": 2, "coordination.replan": "48h", "output.detail": "summary"}


class Ascent(districtsim.Scheme):
    """Forty rounds of dual ascent with a proximal term."""

    def plan(self, period):
        rho = period.price_level / period.rating_kw.mean()
        price, answer = np.zeros(period.steps), period.respond()
        for _ in range(39):
            excess_kw = answer.total_kw - period.max_import_kw
            before, price = price, np.maximum(price + rho / len(period.agents) * excess_kw, 0)
            answer = period.respond(2 * price - before, near=answer, rho=rho)
        return answer


class Thrifty(districtsim.Agent):
    """It plans for itself each night, and looks at its meter in every step."""

    def step(self):
        now = self.observation
        if now.time.hour == now.time.minute == 0:
            self.follow(self.plan())
        if now.net_kw < 0:
            self.battery.request_kw = -now.net_kw


def round_s(scheme, homes=1000):
    """The simulated time of one plan under a cap, for each of its rounds."""
    changes = {"buildings.count": homes, "coordination.max_import_kw": 2 * homes}
    changes |= {"coordination.scheme": scheme, "coordination.score_optimum": False}
    summary = districtsim.run(districtsim.load("village", PLAIN | changes), workers=0).summary
    return summary["timing"]["simulate_s"] / summary["coordination"]["iterations"]


def with_agents(scheme, own, homes=10_000):
    """A run on copies of the village's feeder. Ten homes act for themselves, in Python or not."""
    changes = {"buildings.count": homes, "feeder.copies": "fit", "time.days": 2}
    scenario = districtsim.load("village", changes | {"coordination.scheme": scheme})
    [entry] = as_table(scenario.buildings, given_only=True)
    ten = entry | {
        "name": "own",
        "count": 10,
        "scheme": "rule" if scheme == "rule" else "decentralized",
    }
    scenario = districtsim.load(scenario, {"buildings": [entry, ten | own]})
    return lambda: districtsim.run(scenario, workers=0)


def show(work, ours_s, built_in_s, most):
    ratio = ours_s / built_in_s
    verdict = "met" if ratio <= most else "MISSED"
    times = f"{ours_s:.3g} s against {built_in_s:.3g} s"
    print(f"{work}: {times}, {ratio:.2f}x (at most {most}x, {verdict})")


if __name__ == "__main__":
    pairs = [[round_s(scheme) for scheme in (Ascent, "distributed")] for _ in range(3)]
    show("A round of a user's scheme for 1,000 homes", *np.min(pairs, axis=0), 2)
    for scheme, repeats in (("rule", 4), ("decentralized", 3), ("distributed", 1)):
        works = with_agents(scheme, {"agent": Thrifty}), with_agents(scheme, {})
        pairs = [[seconds(work, repeats=1) for work in works] for _ in range(repeats)]
        show(f"Ten Python agents among 10,000 under {scheme}", *np.min(pairs, axis=0), 1.5)
