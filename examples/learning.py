"""Learn in January when to charge a car and heat rooms and water, and test that in February.

Differential evolution searches a small policy's weights. Each candidate drives its own copy of a
synthetic home, so that one episode tries a whole generation. It needs the extra `rl`.
"""

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import differential_evolution

import districtsim

rng, nights = np.random.default_rng(0), pd.date_range("2024-01-01", periods=60)
stays = pd.DataFrame({"energy_kwh": rng.uniform(4, 24, 60)})
for key, hour in (("arrival", 18), ("departure", 31)):
    stays[key] = nights + pd.to_timedelta(rng.normal(hour, 1, 60), "h").round("min")
home: dict[str, object] = {"name": "home", "count": 36, "load": 0.4}
home["ev"] = {"power_kw": 7, "stays": {"file": stays}}
home["heat_pump"] = {"power_kw": 4, "max_c": 22, "discomfort_price_per_k_hour": 0.5}
home["tanks"] = [{"volume_litres": 250, "demand": 0.25}]
night, peak = {"from": "00:00", "to": "05:00"}, {"from": "17:00", "to": "20:00"}
price = {"default": 0.30, "periods": [night | {"price": 0.18}, peak | {"price": 0.42}]}
time = {"start": "2024-01-01", "days": 60, "step": "1h", "timezone": "Europe/Berlin"}
tables = {"time": time, "tariff": {"import_price": price}, "weather": {"synthetic": {}}}
copies = districtsim.parallel_env(tables | {"buildings": [home]}, devices="all", days=2)
one = districtsim.gym_env(tables | {"buildings": [home | {"count": 1}]})
keys, at = ("needed_kw", "power_kw", "room_kwh"), one.observation_names.index
columns = np.array([[at(f"{device}.{key}") for device in one.action_names] for key in keys])


def act(weights: NDArray[np.float64], seen: NDArray[np.float32]) -> NDArray[np.float64]:
    """Each device's share of its rating, from the price, the power it needs and its free room."""
    (bias, cheap, need, room), (need_kw, power_kw, room_kwh) = weights.reshape(4, 3), seen[columns]
    wish = bias + cheap * (0.3 - seen[at("import_price")]) / 0.1 + room * room_kwh / 20
    return np.asarray(np.maximum(wish, (1 + need) * need_kw / np.maximum(power_kw, 0.01)))


def losses(generation: NDArray[np.float64]) -> NDArray[np.float64]:
    """Minus each candidate's return: its bill, its unmet needs, and the energy it leaves short."""
    total, candidates = np.zeros(36), dict(zip(copies.possible_agents, generation.T, strict=True))
    for start in ("2024-01-08 12:00", "2024-01-22 12:00"):
        seen, _ = copies.reset(options={"start": start})
        while copies.agents:
            seen, rewards, *_ = copies.step({k: act(candidates[k], seen[k]) for k in seen})
            total -= list(rewards.values())
    return total


first = rng.uniform(-1, 1, (36, 12))
search = {"maxiter": 20, "tol": 0, "polish": False, "vectorized": True, "updating": "deferred"}
best = differential_evolution(losses, [(-1, 1)] * 12, init=first, rng=0, **search).x
unseen = pd.date_range("2024-02-01 12:00", periods=4, freq="7D")
for name, weights in (("best at first", first[losses(first.T).argmin()]), ("learned", best)):
    found = one.evaluate(partial(act, weights), start=unseen, days=3)
    costs = ", ".join(f"{who} {cost:.2f}" for who, cost in found["cost"].items())
    print(f"{name}: {costs} EUR; score {found['score']:.2f}")
