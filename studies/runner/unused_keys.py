"""Which warnings about keys with no effect belong in a study's rows, and those of its own keys."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from districtsim.scenarios.schema.scenario import Scenario
from districtsim.simulation.checks.unused_keys.rule import KeyRule, apply_rules, keys_named
from districtsim.studies.runner.jobs import Row, has_figures

Outline = Mapping[str, Any]

_RULES: dict[str, list[KeyRule[Outline]]] = {
    "compare": [
        KeyRule(
            "compare",
            ["bus"],
            lambda outline, _: outline["ownerships"] == ["private"],
            "only private batteries are compared",
        ),
        KeyRule(
            "",
            ["compare.sharing_fee_per_kwh"],
            lambda outline, scenario: (
                outline["ownerships"] == ["private"]
                and (scenario.communities or "sharing" not in outline.get("options", ()))
            ),
            "only private batteries are compared",
        ),
        KeyRule(
            "compare",
            ["cost_sharing"],
            lambda outline, _: "pooled" not in outline["ownerships"],
            'the ownership "pooled" is not compared',
        ),
        KeyRule(
            "compare",
            ["rent_per_kwh_day"],
            lambda outline, _: "market" not in outline["ownerships"],
            'the ownership "market" is not compared',
        ),
        KeyRule(
            "compare",
            ["lifetime_years", "discount_rate"],
            lambda _, keys: keys.capital_cost_per_kwh is None,
            "compare.capital_cost_per_kwh is not given",
        ),
    ],
    "sweep": [KeyRule("sweep", ["reseed"], lambda _, keys: not keys.draws, "there are no draws")],
}


def unused_in_study(kind: str, scenario: Scenario, outline: Outline) -> list[str]:
    """Warnings about the keys of the study's own table."""
    return apply_rules(_RULES.get(kind, []), scenario, outline)


def without_expected_warnings(
    rows: Callable[[], Iterable[Row]], outline: Outline
) -> Callable[[], Iterator[Row]]:
    """The rows, less their warnings about keys that another run of the study may use.

    A comparison's `rule` run has no use for the horizon, which is no fault of the scenario. A
    warning stays if no run uses its key, or if the study varies that key.
    """
    varied = [*outline.get("grid", ()), *outline.get("distributions", ())]
    words = {word for key in varied for word in key.split(".")}
    everywhere: set[str] | None = None
    for row in filter(has_figures, rows()):
        own = {key for warning in row["warnings"] for key in keys_named(warning)}
        everywhere = own if everywhere is None else everywhere & own

    def stays(warning: str) -> bool:
        keys = keys_named(warning)
        return not keys or any(
            key in (everywhere or ()) or key.rpartition(".")[2] in words for key in keys
        )

    def kept() -> Iterator[Row]:
        for row in rows():
            if has_figures(row):
                yield row | {"warnings": list(filter(stays, row["warnings"]))}
            else:
                yield row

    return kept
