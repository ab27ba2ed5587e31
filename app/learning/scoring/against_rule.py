"""The score of a policy on its own terms: 0 for the scenario's rules, and 1 for the optimum."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from districtsim.core.arrays import Floats
from districtsim.learning.controls import Controls
from districtsim.learning.playing import Play, Summary, with_keys
from districtsim.learning.rewards.costs import Sharing, joint_accounts
from districtsim.learning.rewards.energy_left import value_left
from districtsim.learning.rewards.needs import UnmetNeeds
from districtsim.learning.scoring.optimum import (
    AgentsTerms,
    RuleRecorder,
    others_batteries,
    with_foresight,
)
from districtsim.simulation.prepare import Prepared

_RUNS = "agents", "rule", "optimum"
# As a share of what the optimum saves. Solvers stop this close to it.
_NOTABLE_LEAD = 0.005
# The score has its own count of broken limits, and an episode writes no files to look them up in.
_COUNTED_APART = "Limits are broken", "The limits hold only"


class Accounting(NamedTuple):
    """What one finished run cost the agents' accounts."""

    bill: float
    unmet_cost: float
    stored_value: float
    violation_steps: int
    shortfalls: dict[str, float]
    warnings: list[str]

    @property
    def cost(self) -> float:
        """Minus the sum of all rewards, without the penalty for broken limits."""
        return self.bill + self.unmet_cost - self.stored_value


class Trial(NamedTuple):
    """One window under the agents, the rules and the optimum."""

    agents: Accounting
    rule: Accounting
    optimum: Accounting


def account_for(play: Play, controls: Controls, unmet_cost: float) -> Accounting:
    """The same books for a policy, the rules and the optimum."""
    model, summary = play.model, play.summary()
    share = Sharing(model.district, controls.rows)
    shortfalls: dict[str, float] = {}
    if (loads := model.fleet.loads) is not None:
        for kind, rows, totals in zip(loads.models, loads.rows, loads.totals, strict=True):
            if (own := controls.controlled[rows]).any():
                sums = {key: float(totals[key][own].sum()) for key in kind.shortfalls}
                shortfalls |= {f"{kind.name}.{key}": amount for key, amount in sums.items()}
    return Accounting(
        bill=float(share(model.ledger.table()["cost"].to_numpy()).sum()),
        unmet_cost=unmet_cost,
        stored_value=float(share(value_left(model.fleet)).sum()),
        violation_steps=summary["grid"]["violation_steps"],
        shortfalls=shortfalls,
        warnings=summary["warnings"],
    )


def play_benchmarks(
    prepared: Prepared, controls: Controls, unmet_penalty: float, holds_limits: bool
) -> tuple[Accounting, Accounting]:
    """A window under the rules, and under the optimum."""

    def finish(play: Play) -> Accounting:
        needs = UnmetNeeds(play.model.fleet, controls.controlled, unmet_penalty)
        play.run()
        return account_for(play, controls, float(needs.collect().sum()))

    prepared = with_keys(prepared, economics=None, compare=None)
    by_rule = Play(prepared)
    recorder = RuleRecorder(by_rule.model.fleet, controls.rows)
    by_rule.model.pipeline.append(recorder)
    rule = finish(by_rule)
    best = _optimum(prepared, controls, recorder.power_kw, holds_limits)
    optimum = finish(best)
    own = [text for text in optimum.warnings if text not in rule.warnings]
    notes = [f"The optimum: {text}" for text in own if not text.startswith(_COUNTED_APART)]
    notes += _doubts(best, controls)
    return rule, optimum._replace(warnings=notes)


def _optimum(prepared: Prepared, controls: Controls, others_kw: Floats, holds_limits: bool) -> Play:
    scenario = prepared.district.scenario
    # Following the plan would undo what other accounts' batteries do by their rules.
    control = scenario.control.model_copy(update={"secondary_follows_plan": False})
    jointly = holds_limits or scenario.tariff.price_slope > 0
    play = Play(with_foresight(with_keys(prepared, control=control), jointly))
    play.model.pipeline.append(AgentsTerms(play.model.fleet, controls.rows, others_kw))
    if (loads := play.model.fleet.loads) is not None:
        loads.pin_to_rules(~controls.controlled)
    return play


