"""The words for a row of `hosting.csv`."""

from typing import Any

import pandas as pd

from districtsim.report import words
from districtsim.simulation.results.result import Result

Row = dict[Any, Any]
NOUNS = {"pv": "PV", "ev": "an electric car", "heat_pump": "a heat pump"}
PLURALS = {"pv": "PV", "ev": "electric cars", "heat_pump": "heat pumps"}
_ELEMENTS = {"trafo": "transformer", "trafo3w": "transformer", "line": "line", "bus": "bus"}
_KINDS = {
    "none": "none",
    "overvoltage": "high voltage",
    "undervoltage": "low voltage",
    "import": "the cap on import",
    "export": "the cap on export",
    "no_solution": "a power flow with no solution",
    "curtailment": "the curtailment allowed",
}
LOSSES = {
    "curtailed_share": "PV curtailed (%)",
    "unmet_kwh": "Not charged (kWh)",
    "too_cold_k_hours": "Too cold (K h)",
    "too_warm_k_hours": "Too warm (K h)",
}


def areas_of(study: Result, scheme: str) -> list[Row]:
    """The transformers' rows under a scheme, from the tightest to the widest."""
    table = study.table("hosting")
    table = table[(table["scheme"] == scheme) & (table["element"] != "district")]
    table = table.assign(holds=table["outcome"] != "beyond_limits")
    table = table.sort_values(["holds", "share_p5", "share_p50"], kind="stable")
    return list(table.to_dict("records"))


def area_name(row: Row) -> str:
    """A transformer, in a sentence."""
    if row["element"] == "district":
        return "the whole grid"
    what = "the supply at bus" if row["element"] == "bus" else "transformer"
    name = f" ({str(row['name'])[:24]})" if is_given(row["name"]) else ""
    return f"{what} {row['index']}{name}"


def limit_name(row: Row) -> str:
    """The limit that binds most often, in a sentence."""
    if row["limit_element"] not in _ELEMENTS:
        return _KINDS[row["limit"]]
    place = f"{_ELEMENTS[row['limit_element']]} {row['limit_index']:.0f}"
    place += f", phase {row['limit_phase']}" if is_given(row["limit_phase"]) else ""
    is_loading = row["limit"] == "loading"
    return f"the loading of {place}" if is_loading else f"{_KINDS[row['limit']]} at {place}"


def broken_limit(row: Row) -> str:
    """The limit that is broken with no uptake, with its worst value."""
    if not is_given(value := row["limit_value"]):
        return limit_name(row)
    if row["limit"] in ("import", "export"):
        return f"{limit_name(row)} ({words.quantity(value, 'kW')})"
    if row["limit"].endswith("voltage"):
        return f"{limit_name(row)} ({value:.3f}\u00a0pu)"
    return f"{limit_name(row)} ({value * (1 if row['limit'] == 'loading' else 100):.1f}\u00a0%)"


def is_given(cell: Any) -> bool:
    """Whether a cell holds anything."""
    return bool(pd.notna(cell)) and cell != ""
