"""The keys of secondary."""

from districtsim.scenarios.fields import Section


class SecondaryControl(Section):
    """It has no keys yet."""


class Communication(Section):
    """It has no keys yet."""
