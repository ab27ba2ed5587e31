"""The content of `summary.json`."""

import platform
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from districtsim.coordination.schemes.registry import name_of_scheme
from districtsim.core.errors import Warn
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.scenario import FORMAT
from districtsim.simulation.pipeline import with_entries
from districtsim.simulation.results.closing import Closing
from districtsim.simulation.results.totals import Totals

if TYPE_CHECKING:
    from districtsim.simulation.economics.appraisal import Appraisal

_PACKAGES = "districtsim", "numpy", "numba", "pandas", "pandapower", "mesa", "highspy", "piqp"


@cache
def versions() -> dict[str, str]:
    """The versions of everything that a result depends on."""
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def conclude(
    district: District, totals: Totals, closing: Closing, warn: Warn
) -> "tuple[dict[str, Any], Appraisal | None]":
    """A run's summary, without timing and warnings; and its appraisal, if it has one."""
    summary = with_entries(_figures(district, totals, closing), closing.findings.summary)
    if (terms := district.scenario.economics) is None:
        return summary, None
    from districtsim.simulation.economics.appraisal import Appraisal
    from districtsim.simulation.economics.books import open_books
    from districtsim.simulation.economics.readings import READINGS

    appraisal = Appraisal(open_books(district, closing, summary, warn), terms)
    del closing.findings.tables[READINGS]
    return summary | {"economics": appraisal.summary()}, appraisal


def _figures(district: District, totals: Totals, closing: Closing) -> dict[str, Any]:
    """A finished run's figures."""
    scenario, clock, agents = district.scenario, district.clock, district.agents
    left, parts = closing.left, closing.parts
    total = sum(parts.values())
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
            "adjusted": total - left.value,
            "without_storage": closing.cost_without_storage,
            "stored_energy_price": left.price,
            **parts,
        },
        "energy": totals.energy(float(agents["capacity_kwh"].sum()))
        | {"stored_change_kwh": left.gained_kwh},
        "grid": totals.grid(scenario.feeder is not None),
        "coordination": {"scheme": name_of_scheme(scenario), **totals.coordination()},
        "versions": versions(),
    }
