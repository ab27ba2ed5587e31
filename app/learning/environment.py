"""The district as a PettingZoo parallel environment."""

import copy
import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from districtsim.agents.fleet import Fleet
from districtsim.agents.tariffs.accounts import Accounts
from districtsim.core.arrays import Floats
from districtsim.core.errors import InputError, suggest
from districtsim.core.seeds import random_stream
from districtsim.core.users_code import users_code
from districtsim.learning.controls import BATTERY, Controls, Names
from districtsim.learning.episode import Episode
from districtsim.learning.observing import Observer
from districtsim.learning.playing import Summary, with_keys, with_scenario
from districtsim.learning.recasting import note_replaced, under_rules, without_strategies
from districtsim.learning.rewards.costs import account_prices
from districtsim.learning.rewards.energy_left import value_left
from districtsim.learning.scoring import against_idle, against_rule
from districtsim.learning.scoring.against_rule import Accounting, Trial
from districtsim.learning.windows import Start, Windows
from districtsim.scenarios.schema.scenario import Scenario
from districtsim.scenarios.schema.settings import Time
from districtsim.simulation.prepare import Prepared, prepare

Observations = dict[str, NDArray[np.float32]]
Infos = dict[str, dict[str, float]]

MOST_FORECAST_STEPS = 10_000
# Energy not served costs this many times the dearest kWh, so that no shift of load is worth it.
_UNMET_FACTOR = 10


