"""The keys of studies."""

from districtsim.scenarios.fields import Section


class Compare(Section):
    """It has no keys yet."""


class Sweep(Section):
    """It has no keys yet."""