def _doubts(best: Play, controls: Controls) -> list[str]:
    """Why a score against this optimum may mislead."""
    fleet, district, found = best.model.fleet, best.model.district, []
    meter, clock = fleet.batteries.holdings.meter, district.clock
    planned = np.delete(meter, others_batteries(fleet, controls.rows))
    if len(planned) and not (controls.has_battery and np.isin(planned, controls.rows).all()):
        found.append(
            "The optimum also plans batteries that the agents do not control, since they are on "
            "the agents' accounts or for rent. So a score of 1 may be out of reach."
        )
    if district.units("market"):
        found.append(
            "The optimum takes the rentals as they come, and values the energy in rented slices "
            "as their operator does. So it is a good plan, but no bound."
        )
    if district.energy_communities or any(own.depends_on_totals for own in district.tariffs):
        found.append(
            "Under communities, tiers, net metering and minimum bills, the optimum plans on "
            "estimated marginal prices. So it is a good plan, but no bound."
        )
    payer = joint_accounts(district, controls.rows)
    if district.scenario.tariff.price_slope and not np.isin(payer, payer[controls.rows]).all():
        found.append(
            "With tariff.price_slope, the optimum minimises the district's cost, which is not "
            "that of the agents alone."
        )
    if (
        any(own.charges_monthly_peaks for own in district.tariffs)
        and clock.month_share.min() < 0.99
    ):
        found.append(
            "An episode covers only part of a month, and pays the month's whole demand charge. "
            "So the score weighs peaks more than a year's bills would."
        )
    if district.scenario.coordination.horizon < clock.end - clock.start:
        found.append(
            "The episode is too large for one plan, so the optimum rolls with the scenario's "
            "horizon, and may miss some saving. Shorter episodes have an exact one."
        )
    return found


def score(trials: list[Trial], notes: list[str]) -> Summary:
    """The figures of some windows together. The `notes` lead their warnings."""
    runs = dict(zip(_RUNS, zip(*trials, strict=True), strict=True))
    found: Summary = {
        key: {name: sum(getattr(run, key) for run in own) for name, own in runs.items()}
        for key in ("cost", "bill", "unmet_cost", "stored_value", "violation_steps")
    }
    found["shortfalls"] = {name: _added(own) for name, own in runs.items()}
    cost, broken, value = found["cost"], found["violation_steps"], None
    notes = [*notes, *dict.fromkeys(text for run in runs["optimum"] for text in run.warnings)]
    if (possible := cost["rule"] - cost["optimum"]) > 1e-4 * max(abs(cost["rule"]), 1):
        value = (cost["rule"] - cost["agents"]) / possible
    else:
        notes.append("The optimum is no cheaper than the rule, so there is no score.")
    if broken["agents"] > min(broken["rule"], broken["optimum"]):
        notes.append(
            f"The agents break limits in {broken['agents']} steps, the rule in {broken['rule']} "
            f"and the optimum in {broken['optimum']}. The score does not count that."
        )
    elif broken["optimum"] > broken["rule"]:
        notes.append(
            f"The optimum breaks limits in {broken['optimum']} steps, and the rule in "
            f"{broken['rule']}. It tries to hold them only if there is a violation_penalty."
        )
    if value is not None and value > 1 + _NOTABLE_LEAD:
        notes.append(
            "The agents are cheaper than the optimum. They can be by breaking limits that it "
            "holds, or through what plans do not weigh in full: calls of services, rents, droop "
            "curves, ageing, and needs that no rating can meet."
        )
    return {"score": value, **found, "warnings": notes}


def _added(runs: tuple[Accounting, ...]) -> dict[str, float]:
    total: Counter[str] = Counter()
    for run in runs:
        total.update(run.shortfalls)
    return dict(total)
