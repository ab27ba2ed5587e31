"""The district as a Gymnasium environment, in which one policy acts for all agents."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray

from districtsim.core.arrays import Bools, Floats
from districtsim.learning.environment import DistrictEnv, Observations, checked_action
from districtsim.learning.observing import SAME_FOR_ALL
from districtsim.learning.windows import Start

Vector = NDArray[np.float32]


class SingleAgentEnv(gymnasium.Env):  # type: ignore[misc]
    """The agents' observations and actions in one vector each, and the sum of their rewards.

    Entries for devices that an agent lacks are left out, and what all see alike comes once. With
    several agents, the other names begin with the agent's, as in "home-1.ev.due_kwh".
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}

    def __init__(self, district: DistrictEnv) -> None:
        self._district, self._agents = district, district.possible_agents
        self._seen, self._driven = district.observer.filled.copy(), district.controls.filled
        self._seen[1:, np.isin(district.observation_names, SAME_FOR_ALL)] = False
        self.observation_names = self._names(district.observation_names, self._seen)
        self.action_names = self._names(district.action_names, self._driven)
        self.observation_space = Box(-np.inf, np.inf, (len(self.observation_names),))
        self.action_space = Box(-1.0, 1.0, (len(self.action_names),))

    def _names(self, names: tuple[str, ...], kept: Bools) -> tuple[str, ...]:
        alone = len(self._agents) == 1
        return tuple(
            names[at]
            if alone or names[at] in SAME_FOR_ALL
            else f"{self._agents[agent]}.{names[at]}"
            for agent, at in np.argwhere(kept).tolist()
        )

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Vector, dict[str, float]]:
        """Start an episode, with the seed and the options of the parallel environment."""
        observations, _ = self._district.reset(seed, options)
        super().reset(seed=None if seed is None else int(seed))
        return self._joined(observations), {}

    def step(self, action: ArrayLike) -> tuple[Vector, float, bool, bool, dict[str, float]]:
        """Run one time step. The info holds the sums of the reward's parts, and `limit_excess`."""
        observations, rewards, ended, cut, infos = self._district.step(self._divided(action))
        first = infos[self._agents[0]]
        info = {key: sum(own[key] for own in infos.values()) for key in first}
        info["limit_excess"] = first["limit_excess"]
        reward = sum(rewards.values())
        return self._joined(observations), reward, any(ended.values()), any(cut.values()), info

    def summary(self) -> dict[str, Any]:
        """The finished episode's figures, as in a run's `summary.json`."""
        return self._district.summary()

    def score(self) -> dict[str, Any]:
        """The finished episode against the rule, which scores 0, and the optimum's 1."""
        return self._district.score()

    def evaluate(
        self,
        policy: Callable[[Vector], ArrayLike],
        *,
        start: Start | None = None,
        days: float | None = None,
        seed: int | None = None,
    ) -> dict[str, Any]:
        """As in the parallel environment, for a policy from one observation to one action."""
        return self._district.evaluate_through(
            policy, self._joined, self._divided, start, days, seed
        )

    def _joined(self, observations: Observations) -> Vector:
        return np.array([*observations.values()])[self._seen]

    def _divided(self, action: ArrayLike) -> dict[str, Floats]:
        shares = np.zeros(self._driven.shape)
        shares[self._driven] = checked_action(action, self.action_names, "The action")
        return dict(zip(self._agents, shares, strict=True))
