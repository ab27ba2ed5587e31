"""What a net's table of two-winding transformers says about their taps."""

import re

import numpy as np
import pandas as pd

from districtsim.core.arrays import Bools
from districtsim.grid.powerflow.adapter import Net

_NUMBERS = ["tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_step_percent", "tap_step_degree"]
_COPY_NUMBER = re.compile(r" #\d+$")


def tap_table(net: Net) -> pd.DataFrame:
    """Each transformer's tap data as numbers, with `tap_pos` as the power flow takes it.

    `has_taps` says whether it has positions to choose from, and `obstacle` why it cannot regulate
    its voltage, if it cannot.
    """
    trafo = net.trafo
    taps = trafo.reindex(columns=_NUMBERS).astype(float)
    words = trafo.reindex(columns=["tap_side", "tap_changer_type", "tap_dependency_table"])
    words = words.astype(object).where(words.notna(), "")
    taps["tap_neutral"] = taps.tap_neutral.fillna(0)
    taps["on_lv_side"] = words.tap_side == "lv"
    is_tabular = words.tap_dependency_table.eq(True) | (words.tap_changer_type == "Tabular")
    is_ideal = words.tap_changer_type == "Ideal"
    taps["is_typed"] = words.tap_changer_type.isin(["Ratio", "Symmetrical"]) | is_ideal | is_tabular
    # A net from before pandapower 3 has no types, and all its taps count.
    taps["is_typed"] |= "tap_changer_type" not in trafo
    taps["tap_pos"] = taps.tap_pos.where(taps.is_typed).fillna(taps.tap_neutral)
    has_steps = words.tap_side.isin(["hv", "lv"]) & (taps.tap_step_percent.abs() > 0)
    taps["has_taps"] = (taps.tap_max > taps.tap_min) & (has_steps | is_ideal | is_tabular)
    angle = np.radians(taps.tap_step_degree.fillna(0))
    taps["step"] = taps.tap_step_percent / 100 * np.cos(angle)
    positions = taps[["tap_pos", "tap_min", "tap_max"]]
    obstacles = {
        "has no taps": ~taps.has_taps,
        "takes its taps from a table of characteristics": is_tabular,
        "shifts the phase with its taps": is_ideal | (np.abs(np.sin(angle)) > 1e-9),
        "has a tap_pos, tap_min or tap_max that is no whole number": (positions % 1).any(axis=1),
    }
    taps["obstacle"] = np.select(list(obstacles.values()), list(obstacles), "")
    return taps


def names_of(net: Net) -> pd.Series:
    """Each transformer's name, or ""."""
    names = net.trafo.reindex(columns=["name"])["name"].astype(object)
    return names.where(names.notna(), "").astype(str).str.strip()


def referred_to(net: Net, reference: int | str) -> Bools:
    """The transformers with this index or name. A feeder's own name stands for all its copies."""
    if isinstance(reference, str):
        names, reference = names_of(net), reference.strip()
        found = (names == reference) | (
            names.str.replace(_COPY_NUMBER, "", regex=True) == reference
        )
        # The keys of a TOML table are text, even where they are indices.
        if found.any() or not reference.isdecimal():
            return np.asarray(found, bool)
    return np.asarray(net.trafo.index == int(reference))


def described(net: Net, index: int) -> str:
    """A transformer in a message."""
    name = names_of(net)[index]
    return f"trafo {index} ({name!r})" if name else f"trafo {index}"
