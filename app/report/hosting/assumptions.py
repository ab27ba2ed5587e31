"""What a hosting capacity rests on, beyond the period and the grid."""

from collections.abc import Iterator

from districtsim.coordination.schemes.registry import traits_by_name
from districtsim.report import words
from districtsim.simulation.results.result import Result

_RATINGS = {
    "pv": "inverters (for PV from a file, its highest output in the run)",
    "ev": "chargers",
    "heat_pump": "heat pumps, as electric power",
}
_LADDER = "in steps of {} %, and then halves the step in which a limit first breaks."
_METHODS = {
    "exact": "Every number of adopters up to the capacity holds in every step.",
    "power_flows": f"The search raises the uptake {_LADDER.format(5)}",
    "full_runs": f"The search makes full runs with the uptake raised {_LADDER.format(20)}",
}


def hosting_assumptions(study: Result) -> Iterator[tuple[str, str]]:
    """Each topic, and what was assumed of it."""
    summary, plans = study.summary, study.scenario.coordination
    yield (
        "Uptake",
        "Buildings adopt one by one, in a random order in which each is as likely as any other. "
        "A building's device, its phase and its use are the same in every placement. The kW are "
        f"the ratings of the {_RATINGS[summary['of']]}, "
        f"{words.quantity(summary['mean_rating_kw'], 'kW')} a building on average.",
    )
    yield (
        "Capacity",
        "It is the last uptake before a limit first breaks in any one step of the period. Other "
        "days, and peaks that are shorter than a step, may allow less.",
    )
    for scheme, method in summary["methods"].items():
        together = " The transformers affect each other, so uptake grows behind all of them alike."
        text = f"{words.scheme_description(scheme)} {_METHODS[method]}"
        yield words.scheme_name(scheme), text + together * (not summary["independent"][scheme])
    if plans.is_perfect and any(traits_by_name(scheme).plans for scheme in summary["methods"]):
        yield "Foresight", "Plans know the future exactly, so real ones may fit less."
