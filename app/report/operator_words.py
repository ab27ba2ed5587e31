"""What the operator's limits cost, in words for the page and the terminal."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from districtsim.report.words import quantity

LOSSES = {"curtailed": ("curtailed", "PV"), "deferred": ("put off", "flexible load")}
_WHOLE = {"curtailed": "pv_available_kwh", "deferred": "flexible_load_kwh"}


def operator_points(summary: dict[str, Any]) -> Iterator[str]:
    """What a page's opening says of them: a grid may hold its limits only at this price."""
    found = summary.get("operator", {})
    lost = [
        f"{verb} {quantity(found[f'{loss}_kwh'], 'kWh')} of {what}"
        for loss, (verb, what) in LOSSES.items()
        if found.get(f"{loss}_jain_index") is not None
    ]
    if lost:
        yield f"The operator's limits on connections {' and '.join(lost)}."


def operator_statements(found: dict[str, Any], table: pd.DataFrame | None = None) -> Iterator[str]:
    """Sentences with no full stop. With the table of connections, they name who bears most."""
    losses = [loss for loss in LOSSES if found[f"{loss}_jain_index"] is not None]
    for loss in losses:
        (verb, what), kwh = LOSSES[loss], found[f"{loss}_kwh"]
        who = "one connection"
        if table is not None:
            who = str(table.loc[table[f"{loss}_percent"].idxmax(), "agent"])
        yield (
            f"The limits {verb} {kwh:,.1f} kWh of {what}: {kwh / found[_WHOLE[loss]]:.1%} in all, "
            f"and up to {found[f'highest_{loss}_percent']:.1f}% for {who} "
            f"(Jain's index {found[f'{loss}_jain_index']:.2f}, where 1 is even)"
        )
    if (cut_kwh := found["storage_cut_kwh"]) >= 0.05:
        yield f"The limits cut {cut_kwh:,.1f} kWh from what was asked of the stores"
    elif not losses:
        yield "The limits curtailed no PV, and cut nothing that was planned or due"
    if steps := found.get("dimmed_steps"):
        short = found["floor_too_high_steps"]
        yield f"Steps with devices dimmed: {steps:,}" + f", and not enough: {short:,}" * (short > 0)
    if unmet_kwh := found.get("unmet_kwh"):
        yield f"Devices at these connections went {unmet_kwh:,.1f} kWh short"
    for way in ("import", "export"):
        if excess_kwh := found[f"excess_{way}_kwh"]:
            yield f"Connections went {excess_kwh:,.1f} kWh beyond their {way} limits"
