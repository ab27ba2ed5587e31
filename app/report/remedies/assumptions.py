"""What a study of remedies rests on."""

from collections.abc import Iterator

from districtsim.report import words
from districtsim.scenarios.schema.remedies import Remedies
from districtsim.simulation.results.result import Result

_DEVICES = {"pv_share": "PV", "ev_share": "a car", "heat_pump_share": "a heat pump"}


def remedy_assumptions(study: Result) -> Iterator[tuple[str, str]]:
    """Each topic, and what was assumed of it."""
    summary, scenario = study.summary, study.scenario
    keys = scenario.remedies or Remedies()
    if keys.seasons:
        starts = words.listed([words.day(str(start)) for start in keys.seasons])
        yield "Seasons", f"Runs of the same length start on {starts} too. All count equally."
    shares = [
        f"{words.percent(share)} have {device}"
        for key, device in _DEVICES.items()
        if (share := getattr(keys.growth, key)) is not None
    ]
    uptake = f" By the last year, {words.listed(shares)}; the seed decides who and when." * bool(
        shares
    )
    yield "Growth", f"Loads grow by {100 * keys.growth.load_per_year:g} % a year.{uptake}"
    yield (
        "Costs",
        f"Present values over {words.counted(summary['years'], 'year')}, at "
        f"{100 * summary['discount_rate']:.3g} % real interest. What wears out is bought again, "
        "and the life that is left at the end is credited. Yearly costs are interpolated between "
        "the years that were run.",
    )
    yield (
        "Deferral",
        "Storage, coordination and curtailment are given up in the year in which they fail. The "
        "cheapest work on the network follows. A battery is then credited with its remaining life.",
    )
    yield (
        "Households",
        "They pay the change in their bills. Coordination is compared with each owner planning "
        "alone, so what a tariff lets them save anyway is not credited to it.",
    )
    yield (
        "Foresight",
        "Plans know the future exactly, so real storage and coordination need a larger reserve."
        if scenario.coordination.is_perfect
        else "Plans rest on forecasts, and the limits are checked on what then happened.",
    )
    yield "Left out", "Faults and outages, protection, and the time that works take to build."
