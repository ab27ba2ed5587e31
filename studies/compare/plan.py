"""The same district under each ownership and scheme."""

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from districtsim.coordination.schemes.registry import traits_by_name
from districtsim.core.errors import InputError, suggest
from districtsim.scenarios.schema.scenario import Scenario, origin
from districtsim.scenarios.schema.storage import Model
from districtsim.scenarios.schema.studies import Compare
from districtsim.simulation.economics.money import DAYS_PER_YEAR, HALF_CENT, annuity
from districtsim.simulation.prepare import prepare
from districtsim.simulation.results.result import Result
from districtsim.studies.best_run import RUNNING_COST, rank_comparison, rank_runs
from districtsim.studies.compare.gains import costs_alone, member_gains, spread
from districtsim.studies.compare.recast import OwnershipCases
from districtsim.studies.compare.schemes import Schemes, choose_schemes, own_schemes_notes
from districtsim.studies.compare.terms import conflicting_terms
from districtsim.studies.runner.jobs import FAILED, OK, Job, Row, SkippedError, has_figures
from districtsim.studies.runner.plan_runner import Rows
from districtsim.studies.runner.tables import write_rows

Names = str | Iterable[str] | None

_LEADING = (
    *("run", "ownership", "scheme", "status", "reason", "rank"),
    *("cost.adjusted", "cost.total", "cost.alone", "cost.without_storage"),
)


class Comparison:
    """The runs of `compare`, and the tables that set them side by side."""

    kind = "compare"

    def __init__(
        self, scenario: Scenario, ownerships: Names = None, schemes: Schemes = None
    ) -> None:
        self.scenario, self._settings = scenario, scenario.compare or Compare()
        self._models: list[Model] = _choose(ownerships, get_args(Model), "ownership")
        self._references = choose_schemes(scenario, schemes)
        self._schemes = list(self._references)
        self.runs = len(self._models) * len(self._schemes)
        self.outline = {"ownerships": self._models, "schemes": self._schemes}
        if ownerships is not None and "market" in self._models and self._no_market:
            raise InputError(f"{origin(scenario).label}: {self._no_market}")
        self._prepared = prepare(scenario)
        self._cases = OwnershipCases(self._prepared)

    @property
    def _no_market(self) -> str | None:
        if self.scenario.tariff.wholesale_price is not None:
            return None
        return "tariff.wholesale_price is missing; add it, since a market's operator trades at it."

    @cached_property
    def _alone(self) -> "pd.Series[float]":
        return costs_alone(self._prepared.district)

    def job(self, number: int) -> Job:
        """One ownership under one scheme."""
        model, scheme = divmod(number, len(self._schemes))
        pair = self._models[model], self._schemes[scheme]
        labels = {"ownership": pair[0], "scheme": pair[1]}
        return Job(labels, partial(self._recast, *pair), "-".join(pair))

    def _recast(self, model: Model, scheme: str) -> Scenario:
        if model == "market" and self._no_market:
            raise SkippedError(self._no_market)
        return self._cases.scenario(model, self._references[scheme])

    def conclude(self, rows: Rows, folder: Path) -> tuple[Rows, dict[str, Any]]:
        """Write each member's gains. Returns the rows with their comparisons, and the summary."""
        table = [self._checked(row) for row in rows()]
        ran = [row for row in table if has_figures(row)]

        def gains(row: Row) -> pd.DataFrame:
            result = Result(folder / row["folder"])
            return member_gains(result, self._alone, self._cases, row["ownership"])

        def gain_rows() -> Iterator[Row]:
            for row in ran:
                head = {key: row[key] for key in ("run", "ownership", "scheme")}
                yield from (head | member for member in gains(row).to_dict("records"))

        found = {
            row["run"]: self._savings(row) | spread(gains(row)) | _standing(row, table)
            for row in ran
        }
        write_rows(gain_rows, folder / "gains.csv")
        table = [_in_order(row, found.get(row["run"], {})) for row in table]
        ranked, column = _ranked(table)
        conflicts = conflicting_terms(
            self._settings, self.scenario.economics, ranked, self.scenario.tariff.currency
        )
        best = {key: ranked[0][key] for key in ("run", "ownership", "scheme")} if ranked else None
        cases, keys = self._cases, ("name", "bus", "capacity_kwh", "power_kw")
        return lambda: table, {
            "best": best and best | {"by": column},
            "buildings": len(self._alone),
            "cost_alone": float(self._alone.sum()),
            "storage": cases.total,
            "units": [
                {key: unit.keys.get(key) for key in keys} | {"members": len(unit.members)}
                for unit in cases.units
            ],
            "notes": [*cases.notes(self._models), *own_schemes_notes(self.scenario)],
            "warnings": [*cases.doubts, *conflicts],
        }

    def _checked(self, row: Row) -> Row:
        """The row, unless its run had more or less storage than the others."""
        wanted_kwh = self._cases.total["capacity_kwh"]
        had_kwh = row.get("energy.storage_capacity_kwh", wanted_kwh)
        if abs(had_kwh - wanted_kwh) <= 1e-6 * wanted_kwh:
            return row
        reason = f"The storage cannot be recast: {wanted_kwh:g} kWh became {had_kwh:g} kWh."
        head = {key: row[key] for key in ("run", "ownership", "scheme")}
        return head | {"status": FAILED, "reason": reason}

    def _savings(self, row: Row) -> Row:
        alone, netted = float(self._alone.sum()), row["cost.without_storage"]
        cost, baseline = row["cost.adjusted"], row.get("baseline.cost", netted)
        return {
            "cost.alone": alone,
            "saving.total": alone - cost,
            "saving.netting": round(alone - netted, 8) + 0.0,
            "saving.control": round(netted - baseline, 8) + 0.0,
            "saving.storage": baseline - cost,
        } | self._capital(row["ownership"], cost)

    def _capital(self, model: str, cost: float) -> Row:
        """The capital columns of a run that has this operating cost."""
        settings = self._settings
        if (per_kwh := getattr(settings.capital_cost_per_kwh, model, None)) is None:
            return {}
        total = per_kwh * self._cases.total["capacity_kwh"]
        per_year = total * annuity(settings.discount_rate, settings.lifetime_years)
        over_run = per_year * self.scenario.time.days / DAYS_PER_YEAR
        return {
            "capital.total": total,
            "capital.per_year": per_year,
            "capital.over_run": over_run,
            "cost.with_capital": cost + over_run,
        }


