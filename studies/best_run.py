"""The one rule by which `compare`, `sweep` and `size` choose among their runs."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from districtsim.agents.devices.registry import DEVICES
from districtsim.simulation.economics.money import HALF_CENT
from districtsim.studies.runner.jobs import OK, UNCONVERGED

RUNNING_COST, COST_WITH_CAPITAL, LIFETIME_COST = (
    "cost.adjusted",
    "cost.with_capital",
    "economics.npc",
)
# ADMM stops about this near the optimum, so smaller differences in cost mean nothing.
NOISE_SHARE = 0.001
# A shortfall counts from this many kWh or kelvin-hours per building, plus this share of the least.
_NOTABLE_SHORTFALL, _NOTABLE_SHARE = 0.1, 0.1
_TIERS = ["limit_tier", "unmet_needs", "unreliable"]


def rank_runs(runs: pd.DataFrame, cost: "pd.Series[float]", draws: int = 1) -> pd.DataFrame:
    """The choices, with the best first. A choice is one run, or the draws at one point of a grid.

    Holding the limits comes first, then meeting the needs for charge and heat, then having
    converged, and only then the cost. A run that breaks a limit or leaves a car empty is cheap
    for a reason that the bill does not show, whereas an unconverged plan is billed as it ran.

    Args:
        runs: Rows of `runs.csv`. Of choices that tie, the earlier one here comes first.
        cost: What is to be least, for each row. A choice with none is left out.
        draws: How many consecutive run numbers make one choice.

    Returns:
        A row for each choice, indexed by `run // draws`. It has the mean `cost` and
        `hours_beyond` the limits; whether any draw `breaks` one; a `limit_tier` of 0 if none
        does, 1 if about as few do as in any choice, and else 2; the number of `unmet_needs`, which
        another choice of its tier meets notably better; whether it is `unreliable`, since a draw
        failed or did not converge; and a `rank`, which costs within half a cent share.
    """
    has_figures = runs["status"].isin([OK, UNCONVERGED])
    steps = _column(runs, "grid.violation_steps")
    devices = dict.fromkeys([*DEVICES, *devices_in(runs)])
    figures = pd.DataFrame(
        {
            "cost": cost.astype(float),
            "hours_beyond": steps * _column(runs, "step_hours"),
            "breaking_share": steps > 0,
            "sound": runs["status"] == OK,
            **{f"devices.{device}": _shortfall(runs, device) for device in devices},
        }
    )[has_figures]
    groups = figures.groupby(runs["run"][has_figures] // draws, sort=False)
    found = groups.mean().assign(unreliable=groups["sound"].sum() < draws).dropna(subset="cost")
    share = found["breaking_share"]
    found["breaks"] = share > 0
    # Two standard errors of a share are at most this, so a smaller lead may be luck.
    found["limit_tier"] = found["breaks"].astype(int) + (share > share.min() + draws**-0.5)
    shortfalls = found[[f"devices.{device}" for device in devices]]
    least = shortfalls.groupby(found["limit_tier"]).transform("min")
    found["unmet_needs"] = (shortfalls > (1 + _NOTABLE_SHARE) * least + _NOTABLE_SHORTFALL).sum(
        axis=1
    )
    found["rank"], ahead = 0, 0
    for _, tier in found.groupby(_TIERS):
        costs = tier["cost"].to_numpy()
        found.loc[tier.index, "rank"] = ahead + 1 + np.sort(costs).searchsorted(costs - HALF_CENT)
        ahead += len(tier)
    found = found[["rank", "cost", "hours_beyond", "breaks", *_TIERS]]
    return found.rename_axis(None).sort_values("rank", kind="stable")


def peers(order: pd.DataFrame) -> pd.DataFrame:
    """The ranked choices that differ from the best only in cost, and the best itself."""
    return order[(order[_TIERS] == order[_TIERS].iloc[0]).all(axis=1)]


def near_ties(order: pd.DataFrame) -> pd.Index:
    """The best choice's peers that cost practically the same."""
    cost = peers(order)["cost"]
    noise = max(NOISE_SHARE * abs(cost.iloc[0]), HALF_CENT)
    return cost.index[1:][cost.iloc[1:] - cost.iloc[0] <= noise]


def rank_comparison(runs: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """A comparison's runs ranked by the fullest cost that all have, and that cost's column."""
    ran = runs.reindex(columns=[LIFETIME_COST, COST_WITH_CAPITAL, RUNNING_COST]).astype(float)
    is_known = ran.dropna(subset=RUNNING_COST).notna().all()
    column = str(is_known.idxmax())
    return rank_runs(runs, ran[column]), column


def rank_sizes(runs: pd.DataFrame, column: str = "annualised_cost") -> pd.DataFrame:
    """The feasible sizes ranked. Of those that cost the same, the smaller comes first."""
    feasible = runs[runs["feasible"].astype(bool)].sort_values(["capacity_kwh", "power_kw"])
    return rank_runs(feasible, feasible[column])


def falls_short(row: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Whether one run meets the needs for charge and heat notably worse than another."""

    def per_building(run: Mapping[str, Any], device: str) -> float:
        total = sum(run.get(f"devices.{device}.{key}", 0) for key in DEVICES[device].shortfalls)
        return float(total / max(run.get(f"devices.{device}.buildings", 1), 1))

    return any(
        per_building(row, device)
        > (1 + _NOTABLE_SHARE) * per_building(other, device) + _NOTABLE_SHORTFALL
        for device in devices_in(row)
    )


def devices_in(runs: pd.DataFrame | Mapping[str, Any]) -> list[str]:
    """The names of the devices that any of the runs has."""
    found = (re.fullmatch(r"devices\.(\w+)\.buildings", column) for column in runs)
    return [match[1] for match in found if match]


def _column(runs: pd.DataFrame, name: str) -> "pd.Series[float]":
    return runs.reindex(columns=[name])[name].astype(float).fillna(0)


def _shortfall(runs: pd.DataFrame, device: str) -> "pd.Series[float]":
    """What each building with this device went without, on average."""
    total = sum(_column(runs, f"devices.{device}.{key}") for key in DEVICES[device].shortfalls)
    return total / _column(runs, f"devices.{device}.buildings").clip(lower=1)
