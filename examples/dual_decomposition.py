"""A coordinator's scheme: dual decomposition that holds a cap on the district's import."""

import numpy as np

import districtsim


class DualDecomposition(districtsim.Scheme):
    """The price of the cap rises in each step where the agents' answers exceed it.

    Plain best responses jump between extremes. A proximal term keeps each agent near its last
    answer, so that the answers settle together with the price.
    """

    holds_limits = True

    def plan(self, period: districtsim.PlanningPeriod) -> districtsim.Answer:
        rho = period.price_level / max(period.rating_kw.mean(), 1.0)  # 0 with PV alone
        step_size = rho / len(period.agents)
        price, answer = np.zeros(period.steps), period.respond()
        while True:  # The run stops this loop at coordination.max_rounds, and says so.
            excess_kw = answer.total_kw - period.max_import_kw
            before, price = price, np.maximum(price + step_size * excess_kw, 0)
            # Agents answer the price that is one update ahead, which damps oscillations.
            last, answer = answer, period.respond(2 * price - before, near=answer, rho=rho)
            above_kw = (answer.total_kw - period.max_import_kw).max()
            moved_kw = np.abs(answer.net_kw - last.net_kw).max()
            period.record(max(above_kw, 0), moved_kw)
            if above_kw < 0.05 and moved_kw < 0.01:
                return answer


SETTINGS = {
    "feeder": None,
    "time.days": 2,
    "time.step": "1h",
    "buildings.count": 20,
    "coordination.max_import_kw": 40,
}

if __name__ == "__main__":
    for name, scheme in {"own": DualDecomposition, "central": "centralized"}.items():
        scenario = districtsim.load("village", SETTINGS | {"coordination.scheme": scheme})
        summary = districtsim.run(scenario).summary
        print(
            f"{name:8} cost {summary['cost']['total']:.2f}"
            f"  peak {summary['grid']['peak_import_kw']:.2f} kW"
            f"  rounds {summary['coordination']['iterations']}"
        )
