"""The area that each transformer supplies, and the limits that belong to one area alone."""

from typing import NamedTuple

import numpy as np

from districtsim.core.arrays import Bools, Ints
from districtsim.grid.site import Site

_SUPPLIED_END = {"line": "to_bus", "trafo": "lv_bus", "trafo3w": "hv_bus"}


class Areas(NamedTuple):
    """`of_node` numbers the areas that hold agents from 0."""

    of_node: Ints
    is_local: Bools
    """For each limit, whether it lies in an area that supplies no other. The caps do not."""


def find_areas(site: Site) -> Areas:
    """The areas of a site that has a feeder."""
    feeder, limits = site.feeder, site.limits
    assert feeder is not None
    ends = feeder.buses[feeder.edges.rows[feeder.edges.is_transformer]]
    upper, lower = (feeder.supply_bus(side) for side in ends.T)
    # A transformer that steps up from the external grid supplies its high-voltage side.
    upstream = np.where(lower == ends[:, 1], upper, lower)[upper != lower]
    supplied = [feeder.net[name][_SUPPLIED_END[name]].at[index] for name, index in feeder.branches]
    bus = np.concatenate([feeder.buses, feeder.buses, np.array(supplied, np.int64)])
    bus = np.repeat(bus, site.flow.phases)
    is_local = np.zeros(limits.count, bool)
    live = np.flatnonzero(np.isin(bus, feeder.buses))
    is_local[live] = ~np.isin(feeder.supply_bus(bus[live]), upstream)
    return Areas(np.unique(feeder.supply_bus(site.flow.buses), return_inverse=True)[1], is_local)
