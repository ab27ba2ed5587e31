"""The keys of what agents do by themselves."""

from districtsim.scenarios.schema.buildings import StrategyName
from districtsim.scenarios.schema.primary import PrimaryControl
from districtsim.scenarios.schema.secondary import SecondaryControl


class Control(SecondaryControl, PrimaryControl):
    """What agents do by themselves."""

    strategy: StrategyName = "self_consumption"
    """What buildings' stores do under `rule`: a built-in name or "file.py:ClassName"."""
