"""Which of a run's flexible loads are the user's own devices."""

from typing import Any

_BUILT_IN = "ev", "heat_pump", "tank"


def own_devices(summary: dict[str, Any]) -> dict[str, dict[str, float]]:
    """Their totals, by name."""
    found = summary.get("devices", {}).items()
    return {name: t for name, t in found if isinstance(t, dict) and "beyond_bounds_kwh_hours" in t}


def flexible_loads(summary: dict[str, Any]) -> str:
    """What to call all the run's flexible loads in a sentence."""
    if not own_devices(summary):
        return "cars and heat"
    has_built_in = any(name in summary["devices"] for name in _BUILT_IN)
    return "cars, heat and other devices" if has_built_in else "flexible devices"
