"""Runs that differ only in their `[economics]` keys, and so share one simulation."""

from typing import TYPE_CHECKING

from districtsim.scenarios.schema.scenario import Scenario
from districtsim.simulation.checks.unused_keys.rule import apply_rules
from districtsim.simulation.checks.unused_keys.table_rules import APPRAISAL_RULES
from districtsim.studies.runner.jobs import Row, dotted

if TYPE_CHECKING:
    from districtsim.simulation.economics.books import Books

# These say which PV a run's books are about.
_WHICH_PV = "economics.pv.buildings", "economics.pv.peak_kw"


def is_appraisal_key(key: str) -> bool:
    """Whether a dotted key changes the appraisal of a run, and nothing that happens in it."""
    return key.startswith("economics.") and key != "economics.pv" and not key.startswith(_WHICH_PV)


def reappraised(row: Row, books: "Books | None", scenario: Scenario) -> Row:
    """A variant's row, from that of the run that was simulated. It took no time of its own."""
    if books is None or scenario.economics is None:
        return row
    from districtsim.simulation.economics.appraisal import Appraisal

    found = dict(dotted(Appraisal(books, scenario.economics).summary(), "economics."))
    reasons = tuple(f"since {rule.reason}." for rule in APPRAISAL_RULES)
    others = [text for text in row["warnings"] if not text.endswith(reasons)]
    found["warnings"] = others + apply_rules(APPRAISAL_RULES, scenario, None)
    renewed = "timing.", "economics."
    return {key: value for key, value in row.items() if not key.startswith(renewed)} | found
