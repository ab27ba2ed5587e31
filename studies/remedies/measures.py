"""What can be done to a feeder, as plain values that name a run."""

from typing import NamedTuple


class Work(NamedTuple):
    """A reinforced line or transformer. `size` is the number of new cables, or the kVA.

    Works of one `package` are built together: a transformer, or the cables of one outgoing feeder.
    """

    element: str
    element_index: int
    size: float
    package: str


class Move(NamedTuple):
    """A building whose phases all move on by `turn`. `phase` is that of its own load before."""

    agent: int
    turn: int
    phase: int


class Store(NamedTuple):
    """A battery of the operator's."""

    bus: int
    capacity_kwh: float
    power_kw: float


class Measures(NamedTuple):
    """All that is in place in some year."""

    works: tuple[Work, ...] = ()
    tap_changers: tuple[int, ...] = ()
    tap_target_pu: float | None = None
    moves: tuple[Move, ...] = ()
    stores: tuple[Store, ...] = ()
    scheme: str | type | None = None
    max_export_kw: float | None = None
    envelopes: str | None = None
    dimming: bool = False

    @property
    def acts(self) -> bool:
        """Whether they change what agents do, and not only the network."""
        return self._replace(works=(), tap_changers=(), tap_target_pu=None, moves=()) != NOTHING


NOTHING = Measures()


class Trial(NamedTuple):
    """One run: the district of a year, counted from 0, with some measures."""

    measures: Measures
    year: int
