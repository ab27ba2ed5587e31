"""What a Monte Carlo study's draws say together."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from districtsim.studies.jobs import UNCONVERGED, Row, has_figures

FIGURES = (
    *("cost.adjusted", "cost.total", "cost.without_storage"),
    *("energy.self_consumption", "energy.self_sufficiency", "energy.curtailed_kwh"),
    *("grid.peak_import_kw", "grid.peak_export_kw", "grid.loss_kwh", "grid.violation_steps"),
    *("grid.min_voltage_pu", "grid.max_voltage_pu", "grid.max_loading_percent"),
)


def summarise_draws(rows: Iterable[Row], keys: list[str], draws: int) -> Iterator[Row]:
    """One row for each point of the grid and each figure. A point's draws follow each other."""
    remaining = iter(rows)
    while True:
        values, point = np.full((draws, len(FIGURES)), np.nan), None
        counts = {"failed": 0, "unconverged": 0}
        for draw, row in enumerate(islice(remaining, draws)):
            point = {key: row[key] for key in keys}
            values[draw] = np.array([row.get(figure) for figure in FIGURES], float)
            counts["failed"] += not has_figures(row)
            counts["unconverged"] += row["status"] == UNCONVERGED
        if point is None:
            return
        for figure, column in zip(FIGURES, values.T, strict=True):
            if len(sample := column[~np.isnan(column)]):
                deviation = float(sample.std(ddof=1)) if len(sample) > 1 else None
                low, middle, high = np.quantile(sample, [0.05, 0.5, 0.95]).tolist()
                yield point | {
                    "figure": figure,
                    "draws": len(sample),
                    **counts,
                    "mean": float(sample.mean()),
                    "standard_error": deviation and deviation / len(sample) ** 0.5,
                    "std": deviation,
                    "p05": low,
                    "median": middle,
                    "p95": high,
                }
