"""What the operator's plug-ins hand to each other."""

from typing import NamedTuple, Protocol

from districtsim.core.arrays import Bools, Floats
from districtsim.core.ordering import Key


class Allowance(NamedTuple):
    """The most that each connection may draw and feed in, as [agent, step]. It may be infinite."""

    import_kw: Floats
    export_kw: Floats


class Envelopes(Protocol):
    """Limits that change from step to step."""

    holders: Bools
    """The connections that get one, either way."""

    def published(self, start: int, stop: int) -> Allowance:
        """Those for some steps of the open period's horizon. They are within the fixed caps."""


class Dimmer(Protocol):
    """Orders to draw less, which nobody is told of ahead."""

    dimmable: Bools
    """The connections that may get one."""
    dimmed_steps: Floats
    """How many each has had."""


ENVELOPES = Key[Envelopes]("the operating envelopes")
DIMMING = Key[Dimmer]("the dimming of devices")
