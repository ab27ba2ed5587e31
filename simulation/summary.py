"""The content of `summary.json`."""

import platform
from functools import cache
from importlib.metadata import version
from typing import Any

from districtsim.scenarios.schema.scenario import FORMAT
from districtsim.simulation.model import DistrictModel
from districtsim.simulation.totals import Totals

_PACKAGES = "districtsim", "numpy", "numba", "pandas", "pandapower", "mesa", "highspy", "clarabel"


@cache
def versions() -> dict[str, str]:
    """The versions of everything that a result depends on."""
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def summarise(model: DistrictModel, totals: Totals) -> dict[str, Any]:
    """A finished run's figures."""
    district, scenario = model.district, model.district.scenario
    clock, agents = district.clock, district.agents
    price = scenario.tariff.stored_energy_price
    price = float(district.prices.imports.mean()) if price is None else price
    initial_kwh = float(agents["capacity_kwh"] @ agents["initial_soc"])
    gained_kwh = float(model.fleet.stored_kwh.sum()) - initial_kwh
    total = float(model.ledger.bills().sum())
    return {
        "format": FORMAT,
        "kind": "run",
        "name": scenario.name,
        "currency": scenario.tariff.currency,
        "start": clock.local[0].isoformat(),
        "steps": clock.steps,
        "step_hours": clock.hours,
        "buildings": int((~agents["is_unit"]).sum()),
        "cost": {
            "total": total,
            "adjusted": total - price * gained_kwh,
            "without_storage": float(model.ledger_without_storage.bills().sum()),
            "stored_energy_price": price,
            **{part: float(paid.sum()) for part, paid in model.ledger.parts.items()},
        },
        "energy": totals.energy(float(agents["capacity_kwh"].sum()))
        | {"stored_change_kwh": gained_kwh},
        "grid": totals.grid(model.site.feeder is not None),
        "coordination": {"scheme": scenario.coordination.scheme, **totals.coordination()},
        "versions": versions(),
    }
