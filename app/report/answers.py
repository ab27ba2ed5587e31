"""The sentences that open a report."""

from typing import Any

from districtsim.simulation.result import Result


def run_answer(result: Result) -> str:
    """What the storage saved, and whether the limits held."""
    summary = result.summary
    cost, grid, currency = summary["cost"], summary["grid"], summary["currency"]
    saving, steps = cost["without_storage"] - cost["adjusted"], summary["steps"]
    days, scheme = steps * summary["step_hours"] / 24, summary["coordination"]["scheme"]
    text = (
        f"Over {days:,.4g} days under the scheme “{scheme}”, the district pays "
        f"{cost['total']:,.2f} {currency}. Counting the change in stored energy, that is "
        f"{abs(saving):,.2f} {currency} {'less' if saving >= 0 else 'more'} than without storage. "
        "Capital is not included."
    )
    if grid["violation_steps"]:
        return f"{text} Limits are broken in {grid['violation_steps']:,} of {steps:,} steps."
    return f"{text} The feeder stays within its limits." if "loss_kwh" in grid else text


def compare_answer(study: Result) -> str:
    """The cheapest combination, and the cheapest that holds the limits."""
    runs, currency = study.table("runs"), study.summary["currency"]
    sound = runs[runs["status"] == "ok"]
    if sound.empty:
        return "No run gave a sound result; the table says why."

    def named(row: Any) -> str:
        cost = f"{row['cost.adjusted']:,.2f} {currency}"
        return f"{row['ownership']} ownership under “{row['scheme']}”, at {cost}"

    ranked = sound.sort_values("cost.adjusted", kind="stable")
    text = (
        f"Alone and without storage, the buildings pay {study.summary['cost_alone']:,.2f} "
        f"{currency}. The lowest operating cost is that of {named(ranked.iloc[0])}."
    )
    holding = ranked[ranked["grid.violation_steps"] == 0]
    if holding.empty:
        return f"{text} Every combination breaks a limit."
    if holding.index[0] == ranked.index[0]:
        return text
    return f"{text} It breaks limits; the cheapest that holds them is {named(holding.iloc[0])}."


def sweep_answer(study: Result) -> str:
    """How many runs were sound, and the range of their cost."""
    runs = study.table("runs")
    sound = runs[runs["status"] == "ok"]
    text = f"{len(sound):,} of {len(runs):,} runs gave a sound result."
    if sound.empty:
        return text
    low, high = sound["cost.adjusted"].agg(["min", "max"])
    return f"{text} They cost from {low:,.2f} to {high:,.2f} {study.summary['currency']}."


def event_answer(result: Result) -> str:
    """How the event went."""
    summary = result.summary
    event, frequency = summary["event"], summary["frequency"]
    kind = event["kind"].replace("_", " ").capitalize()
    text = (
        f"{kind} at {summary['start']}: {event['outcome']}. The frequency stays between "
        f"{frequency['nadir_hz']:.3f} and {frequency['peak_hz']:.3f} Hz."
    )
    if "island" not in summary:
        return text
    return (
        f"{text} The island lasts {summary['island']['hours_survived']:,.2f} h, and "
        f"{summary['energy']['not_served_kwh']:,.1f} kWh are not served."
    )
