"""From the records of single placements to each area's row of `hosting.csv`."""

import numpy as np
import pandas as pd

from districtsim.studies.hosting.trials import AMOUNTS
from districtsim.studies.runner.jobs import Row

PERCENTILES = 5, 50, 95
LIMIT_COLUMNS = ["limit", "limit_element", "limit_index", "limit_name", "limit_phase"]
LOSS_COLUMNS = ["curtailed_share", *AMOUNTS[1:]]
BEYOND_LIMITS, LIMITED, ALL_FITS = "beyond_limits", "limited", "all_fits"


def summarise(records: pd.DataFrame) -> Row:
    """One area under one scheme. Each percentile is a value that some placement had."""
    binding = records[records["limit"] != "none"]
    outcome = LIMITED if len(binding) else ALL_FITS
    row: Row = {
        "placements": len(records),
        "outcome": BEYOND_LIMITS if records["breaks_with_none"].any() else outcome,
    }
    for key in ("share", "count", "kw"):
        values = np.percentile(records[key], PERCENTILES, method="inverted_cdf").tolist()
        row |= {f"{key}_p{level}": value for level, value in zip(PERCENTILES, values, strict=True)}
    row |= dict.fromkeys([*LIMIT_COLUMNS, "limit_value"]) | {"limit": "none", "limit_placements": 0}
    if len(binding):
        # The kind is chosen first, since a voltage limit is spread over many neighbouring buses.
        for keys in (LIMIT_COLUMNS[:2], LIMIT_COLUMNS):
            binding = max((rows for _, rows in binding.groupby(keys, dropna=False)), key=len)
            row["limit_placements"] = row["limit_placements"] or len(binding)
        first = binding[LIMIT_COLUMNS].astype(object).iloc[0]
        row |= {key: None if pd.isna(cell) else cell for key, cell in first.items()}
        if row["outcome"] == BEYOND_LIMITS and pd.notna(value := binding["limit_value"].iloc[0]):
            row["limit_value"] = float(value)
    row |= {key: float(records[key].median()) for key in LOSS_COLUMNS}
    return row | {
        "all_fit_placements": int((records["limit"] == "none").sum()),
        "unconverged_placements": int((~records["converged"]).sum()),
        "no_solution_placements": int((records["limit"] == "no_solution").sum()),
    }
