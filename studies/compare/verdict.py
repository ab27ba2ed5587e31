"""Which option the households should take, and the tables that show why."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from districtsim.simulation.economics.money import HALF_CENT
from districtsim.simulation.results.table_files import write_csv
from districtsim.studies.best_run import NOISE_SHARE, rank_runs
from districtsim.studies.compare.gains import units_of_buildings
from districtsim.studies.compare.option_runs import OptionRuns
from districtsim.studies.compare.options import NO_STORAGE, TODAY, Option, common_terms, is_priced
from districtsim.studies.compare.recast import OWNERSHIPS
from districtsim.studies.compare.statements import BILL_PART, HOUSEHOLD, NEED_A_PRICE
from districtsim.studies.runner.jobs import OK, SKIPPED, Row, has_figures
from districtsim.studies.runner.tables import write_rows

GAIN = "net_gain_per_year"
PRICE_DOUBT = 0.05
"""A lead is too close to call if this share of the further capital's cost would undo it."""

_SUMS = "saving_per_year", "investment", "grant", "capital_per_year", GAIN, "npv"
_OPERATORS = "investment", "saving_per_year", GAIN
_COLUMNS = (
    *("option", "rank", "ruled_out", *_SUMS, "losers", "least_gain_per_year"),
    *(f"operator_{key}" for key in _OPERATORS),
    *("storage_kwh", "owners", "least_kwh", "most_kwh", "pv_kw", "storage_npv"),
    *("violation_steps", "peak_import_kw", "scheme", "status", "reason", "run", "folder"),
)
_IN_SUMMARY = (
    *("option", GAIN, "npv", "investment", "losers"),
    *(f"operator_{GAIN}", "scheme", "folder"),
)
_OF_TRIALS = [
    *("option", "size_kwh", "storage_kwh", "owners", GAIN, f"operator_{GAIN}"),
    *("grid.violation_steps", "status", "reason", "run", "folder"),
]


