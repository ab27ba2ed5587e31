"""Where batteries would cure a run's violations, and how large they must be, by sensitivities."""

import numpy as np

from districtsim.core.arrays import Floats
from districtsim.core.grid_state import GridState
from districtsim.grid.site import Site
from districtsim.studies.remedies.bottlenecks import SupplyTree, worst_spots
from districtsim.studies.remedies.measures import Store

MOST_SITES = 4
_MOST_OVERLOADS = 300
# Of the effect at the best bus. A new site gives up a little to be near the supply, where the
# cables are thick, and a site that is already chosen serves as long as it has half.
_AT_A_NEW_SITE, _AT_A_CHOSEN_SITE = 0.8, 0.5


def find_stores(
    site: Site, tree: SupplyTree, state: GridState, excess: Floats, step_hours: float
) -> list[Store]:
    """The least power at each site, and the energy of its hardest 24 hours, with no margin."""
    feeder, each = site.feeder, site.flow.connections
    assert feeder is not None
    # Along a row of overloaded lines, a battery must stand behind the last, and not the worst.
    peaks = excess.max(axis=1)
    broken = np.argsort(-peaks, kind="stable")[: (peaks > 1).sum()]
    overloads = broken[~site.limits.is_voltage(broken)][:_MOST_OVERLOADS]
    spots = np.union1d(worst_spots(site, state, excess), overloads)
    slopes = site.limits_everywhere.gradient(state, spots, excess[spots].argmax(axis=1))[0]
    slopes = slopes[:, each - 1 :: each].toarray()
    slopes[:, (tree.parent < 0) | ~np.isin(feeder.buses, feeder.own_buses)] = 0
    effect = np.abs(slopes) / np.maximum(np.abs(slopes).max(axis=1, keepdims=True), 1e-12)
    left, fed_kw = excess[spots], dict[int, Floats]()
    # The most local limits come first, since what cures them also relieves those above.
    for row in np.argsort((effect >= _AT_A_CHOSEN_SITE).sum(axis=1), kind="stable").tolist():
        if left[row].max() <= 1 or effect[row].max() < _AT_A_NEW_SITE:
            continue
        bus = max(fed_kw, key=effect[row].__getitem__, default=None)
        if bus is None or effect[row, bus] < _AT_A_CHOSEN_SITE:
            if len(fed_kw) == MOST_SITES:
                continue
            bus = int(np.where(effect[row] >= _AT_A_NEW_SITE, tree.depth, np.inf).argmin())
        more_kw = np.maximum(left[row], 0) / slopes[row, bus]
        fed_kw[bus] = fed_kw.get(bus, 0) + more_kw
        left = left - np.outer(slopes[:, bus], more_kw)
    day = np.full(max(round(24 / step_hours), 1), step_hours)
    return [
        Store(
            int(feeder.buses[bus]),
            max(float(np.convolve(np.maximum(sign * kw, 0), day).max()) for sign in (1, -1)),
            float(np.abs(kw).max()),
        )
        for bus, kw in sorted(fed_kw.items())
    ]
