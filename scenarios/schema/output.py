"""The keys of output."""

from districtsim.scenarios.fields import Section


class Output(Section):
    """It has no keys yet."""
