"""From the scenario's `phase` keys to a number for each building and device."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from districtsim.core.arrays import Ints
from districtsim.core.phases import CONNECTIONS, PHASES, UNSET


class PhaseDealer:
    """Deals a, b and c in turn wherever a key says "rotate". Each kind of device has its own turn.

    The turn goes on from one entry to the next, so that single buildings rotate too.
    """

    def __init__(self) -> None:
        self._dealt: Counter[str] = Counter()

    def deal(self, kind: str, wanted: Sequence[str | None]) -> Ints:
        """The number of each phase that is wanted, or `UNSET` for None."""
        phase = np.full(len(wanted), UNSET)
        if any(wanted):
            names = np.array(wanted, object)
            for number, name in enumerate(CONNECTIONS):
                phase[names == name] = number
            rotating = np.flatnonzero(names == "rotate")
            phase[rotating] = (self._dealt[kind] + np.arange(len(rotating))) % len(PHASES)
            self._dealt[kind] += len(rotating)
        return phase
