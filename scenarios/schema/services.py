"""The keys of services."""

from districtsim.scenarios.fields import Section


class Service(Section):
    """It has no keys yet."""
