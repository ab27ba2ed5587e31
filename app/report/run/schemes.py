"""What a run's page says of a mix of schemes, of the gap to the optimum, and of deviations."""

from collections.abc import Iterator
from typing import Any

from districtsim.report import words
from districtsim.report.words import counted, money
from districtsim.simulation.economics.money import HALF_CENT


def scheme_points(summary: dict[str, Any]) -> Iterator[str]:
    """Whichever of the three the run has."""
    if groups := summary.get("schemes"):
        parts = [
            f"{counted(own['agents'], 'agent')} under {words.scheme_phrase(name)}"
            for name, own in groups.items()
        ]
        yield f"The district has {words.listed(parts)}."
    if "optimum" in summary:
        yield from _optimum(summary)
    if "deviations" in summary:
        yield from _deviations(summary["deviations"], summary)


def _optimum(summary: dict[str, Any]) -> Iterator[str]:
    best, currency = summary["optimum"], summary["currency"]
    if abs(gap := best["gap"]) < HALF_CENT:
        yield "One central plan on the same forecasts would cost the same."
    else:
        share = "" if best["gap_share"] is None else f" ({100 * abs(best['gap_share']):.2f}\u00a0%)"
        yield (
            f"This costs {money(abs(gap), currency)}{share} {'more' if gap > 0 else 'less'} than "
            "one central plan on the same forecasts."
        )
    if (broken := summary["grid"]["violation_steps"]) != best["violation_steps"]:
        yield (
            f"The two are not like for like: this run breaks the limits in "
            f"{counted(broken, 'step')}, and the central plan in {best['violation_steps']:,}."
        )


def _deviations(found: dict[str, Any], summary: dict[str, Any]) -> Iterator[str]:
    yield f"{counted(found['agents'], 'agent')} misreported, or left the agreed plan."
    if "gain" not in found:
        return

    def effect(gain: float) -> str:
        return f"{'gain' if gain > -HALF_CENT else 'lose'} {money(abs(gain), summary['currency'])}"

    yield (
        f"Against a run in which all comply, those who deviate {effect(found['gain'])}, and the "
        f"others {effect(found['gain_of_others'])}."
    )
    broken, otherwise = summary["grid"]["violation_steps"], found["violation_steps_if_all_comply"]
    if broken != otherwise:
        yield f"The limits are broken in {counted(broken, 'step')}, against {otherwise:,}."
