"""What the readers share: a converted net with its notes, and a cache of the last few."""

import copy
import hashlib
from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import pandapower

from districtsim.grid.powerflow.adapter import Net

_MOST_KEPT = 4


class Conversion(NamedTuple):
    """A net, and a sentence for each way in which it differs from its source."""

    net: Net
    notes: list[str]


_kept: dict[tuple[tuple[str, bytes], ...], Conversion] = {}


def cached(files: Mapping[str, bytes], convert: Callable[[], Conversion]) -> Conversion:
    """A conversion of the caller's own. Studies read the same files for each of their runs."""
    key = tuple((name, hashlib.sha256(data).digest()) for name, data in files.items())
    _kept[key] = conversion = _kept.pop(key, None) or convert()
    for oldest in list(_kept)[:-_MOST_KEPT]:
        _kept.pop(oldest, None)
    return copy.deepcopy(conversion)


def empty_net(**settings: object) -> Net:
    """A copy of one empty net, since making one takes as long as converting a small feeder."""
    net = copy.deepcopy(_first_empty_net())
    net.update(settings)
    return net


@cache
def _first_empty_net() -> Net:
    return pandapower.create_empty_network()
