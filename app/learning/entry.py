"""The entry points of the learning environments, which need the extra `rl`."""

from collections.abc import Iterable
from datetime import date
from typing import TYPE_CHECKING

from districtsim.core.errors import DistrictsimError
from districtsim.scenarios.loading import ScenarioSource, load

if TYPE_CHECKING:
    from districtsim.learning.environment import DistrictEnv
    from districtsim.learning.single_agent import SingleAgentEnv


def parallel_env(
    scenario: ScenarioSource,
    *,
    devices: str | Iterable[str] | None = None,
    agents: str | Iterable[str] | None = None,
    start: str | date | Iterable[str | date] | None = None,
    days: float | None = None,
    forecast_steps: int = 0,
    violation_penalty: float = 0.0,
    unmet_penalty: float | None = None,
) -> "DistrictEnv":
    """A PettingZoo parallel environment, in which buildings and units decide their own power.

    Args:
        scenario: A scenario, or anything that `load` takes.
        devices: What the agents control: "all", or some of "battery", "ev", "heat_pump", "tank"
            and the names of your own devices. Rewards then count unmet needs and the energy left
            too. With neither this nor `agents`, they control batteries, and count the bill alone.
        agents: The buildings, groups and units that act. By default, all that have such a device.
            All other devices follow their rules.
        start: When an episode begins, in local time. From several, each reset draws one. By
            default, the run's start.
        days: How long it lasts. By default, to the run's end.
        forecast_steps: How far observations look ahead, by the scenario's forecast.
        violation_penalty: What the agents lose together for each hour and each tolerance by which
            the feeder's worst limit is broken.
        unmet_penalty: What they lose for each kWh not served, where the scenario gives a need no
            price. By default, ten times their highest price per kWh.
    """
    try:
        from districtsim.learning.environment import DistrictEnv
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in ("pettingzoo", "gymnasium"):
            raise
        raise DistrictsimError(
            "The learning environments need PettingZoo and Gymnasium. Install them with "
            "`pip install pettingzoo gymnasium`, or install districtsim with its extra `rl`."
        ) from None
    return DistrictEnv(
        load(scenario),
        devices=devices,
        agents=agents,
        start=start,
        days=days,
        forecast_steps=forecast_steps,
        violation_penalty=violation_penalty,
        unmet_penalty=unmet_penalty,
    )


def gym_env(
    scenario: ScenarioSource,
    *,
    devices: str | Iterable[str] = "all",
    agents: str | Iterable[str] | None = None,
    start: str | date | Iterable[str | date] | None = None,
    days: float | None = None,
    forecast_steps: int = 0,
    violation_penalty: float = 0.0,
    unmet_penalty: float | None = None,
) -> "SingleAgentEnv":
    """A Gymnasium environment, in which one policy acts for one building or for many at once.

    The arguments are those of `parallel_env`, except that all devices are controlled by default.
    """
    district = parallel_env(
        scenario,
        devices=devices,
        agents=agents,
        start=start,
        days=days,
        forecast_steps=forecast_steps,
        violation_penalty=violation_penalty,
        unmet_penalty=unmet_penalty,
    )
    from districtsim.learning.single_agent import SingleAgentEnv

    return SingleAgentEnv(district)
