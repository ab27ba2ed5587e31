"""Which agents follow which scheme."""

from typing import NamedTuple

import numpy as np

from districtsim.agents.planning.schedule import SchemeTraits
from districtsim.coordination.schemes.registry import choose_scheme, each_traits
from districtsim.coordination.schemes.scheme import TertiaryScheme
from districtsim.core.arrays import Bools
from districtsim.core.ordering import Key
from districtsim.grid.site import Site
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.scenario import schemes_of_entry
from districtsim.scenarios.schema.schemes import scheme_label


class SchemeGroup(NamedTuple):
    """All agents that follow one scheme. They coordinate together, whatever their entries."""

    name: str
    traits: SchemeTraits
    scheme: TertiaryScheme
    members: Bools


SCHEME_GROUPS = Key[list[SchemeGroup]]("the agents of each scheme")


def members_by_scheme(district: District) -> dict[str | type, Bools]:
    """The agents of each scheme in use."""
    scenario, agents = district.scenario, district.agents
    named = [schemes_of_entry(scenario, entry) for _, entry in district.entries()]
    found = {}
    for scheme in each_traits(scenario):
        follows = np.array([[s == scheme for s in pair] for pair in named], bool).reshape(-1, 2)
        found[scheme] = follows[agents["entry"], agents["abstains"].astype(np.int64)]
    # A sliced unit has no store of its own, and its scheme need not be in use.
    first = next(iter(found))
    found[first] |= ~np.any(list(found.values()), axis=0)
    return found


def make_groups(district: District, site: Site) -> list[SchemeGroup]:
    """The groups in the order in which they plan: those that hold the limits have the last word."""
    groups = []
    for reference, members in members_by_scheme(district).items():
        traits, make = choose_scheme(district.scenario, reference)
        scheme = make(district.scenario.coordination)
        scheme.district, scheme.site = district, site
        groups.append(SchemeGroup(scheme_label(reference), traits, scheme, members))
    return sorted(
        groups, key=lambda g: (g.traits.plans, g.traits.coordinates, g.traits.holds_limits)
    )


def members_where(groups: list[SchemeGroup], trait: str) -> Bools:
    """The agents whose scheme has a trait."""
    return np.asarray(np.any([g.members & getattr(g.traits, trait) for g in groups], axis=0))