class DistrictEnv(ParallelEnv):  # type: ignore[misc]
    """Each entry of an action, from −1 to 1, is the share of a device's rating to charge at.

    `action_names` and `observation_names` name the entries. A reward is minus the step's cost to
    the agent's account, less any penalty. After an episode, `summary` and `score` judge it.
    `parallel_env` describes the arguments.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "districtsim_v0", "render_modes": []}
    render_mode = None

    def __init__(
        self,
        scenario: Scenario,
        *,
        devices: Names | None,
        agents: Names | None,
        start: Start | None,
        days: float | None,
        forecast_steps: int,
        violation_penalty: float,
        unmet_penalty: float | None,
    ) -> None:
        _check_numbers(forecast_steps, violation_penalty, unmet_penalty)
        self._counts_all = devices is not None or agents is not None
        """Whether rewards count unmet needs and the energy left, beside the bill."""
        self._by_rule = under_rules(scenario, forecast_steps)
        self._for_agents = without_strategies(self._by_rule)
        checked = self._by_rule if self._counts_all else self._for_agents
        prepared = district, site, warn = prepare(checked, 0, purpose="learning")
        rents = any(unit.model == "market" for unit in scenario.storage)
        if not (forecast_steps or rents or scenario.coordination.is_perfect):
            warn("coordination.forecast has no effect, since forecast_steps is 0.")
        self._notes = note_replaced(scenario)
        warn.messages |= dict.fromkeys(self._notes)
        fleet = Fleet(district, site.node, len(site.flow.buses))
        self.controls = controls = Controls(fleet, BATTERY if devices is None else devices, agents)
        if not controls.has_all_batteries:
            self._for_agents = self._by_rule
        if unmet_penalty is not None and not controls.slots:
            raise InputError(
                "unmet_penalty has no effect, since the agents control only batteries. Leave it "
                'out, or give them cars or heat with devices="all".'
            )
        self._unmet_penalty = (
            _UNMET_FACTOR * _dearest(prepared, controls) if unmet_penalty is None else unmet_penalty
        )
        self._penalty = float(violation_penalty) * district.clock.hours / len(controls.rows)
        self._windows = Windows(prepared, start, days)
        self.observer = Observer(fleet, controls, forecast_steps, self._counts_all)
        self.observation_names, self.action_names = self.observer.names, controls.names
        self.possible_agents = [district.names[row] for row in controls.rows]
        self.agents: list[str] = []
        width, names = len(self.observation_names), self.possible_agents
        self.observation_spaces = {name: Box(-np.inf, np.inf, (width,)) for name in names}
        self.action_spaces = {name: Box(-1.0, 1.0, (len(controls.names),)) for name in names}
        self.state_space = Box(-np.inf, np.inf, (len(names) * width,))
        self._seeds: np.random.Generator | None = None
        self._episode: Episode | None = None
        self._unmet_cost = 0.0
        self._table = np.zeros((len(names), width), np.float32)
        self._played = np.zeros(district.clock.steps, bool)
        self._against_idle: tuple[tuple[Time, int], Summary, Summary] | None = None
        self._against_rule: dict[tuple[Time, int], tuple[Accounting, Accounting]] = {}

    def observation_space(self, agent: str) -> Box:
        """Numbers in the units that their names give; none is scaled."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        """One number for each of `action_names`: 1 charges at full power, and −1 discharges."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Start an episode. The options `start` and `days` replace the environment's for this one.

        The seed sets what is drawn: one of several starts, and forecast errors. The buildings and
        the feeder stay. Without a seed, the first episode takes the scenario's, and each later one
        follows from the last that was given.
        """
        times = self._windows.from_options(options)
        if seed is None and self._seeds is not None:
            seed = int(self._seeds.integers(2**31))
        else:
            seed = self._checked_seed(seed)
            self._seeds = np.random.default_rng(seed)
        time = times[random_stream(seed, "episode").integers(len(times))]
        self._episode, self._unmet_cost = self._begin(time, seed), 0.0
        self.agents = list(self.possible_agents)
        return self._observe(self._episode), {name: {} for name in self.agents}

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Run one time step.

        Where the last reward holds the value of the energy left, the episode terminates, since
        bootstrapping would count that value twice. Otherwise it is truncated.
        """
        episode, names = self._episode, self.possible_agents
        if episode is None or episode.is_over:
            raise InputError("No episode is running. Call reset() to start one.")
        costs = episode.advance(self._shares(actions))
        self._played[episode.model.district.clock.offset + episode.step - 1] = True
        parts = {"cost": costs, "limit_excess": np.full(len(names), episode.excess)}
        rewards = -costs - self._penalty * episode.excess
        if self._counts_all:
            share = episode.costs.share
            unmet, left = share(episode.needs.collect()), np.zeros(len(names))
            if episode.is_over:
                left = share(value_left(episode.model.fleet))
            parts |= {"unmet_cost": unmet, "stored_value": left}
            rewards += left - unmet
            self._unmet_cost += float(unmet.sum())
        if episode.is_over:
            self.agents = []
        by_agent = zip(names, np.array([*parts.values()]).T.tolist(), strict=True)
        return (
            self._observe(episode),
            dict(zip(names, rewards.tolist(), strict=True)),
            dict.fromkeys(names, episode.is_over and self._counts_all),
            dict.fromkeys(names, episode.is_over and not self._counts_all),
            {name: dict(zip(parts, own, strict=True)) for name, own in by_agent},
        )

    def state(self) -> NDArray[np.float32]:
        """All agents' observations, one after the other."""
        if self._episode is None:
            raise InputError("No episode is running. Call reset() to start one.")
        return self._table.flatten()

    def summary(self) -> dict[str, Any]:
        """The finished episode's figures, as in a run's `summary.json`."""
        episode = self._finished()
        summary, paid = copy.deepcopy(episode.play.summary()), float(episode.costs.paid.sum())
        summary["coordination"]["scheme"] = "learning"
        others = summary["cost"]["total"] - paid
        return summary | {"learning": {"agents_cost": paid, "others_cost": others}}

    def score(self) -> dict[str, Any]:
        """The finished episode between a baseline, which scores 0, and the optimum's 1.

        With `devices` or `agents`, the baseline is the rule, as in `evaluate`. Without, it is idle
        storage. The first call for each window and seed runs both.
        """
        episode = self._finished()
        if self._counts_all:
            return against_rule.score([self._trial(episode, self._unmet_cost)], self._notes)
        prepared, scenario = episode.prepared, episode.prepared.district.scenario
        if self._against_idle is None or self._against_idle[0] != (scenario.time, scenario.seed):
            idle = against_idle.play_idle(prepared, self.controls)
            optimum = against_idle.play_optimum(prepared)
            self._against_idle = (scenario.time, scenario.seed), idle, optimum
        return against_idle.score(episode.play.summary(), *self._against_idle[1:])

    def evaluate(
        self,
        policy: Callable[[Observations], Mapping[str, Any]],
        *,
        start: Start | None = None,
        days: float | None = None,
        seed: int | None = None,
    ) -> dict[str, Any]:
        """Play a policy from each start, and score it against the rule and the optimum.

        All three begin in the same state, and are charged alike for their bills, for unmet needs
        and for the energy that they leave. A running episode is not disturbed.

        Args:
            policy: Gives all agents' actions for all agents' observations.
            start: One start or several. By default, the environment's own.
            days: The length of each episode. By default, the environment's own.
            seed: For forecast errors. By default, the scenario's.

        Returns:
            The `score` of all episodes together, 0 for the rule's cost and 1 for the optimum's;
            the `cost` of `agents`, `rule` and `optimum`, with its parts; `warnings`; and the
            `start`, `score` and `cost` of each of the `episodes`.
        """
        return self.evaluate_through(policy, dict, lambda actions: actions, start, days, seed)

    def evaluate_through(
        self,
        policy: Callable[[Any], Any],
        shown: Callable[[Observations], Any],
        meant: Callable[[Any], Mapping[str, Any]],
        start: Start | None,
        days: float | None,
        seed: int | None,
    ) -> dict[str, Any]:
        """`evaluate` for a view that gives observations and takes actions in a form of its own."""
        if not callable(policy):
            raise InputError(f"policy is {policy!r}; it must be a function of the observations.")
        seed, trials, episodes = self._checked_seed(seed), [], []
        tested = np.zeros(len(self._played), bool)
        for time in self._windows.times(start, days):
            episode = self._begin(time, seed, economics=None, compare=None)
            clock = episode.model.district.clock
            while not episode.is_over:
                seen = dict(zip(self.possible_agents, self.observer.observe(episode), strict=True))
                with users_code(f"The policy, at {clock.local[episode.step]},"):
                    actions = policy(shown(seen))
                episode.advance(self._shares(meant(actions)))
            tested[clock.offset : clock.offset + clock.steps] = True
            trials.append(self._trial(episode, float(episode.needs.collect().sum())))
            own = against_rule.score(trials[-1:], [])
            first = clock.local[0].isoformat()
            episodes.append({"start": first, "score": own["score"], "cost": own["cost"]})
        found: Summary = against_rule.score(trials, self._notes) | {"episodes": episodes}
        if known := int((tested & self._played).sum()):
            found["warnings"].append(
                f"The environment has already played {known:,} of these {tested.sum():,} steps. If "
                "the policy learned from them, the score is not that of unseen days."
            )
        return found

    def _checked_seed(self, seed: int | None) -> int:
        if seed is not None and not _is_whole(seed):
            raise InputError(f"seed is {seed!r}; it must be a whole number from 0 up.")
        return self._by_rule.seed if seed is None else int(seed)

    def _begin(self, time: Time, seed: int, **tables: Any) -> Episode:
        prepared = with_scenario(self._windows.cut(time), self._for_agents)
        prepared = with_keys(prepared, time=time, seed=seed, **tables)
        return Episode(prepared, self.controls, self._unmet_penalty)

    def _trial(self, episode: Episode, unmet_cost: float) -> Trial:
        scenario = episode.prepared.district.scenario
        if (key := (scenario.time, scenario.seed)) not in self._against_rule:
            prepared = with_scenario(episode.prepared, self._by_rule)
            self._against_rule[key] = against_rule.play_benchmarks(
                with_keys(prepared, time=scenario.time, seed=scenario.seed),
                self.controls,
                self._unmet_penalty,
                holds_limits=self._penalty > 0,
            )
        played = against_rule.account_for(episode.play, self.controls, unmet_cost)
        return Trial(played, *self._against_rule[key])

    def _finished(self) -> Episode:
        if self._episode is None or not self._episode.is_over:
            raise InputError("No episode has ended. Call step() until `agents` is empty.")
        return self._episode

    def _observe(self, episode: Episode) -> Observations:
        self._table = self.observer.observe(episode)
        return dict(zip(self.possible_agents, self._table.copy(), strict=True))

    def _shares(self, actions: Mapping[str, Any]) -> Floats:
        names, entries = self.possible_agents, self.action_names
        if not isinstance(actions, Mapping):
            raise InputError("The actions must be a dict with one action for each agent.")
        if actions.keys() != self.action_spaces.keys():
            for name in actions:
                if name not in self.action_spaces:
                    raise InputError(f"{name!r} is not an agent. {suggest(str(name), names)}")
            missing = next(name for name in names if name not in actions)
            raise InputError(f"{missing!r} has no action. Give 0 to leave a device idle.")
        try:
            shares = np.array([actions[name] for name in names], float)
            shares = shares.reshape(len(names), len(entries))
        except (TypeError, ValueError):
            shares = np.full(1, np.nan)
        if np.isnan(shares).any():
            whose = "The action of {!r}".format
            shares = np.array([checked_action(actions[n], entries, whose(n)) for n in names])
        return np.asarray(np.minimum(np.maximum(shares, -1), 1))