class Verdict:
    """The options side by side. Their `runs` are the rows of the runs that stand for them."""

    def __init__(self, made: OptionRuns) -> None:
        self._made, self._scenario = made, made.scenario
        self._today = made.statements
        self.runs = {option: made.row(option) for option in made.options}
        self._statements = {
            option: self._statement(option, row)
            for option, row in self.runs.items()
            if has_figures(row)
        }
        if self._changes_nothing(NO_STORAGE):
            del self.runs[NO_STORAGE], self._statements[NO_STORAGE]
        self._rows = {option: self._figures(option) for option in self.runs}
        self._ranked = self._rank()

    def write(self, folder: Path) -> None:
        """Write `options.csv` and `statements.csv`, and `trials.csv` if sizes were tried."""
        write_rows(self._rows.values, folder / "options.csv")
        named = {option.name: table for option, table in self._statements.items()}
        table = pd.concat(named, names=["option"]).reset_index("option")
        parts = [key for key in table if key.startswith(BILL_PART)]
        table[parts] = table[parts].fillna(0.0)
        figures = table.select_dtypes("number")
        table[figures.columns] = figures + 0.0
        write_csv(table, folder / "statements.csv")
        if sized := [option for option in self._made.options if option.sized]:
            trials = pd.DataFrame(
                [row | {"option": o.name} for o in sized for row in self._made.trial_rows(o)]
            )
            trials = trials[trials["status"] != SKIPPED].reindex(columns=_OF_TRIALS)
            trials = trials.rename(columns={"grid.violation_steps": "violation_steps"})
            write_csv(trials, folder / "trials.csv")

    def summary(self) -> dict[str, Any]:
        """The summary's `verdict` table. It has no `option` if none can be recommended."""
        best, *close = self._front() or [dict.fromkeys(_COLUMNS)]
        terms = common_terms(self._scenario)
        return {key: best[key] for key in _IN_SUMMARY} | {
            "too_close_to_call": [row["option"] for row in close],
            "bills_today_per_year": self._today.bills_per_year,
            "years": terms.years,
            "real_discount_rate": self.runs[TODAY]["economics.real_discount_rate"],
            "runs_per_year": self.runs[TODAY]["economics.runs_per_year"],
            "perfect_forecasts": self._scenario.coordination.is_perfect,
            "sharing_fee_per_kwh": None if self._scenario.communities else self._made.variants.fee,
            "sizes_kwh": list(self._made.sizes_kwh),
            "notes": list(self._notes()),
        }

    def _statement(self, option: Option, row: Row) -> pd.DataFrame:
        model, units = option.ownership, []
        if model in OWNERSHIPS:
            units = units_of_buildings(self._made.variants.cases, model)
        table = self._today.table(self._made.result(row), units)
        if not is_priced(self._scenario, option):
            table[NEED_A_PRICE] = np.nan
        return table

    def _changes_nothing(self, option: Option) -> bool:
        if option not in self._statements:
            return False
        ours, todays = self.runs[option], self.runs[TODAY]
        same = all(ours[key] == todays[key] for key in ("status", "grid.violation_steps"))
        amounts = self._statements[option][["investment", GAIN]]
        return same and bool((amounts.abs() < HALF_CENT).all(axis=None))

    def _figures(self, option: Option) -> Row:
        run = self.runs[option]
        row = {key: run.get(key) for key in _COLUMNS} | {"option": option.name, "rank": None}
        if option not in self._statements:
            return row | {"ruled_out": run["status"]}
        table = self._statements[option]
        homes, operators = table[table["role"] == HOUSEHOLD], table[table["role"] != HOUSEHOLD]
        owned_kwh = table["storage_kwh"][table["storage_kwh"] > 0]
        figures = {key: homes[key].sum(min_count=1) for key in (*_SUMS, "pv_kw")}
        figures |= {f"operator_{key}": operators[key].sum(min_count=1) for key in _OPERATORS}
        figures |= {"storage_kwh": owned_kwh.sum(), "least_gain_per_year": homes[GAIN].min()}
        figures |= {"least_kwh": owned_kwh.min(), "most_kwh": owned_kwh.max()}
        row |= {key: round(float(v), 8) + 0.0 for key, v in figures.items() if pd.notna(v)}
        row |= {key: run[f"grid.{key}"] for key in ("violation_steps", "peak_import_kw")}
        row["owners"] = len(owned_kwh)
        if row[GAIN] is not None:
            row["losers"] = int((homes[GAIN] <= -HALF_CENT).sum())
            row["storage_npv"] = run.get("economics.storage_npv", run["economics.npv"])
        return row | {"ruled_out": _flaw(row)}

    def _rank(self) -> list[Row]:
        """Fill in `rank`, and return the options that may be recommended, from the best down."""
        sound = {self.runs[o]["run"]: o for o, row in self._rows.items() if not row["ruled_out"]}
        if not sound:
            return []
        runs = pd.DataFrame([self.runs[option] for option in sound.values()])
        order = rank_runs(runs, -pd.Series([self._rows[o][GAIN] for o in sound.values()]))
        for run, rank, unmet in order[["rank", "unmet_needs"]].itertuples():
            is_short = unmet > order["unmet_needs"].min()
            self._rows[sound[run]] |= {"ruled_out": "needs"} if is_short else {"rank": int(rank)}
        return [row for run in order.index if (row := self._rows[sound[run]])["rank"]]

    def _front(self) -> list[Row]:
        """The options that are too close to call. First comes the one that risks least capital."""
        if not self._ranked:
            return []
        top, noise = self._ranked[0], max(NOISE_SHARE * abs(self._today.bills_per_year), HALF_CENT)

        def is_close(row: Row) -> bool:
            further = top["capital_per_year"] - row["capital_per_year"]
            return bool(top[GAIN] - row[GAIN] <= max(noise, PRICE_DOUBT * further))

        return sorted(filter(is_close, self._ranked), key=lambda row: round(row["investment"], 2))

    def _notes(self) -> Iterator[str]:
        if not any(option.shares for option in self.runs):
            return
        if self._scenario.communities:
            yield "Sharing follows the scenario's [[communities]]. Today's bills are without it."
            return
        fee, currency = self._made.variants.fee, self._scenario.tariff.currency
        paid = f"a fee of {fee:g} {currency} per kWh" if fee else "no fee"
        yield (
            "Sharing means one community of all buildings, with pro-rata keys, the mid-market "
            f"price and {paid}. [[communities]] sets other rules, and compare.sharing = false "
            "leaves it out."
        )


def _flaw(row: Row) -> str | None:
    """Why an option that has figures cannot be recommended, if it cannot."""
    flaws = {
        row["status"]: row["status"] != OK,
        "limits": row["violation_steps"],
        "no_price": row[GAIN] is None,
        "operator_loses": (row[f"operator_{GAIN}"] or 0) <= -HALF_CENT,
    }
    return next((flaw for flaw, holds in flaws.items() if holds), None)
