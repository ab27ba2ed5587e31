"""The classes that installed packages offer, through entry points such as `districtsim.schemes`."""

from importlib.metadata import EntryPoint, entry_points


def installed(kind: str) -> dict[str, list[EntryPoint]]:
    """The entry points of the group `districtsim.KIND`, by name. None of them is imported."""
    found: dict[str, list[EntryPoint]] = {}
    for point in entry_points(group=f"districtsim.{kind}"):
        found.setdefault(point.name, []).append(point)
    return found
