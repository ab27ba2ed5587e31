"""The keys of event."""

from districtsim.scenarios.fields import Section


class Event(Section):
    """It has no keys yet."""
