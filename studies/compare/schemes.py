"""The schemes that a comparison runs."""

from collections.abc import Iterable

from districtsim.coordination.schemes.registry import SCHEMES, traits_of
from districtsim.core.entry_points import installed
from districtsim.core.errors import InputError, suggest
from districtsim.core.registry import is_registered
from districtsim.scenarios.loading import load
from districtsim.scenarios.schema.scenario import Scenario, has_own_agents
from districtsim.scenarios.schema.schemes import check_scheme, scheme_label

Schemes = str | type | Iterable[str | type] | None


def choose_schemes(scenario: Scenario, given: Schemes) -> dict[str, str | type]:
    """Each by its name in the results. By default, the usual ones and the scenario's own."""
    if given is None:
        given = [*SCHEMES.names_wanted_by(scenario), scenario.coordination.scheme]
    elif isinstance(given, str):
        given = [name.strip() for name in given.split(",")]
    chosen: dict[str, str | type] = {}
    for scheme in [given] if isinstance(given, type) else list(given) or [""]:
        try:
            name = scheme_label(check_scheme(scheme))
        except ValueError:
            known = suggest(str(scheme), [*SCHEMES, *installed("schemes")])
            raise InputError(f"--scheme names {scheme!r}, which is unknown. {known}") from None
        if chosen.setdefault(name, scheme) != scheme:
            raise InputError(f"--scheme names two schemes called {name!r}; rename one class.")
        if not is_registered("scheme", scheme):
            # A file that cannot be run would fail each of its rows, and is better refused at once.
            traits_of(load(scenario, {"coordination.scheme": scheme}))
    return chosen


def own_schemes_notes(scenario: Scenario) -> list[str]:
    """Notes on the agents that the compared schemes do not reach."""
    notes = []
    apart = any(b.scheme is not None or b.scheme_share < 1 for b in scenario.buildings)
    apart |= any(unit.scheme is not None for unit in scenario.storage)
    if apart:
        notes.append(
            "The schemes that are compared replace coordination.scheme alone. Entries with a "
            "scheme of their own keep it, and so do the buildings outside a scheme_share."
        )
    if apart or has_own_agents(scenario):
        notes.append(
            "An entry's own scheme or agent class does not move with the storage. Private "
            "batteries and slices follow their buildings', and a pooled unit its own. So the "
            "ownerships may differ in their control too."
        )
    return notes