def checked_action(action: Any, entries: tuple[str, ...], what: str) -> Floats:
    """An action as one number for each of its entries."""
    try:
        shares = np.asarray(action, float).reshape(len(entries))
    except (TypeError, ValueError):
        shares = np.full(1, np.nan)
    if not np.isnan(shares).any():
        return shares
    shown = " ".join(repr(action).split())
    shown = shown if len(shown) <= 80 else f"{shown[:77]}..."
    if len(entries) == 1:
        raise InputError(f"{what} is {shown}; it must be one number.")
    if len(shares) == len(entries):
        raise InputError(
            f"{what} is NaN for {entries[np.isnan(shares).argmax()]}; it must be a number."
        )
    listed = ", ".join(entries[:8]) + (", ..." if len(entries) > 8 else "")
    raise InputError(f"{what} is {shown}; it must be {len(entries)} numbers, for {listed}.")


def _check_numbers(forecast_steps: Any, violation_penalty: Any, unmet_penalty: Any) -> None:
    if not _is_whole(forecast_steps) or forecast_steps > MOST_FORECAST_STEPS:
        raise InputError(
            f"forecast_steps is {forecast_steps!r}; it must be a whole number from 0 to "
            f"{MOST_FORECAST_STEPS:,}."
        )
    amounts = {"violation_penalty": violation_penalty}
    amounts["unmet_penalty"] = 0 if unmet_penalty is None else unmet_penalty
    for key, value in amounts.items():
        if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise InputError(f"{key} is {value!r}; it must be a number from 0 up.")


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0


def _dearest(prepared: Prepared, controls: Controls) -> float:
    """The highest price per kWh that the agents meet in the run, or 1 if energy is free."""
    district = prepared.district
    terms = district.agents[["tariff", "is_unit"]][controls.rows]
    _, first = np.unique(terms, return_index=True)
    prices = account_prices(district, Accounts(district), controls.rows[first], district.prices)
    return float(np.abs(prices).max()) or 1.0