def _ranked(table: list[Row]) -> tuple[list[Row], str]:
    """Fill in `rank`. Returns the finished runs from the best down, and the cost that counts."""
    runs, by_number = pd.DataFrame(table), {row["run"]: row for row in table}
    sound = runs[runs["status"] == OK]
    for number, rank in rank_runs(sound, sound[RUNNING_COST])["rank"].items():
        by_number[number]["rank"] = int(rank)
    order, column = rank_comparison(runs)
    return [by_number[number] for number in order.index], column


def _standing(row: Row, table: list[Row]) -> Row:
    """How a run that converged compares with its ownership's optimum."""
    found: Row = dict.fromkeys(("cost.above_optimum", "price_of_anarchy"))
    if row["status"] != OK:
        return found
    sound, cost = [other for other in table if other["status"] == OK], row["cost.adjusted"]
    rivals = [
        (traits_by_name(r["coordination.scheme"]), r)
        for r in sound
        if r["ownership"] == row["ownership"]
    ]
    # One program for all is the more exact.
    optima = [(not t.needs_all_data, r["cost.adjusted"]) for t, r in rivals if t.finds_optimum]
    if optima:
        optimum = min(optima)[1]
        found["cost.above_optimum"] = cost - optimum
        # A ratio of costs means nothing where the district earns money.
        if traits_by_name(row["coordination.scheme"]).finds_equilibrium and optimum > HALF_CENT:
            found["price_of_anarchy"] = cost / optimum
    return found


def _in_order(row: Row, found: Row) -> Row:
    whole = row | found
    return {key: whole.get(key) for key in _LEADING} | found | whole


def _choose(given: Names, known: tuple[str, ...], what: str) -> list[Any]:
    if given is None:
        return list(known)
    names = [name.strip() for name in given.split(",")] if isinstance(given, str) else list(given)
    for name in names or [""]:
        if name not in known:
            raise InputError(f"--{what} names {name!r}, which is unknown. {suggest(name, known)}")
    return list(dict.fromkeys(names))
