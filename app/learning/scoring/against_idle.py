"""The score of agents that control batteries alone: 0 for idle storage, and 1 for the optimum."""

import numpy as np

from districtsim.learning.controls import Controls
from districtsim.learning.episode import Episode
from districtsim.learning.playing import Play, Summary
from districtsim.learning.scoring.optimum import with_foresight
from districtsim.simulation.prepare import Prepared


def play_idle(prepared: Prepared, controls: Controls) -> Summary:
    """The episode in which no agent asks for anything."""
    episode = Episode(prepared, controls, 0.0)
    while not episode.is_over:
        episode.advance(np.zeros(controls.filled.shape))
    return episode.play.summary()


def play_optimum(prepared: Prepared) -> Summary:
    """The district's least cost within its limits, with the future known."""
    play = Play(with_foresight(prepared, jointly=True))
    if (loads := play.model.fleet.loads) is not None:
        # The agents cannot move flexible loads, so their benchmark must not either.
        loads.pin_to_rules()
    play.run()
    return play.summary()


def score(played: Summary, idle: Summary, optimum: Summary) -> Summary:
    """0 is as dear as idle storage and 1 as cheap as the optimum, by `cost.adjusted`."""
    runs = {"agents": played, "idle": idle, "optimum": optimum}
    cost = {name: summary["cost"]["adjusted"] for name, summary in runs.items()}
    violations = {name: summary["grid"]["violation_steps"] for name, summary in runs.items()}
    possible, value = cost["idle"] - cost["optimum"], None
    warnings = [
        f"The optimum: {text}" for text in optimum["warnings"] if text not in idle["warnings"]
    ]
    if possible > 1e-6 * max(abs(cost["idle"]), 1):
        value = (cost["idle"] - cost["agents"]) / possible
    else:
        warnings.append("The optimum is no cheaper than idle storage, so there is no score.")
    if violations["agents"] > violations["optimum"]:
        warnings.append(
            f"The agents break limits in {violations['agents']} steps and the optimum in "
            f"{violations['optimum']}. The score counts money alone, so it flatters them."
        )
    return {"score": value, "cost": cost, "violation_steps": violations, "warnings": warnings}
