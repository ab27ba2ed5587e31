"""The keys of primary."""

from districtsim.scenarios.fields import Section


class PrimaryControl(Section):
    """It has no keys yet."""
