"""The same district under each ownership and scheme, and the options of its households."""

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from districtsim.coordination.schemes.registry import traits_by_name
from districtsim.core.errors import InputError, suggest
from districtsim.scenarios.schema.scenario import Scenario, origin
from districtsim.scenarios.schema.studies import Compare
from districtsim.simulation.checks.unused_keys.rule import keys_named
from districtsim.simulation.economics.money import DAYS_PER_YEAR, HALF_CENT, annuity
from districtsim.simulation.prepare import prepare
from districtsim.simulation.results.result import Result
from districtsim.studies.best_run import RUNNING_COST, rank_comparison, rank_runs
from districtsim.studies.compare.gains import costs_alone, member_gains, spread
from districtsim.studies.compare.option_runs import OptionRuns
from districtsim.studies.compare.options import list_options, wants_options
from districtsim.studies.compare.recast import Model, OwnershipCases
from districtsim.studies.compare.schemes import Schemes, choose_schemes, own_schemes_notes
from districtsim.studies.compare.sizing import usual_sizes_kwh
from districtsim.studies.compare.terms import conflicting_terms
from districtsim.studies.compare.variants import Variants
from districtsim.studies.compare.verdict import Verdict
from districtsim.studies.runner.jobs import FAILED, OK, SKIPPED, Job, Row, SkippedError, has_figures
from districtsim.studies.runner.plan_runner import Rows
from districtsim.studies.runner.tables import write_rows
from districtsim.studies.runner.verdicts import wording

Names = str | Iterable[str] | None

_LEADING = (
    *("run", "ownership", "scheme", "status", "reason", "rank"),
    *("cost.adjusted", "cost.total", "cost.alone", "cost.without_storage"),
)


class Comparison:
    """The runs of `compare`, and the tables that set them side by side.

    The first runs are the rows of `runs.csv`. Any further ones serve the households' options.
    """

    kind = "compare"

    def __init__(
        self,
        scenario: Scenario,
        ownerships: Names = None,
        schemes: Schemes = None,
        size: bool = False,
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
        district, size = self._prepared.district, size or bool(self._settings.capacity_kwh)
        has_options = bool(scenario.buildings) and wants_options(district, size)
        has_rows = district.agents["capacity_kwh"].any() or not has_options
        self._own_cases = OwnershipCases(self._prepared) if has_rows else None
        self._row_count = self.runs = self.runs if has_rows else 0
        self._options = self._plan_options(size) if has_options else None
        self.stages: list[int] = []
        self._further: list[Job] = []
        for jobs in self._options.stages if self._options else ():
            self.stages.append(self.runs)
            self._further += jobs
            self.runs += len(jobs)

    def _plan_options(self, size: bool) -> OptionRuns:
        district = self._prepared.district
        models = [model for model in self._models if model != "market" or not self._no_market]
        options = list_options(district, models, size)
        if size and not any(option.sized for option in options):
            raise InputError(
                f"{origin(self.scenario).label}: a size is chosen by the storage's price. Add "
                "economics.capital_cost_per_kwh, or compare.capital_cost_per_kwh."
            )
        sizes_kwh = (self._settings.capacity_kwh or usual_sizes_kwh(district)) if size else []
        self.outline["options"] = [option.name for option in options]
        variants = Variants(self._prepared, self._own_cases)
        return OptionRuns(self._prepared, variants, options, self._references, sizes_kwh)

    @property
    def _cases(self) -> OwnershipCases:
        assert self._own_cases is not None, "there are rows only where there is storage"
        return self._own_cases

    @property
    def _no_market(self) -> str | None:
        if self.scenario.tariff.wholesale_price is not None:
            return None
        return "tariff.wholesale_price is missing; add it, since a market's operator trades at it."

    @cached_property
    def _alone(self) -> "pd.Series[float]":
        return costs_alone(self._prepared.district)

    def job(self, number: int) -> Job:
        """One ownership under one scheme, or else a run for the options."""
        if number >= self._row_count:
            return self._further[number - self._row_count]
        model, scheme = divmod(number, len(self._schemes))
        pair = self._models[model], self._schemes[scheme]
        labels = {"ownership": pair[0], "scheme": pair[1]}
        return Job(labels, partial(self._recast, *pair), "-".join(pair))

    def _recast(self, model: Model, scheme: str) -> Scenario:
        if model == "market" and self._no_market:
            raise SkippedError(self._no_market)
        return self._cases.scenario(model, self._references[scheme])

    def learn(self, rows: Rows, folder: Path) -> None:
        """Let the options' runs follow from those so far."""
        if self._options is not None:
            further = (row for row in rows() if row["run"] >= self._row_count)
            self._options.learn(self._own_rows(rows), further, folder)

    def conclude(self, rows: Rows, folder: Path) -> tuple[Rows, dict[str, Any]]:
        """Write the gains and the options. Returns the rows of `runs.csv`, and the summary."""
        table, found = self._own_rows(rows), self._without_rows()
        if table:
            table, found = self._conclude_rows(table, folder)
        if self._options is None:
            return lambda: table, found
        # These rows have lost the warnings about keys that other runs lack, so ask before learning.
        found["warnings"] += self._options.unused_community_keys()
        self.learn(rows, folder)
        try:
            verdict = Verdict(self._options)
        except SkippedError as error:
            if not any(map(has_figures, table)):
                raise InputError(str(error)) from None
            found["warnings"].insert(0, f"There is no verdict on the options. {error}")
            return lambda: table, found
        verdict.write(folder)
        further = [
            {"run": row["run"], "option": option.name, "ownership": option.ownership or "none"}
            | {key: entry for key, entry in row.items() if key != "name"}
            for option, row in verdict.runs.items()
            if row["run"] >= self._row_count
        ]
        found["warnings"] += _new_warnings(further, table) if table else []
        table = table or [row for row in further if row["status"] != SKIPPED]
        return lambda: table, {"verdict": verdict.summary()} | found

    def _own_rows(self, rows: Rows) -> list[Row]:
        return [self._checked(row) for row in rows() if row["run"] < self._row_count]

    def _without_rows(self) -> dict[str, Any]:
        """The summary where there is no storage to recast."""
        alone = {"buildings": len(self._alone), "cost_alone": float(self._alone.sum())}
        return {"best": None, **alone, "storage": None, "units": [], "notes": [], "warnings": []}

    def _conclude_rows(self, table: list[Row], folder: Path) -> tuple[list[Row], dict[str, Any]]:
        """Write each member's gains. Returns the rows with their comparisons, and the summary."""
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
        return table, self._without_rows() | {
            "best": best and best | {"by": column},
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


def _new_warnings(further: list[Row], table: list[Row]) -> Iterator[str]:
    """What the options' runs warn of, and the rows do not. Their unused keys are by design."""
    told = {wording(text) for row in table for text in row.get("warnings") or ()}
    for row in further:
        for text in row.get("warnings", ()):
            if wording(text) not in told and not keys_named(text):
                told.add(wording(text))
                yield f"In the option {row['option']}: {text}"


def _ranked(table: list[Row]) -> tuple[list[Row], str]:
    """Fill in `rank`. Returns the finished runs from the best down, and the cost that counts."""
    if not any(map(has_figures, table)):
        return [], RUNNING_COST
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
