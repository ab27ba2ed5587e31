"""The runs that a comparison makes after its rows: one for each option, and trials of sizes."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from districtsim.coordination.schemes.registry import traits_of
from districtsim.core.arrays import Floats
from districtsim.scenarios.loading import load
from districtsim.scenarios.schema.scenario import Scenario, has_limits
from districtsim.simulation.checks.unused_keys.rule import keys_named
from districtsim.simulation.economics.money import HALF_CENT
from districtsim.simulation.prepare import Prepared
from districtsim.simulation.results.result import Result
from districtsim.studies.best_run import near_ties, rank_comparison, rank_runs
from districtsim.studies.compare.options import NO_STORAGE, SHARING, TODAY, Option, common_terms
from districtsim.studies.compare.recast import OWNERSHIPS
from districtsim.studies.compare.sizing import THINNINGS, best_sizes_kwh
from districtsim.studies.compare.statements import HOUSEHOLD, Statements
from districtsim.studies.compare.variants import Variants
from districtsim.studies.runner.jobs import OK, Job, Row, SkippedError, has_figures

NO_SIZE_PAYS = "The storage pays at no size that was tried."


class Trial(NamedTuple):
    """One size of an option: the same for every building, or else each building's best."""

    option: Option
    number: int
    size_kwh: float | None = None
    judged_by: Option | None = None
    """The option whose trials of one size for all tell each building's best."""
    share: float = 1.0

    @property
    def folder(self) -> str:
        """Its folder among the study's runs."""
        return f"trial-{self.option.base}-{self.number}"


class OptionRuns:
    """Four stages: the rows; today, the options and one size for all; mixed sizes; the best ones.

    Each run has a fixed number, and one that turns out not to be needed is skipped.
    """

    def __init__(
        self,
        prepared: Prepared,
        variants: Variants,
        options: list[Option],
        schemes: Mapping[str, str | type],
        sizes_kwh: Sequence[float],
    ) -> None:
        self.scenario = scenario = prepared.district.scenario
        self.variants, self.options, self.sizes_kwh = variants, options, sizes_kwh
        self._schemes, self._buildings = schemes, int((~prepared.district.agents["is_unit"]).sum())
        sized = [option for option in options if option.sized]
        self.trials = [Trial(o, n, kwh) for o in sized for n, kwh in enumerate(sizes_kwh)]
        first = [self._job(o) for o in options if not o.sized and not self._is_a_row(o)]
        first += [self._trial_job(trial) for trial in self.trials]
        mixes = [mix for option in sized for mix in _mixes(scenario, option, len(sizes_kwh))]
        self.trials += mixes
        self.stages = [first, list(map(self._trial_job, mixes)), list(map(self._job, sized))]
        self._rows: list[Row] = []
        self._further: dict[str, Row] = {}
        self._folder = Path()
        # A finished stage never changes, so what is read from it is kept.
        self._gains: dict[str, pd.DataFrame] = {}
        self._best_schemes: dict[str | None, str] = {}

    def learn(self, rows: list[Row], further: Iterable[Row], folder: Path) -> None:
        """Take in the comparison's rows and the further runs so far, which `folder` holds."""
        self._rows, self._folder = rows, folder
        self._further = {row["name"]: row for row in further}

    def row(self, option: Option) -> Row:
        """The run that stands for an option."""
        scheme = self.scheme(option)
        if not self._is_a_row(option):
            return self._further[option.name] | {"scheme": scheme}
        return next(r for r in self._rows if (r["ownership"], r["scheme"]) == (option.base, scheme))

    def result(self, row: Row) -> Result:
        """The results of a run that has figures."""
        return Result(self._folder / row["folder"])

    @cached_property
    def statements(self) -> Statements:
        """Today's run, which all others are set against."""
        if not has_figures(today := self._further[TODAY.name]):
            raise SkippedError(f"Today's bills are unknown, as their run failed: {today['reason']}")
        return Statements(self.result(today), common_terms(self.scenario))

    def scheme(self, option: Option) -> str:
        """The name of the scheme that an option runs under."""
        if option == TODAY:
            return "rule"
        if option.ownership not in self._best_schemes:
            self._best_schemes[option.ownership] = self._best_scheme(option.ownership)
        return self._best_schemes[option.ownership]

    def _best_scheme(self, ownership: str | None) -> str:
        """The best scheme in the rows of an ownership, or else in those of private batteries.

        Of schemes that do as well, one that seeks the optimum is the safest for other sizes and
        rules, and one without a central program is the quickest.
        """
        ran, schemes = [row for row in self._rows if has_figures(row)], list(self._schemes)
        alike = ([r for r in ran if r["ownership"] == m] for m in (ownership, "private"))
        if ran:
            rows = pd.DataFrame(next(filter(None, alike), ran))
            order = rank_comparison(rows)[0]
            schemes = rows.set_index("run")["scheme"][[order.index[0], *near_ties(order)]].tolist()
        return min(schemes, key=self._preference)

    def trial_rows(self, option: Option) -> list[Row]:
        """An option's trials, with what the households and any operator gain a year in each."""
        rows = []
        for trial in (trial for trial in self.trials if trial.option == option):
            row = self._further[trial.folder] | {"trial": trial.number, "size_kwh": trial.size_kwh}
            if has_figures(row):
                gains = self._gains_in(trial.folder)
                mine, gain = gains["role"] == HOUSEHOLD, gains["net_gain_per_year"]
                row["storage_kwh"] = gains["storage_kwh"].sum()
                row["owners"] = int((gains["storage_kwh"] > 0).sum())
                row["net_gain_per_year"] = gain[mine].sum()
                row["operator_net_gain_per_year"] = gain[~mine].sum(min_count=1)
            rows.append(row)
        return rows

    def best_trial(self, option: Option) -> Trial:
        """The size at which the households gain most; or an operator, who chooses its own."""
        rows = pd.DataFrame(self.trial_rows(option)).set_index("run", drop=False).rename_axis(None)
        if not rows["status"].eq(OK).any():
            raise SkippedError(f"No size gave a reliable result: {rows['reason'].iloc[0]}")
        gain = rows["operator_" * (option.ownership == "market") + "net_gain_per_year"]
        best = rows.loc[rank_runs(rows, -gain).index[0]]
        worth = best.get("economics.storage_npv", best["economics.npv"])
        worth = gain[best["run"]] if option.ownership == "market" else worth
        bare = self._further[(SHARING if option.shares else NO_STORAGE).name]
        is_needed = bare["status"] != OK or bare["grid.violation_steps"]
        if worth < HALF_CENT and not is_needed:
            raise SkippedError(NO_SIZE_PAYS)
        return next(t for t in self.trials if (t.option, t.number) == (option, best["trial"]))

    def unused_community_keys(self) -> list[str]:
        """Warnings that every option with sharing gives. The other runs have no communities."""
        rows = [self.row(option) for option in self.options if option.shares]
        told = [row["warnings"] for row in rows if has_figures(row)]
        return [
            text
            for text in next(iter(told), ())
            if text.startswith("communities[") and keys_named(text) and all(text in t for t in told)
        ]

    def _is_a_row(self, option: Option) -> bool:
        """Whether the comparison's rows hold it, and have appraised it."""
        return option.name in OWNERSHIPS and self.scenario.economics is not None

    def _preference(self, scheme: str) -> tuple[bool, ...]:
        traits = traits_of(load(self.scenario, {"coordination.scheme": self._schemes[scheme]}))
        return not traits.finds_optimum, traits.needs_all_data, not traits.holds_limits

    def _job(self, option: Option) -> Job:
        return _named_job(option.name, partial(self._scenario_of, option))

    def _trial_job(self, trial: Trial) -> Job:
        return _named_job(trial.folder, partial(self._scenario_of_trial, trial))

    def _scenario_of(self, option: Option) -> Scenario:
        if option == TODAY:
            return self.variants.today()
        if not option.sized:
            return self.variants.as_given(option, self._schemes[self.scheme(option)])
        capacity_kwh = self._capacities(self.best_trial(option))
        if option._replace(sized=False) in self.options and self.variants.is_given(
            option, capacity_kwh
        ):
            raise SkippedError("The scenario's own size is the best.")
        return self.variants.sized(option, self._schemes[self.scheme(option)], capacity_kwh)

    def _scenario_of_trial(self, trial: Trial) -> Scenario:
        capacity_kwh = self._capacities(trial)
        earlier = (t for t in self.trials if t.option == trial.option and t.number < trial.number)
        if not capacity_kwh.any() or any(
            (self._capacities(t) == capacity_kwh).all() for t in earlier
        ):
            raise SkippedError("These sizes have been tried.")
        return self.variants.trial(
            trial.option, self._schemes[self.scheme(trial.option)], capacity_kwh
        )

    def _capacities(self, trial: Trial) -> Floats:
        """Each building's capacity in a trial."""
        if trial.judged_by is None:
            return np.full(self._buildings, trial.size_kwh)
        bare = (SHARING if trial.judged_by.shares else NO_STORAGE).name
        tried = [t for t in self.trials if t.option == trial.judged_by and t.judged_by is None]
        tried = [t for t in tried if has_figures(self._further[t.folder])]
        if not tried or not has_figures(self._further[bare]):
            return np.zeros(self._buildings)
        names = [bare, *(t.folder for t in tried)]
        gains = np.array([self._gains_in(name)["net_gain_per_year"] for name in names])
        sizes_kwh = np.array([t.size_kwh for t in tried])
        return best_sizes_kwh(sizes_kwh, gains[1:] - gains[0], trial.share)

    def _gains_in(self, name: str) -> pd.DataFrame:
        if name not in self._gains:
            gains = self.statements.gains(self.result(self._further[name]))
            self._gains[name] = gains[["role", "storage_kwh", "net_gain_per_year"]]
        return self._gains[name]


def _named_job(name: str, scenario: Callable[[], Scenario]) -> Job:
    return Job({"name": name}, scenario, name)


def _mixes(scenario: Scenario, option: Option, first: int) -> Iterator[Trial]:
    """Buildings that do not affect each other need one run, with each one's best size.

    Under sharing, limits, services or a price that follows the load, a battery takes value from
    others, so less capacity is tried too. Under sharing, a building's gain in a trial includes
    what its neighbours' batteries did to it, so its gain alone gives further candidates.
    """
    if option.ownership != "private":
        return
    alone = Option("private", "private", sized=True)
    interact = has_limits(scenario) or scenario.tariff.price_slope or scenario.services
    judges = [alone, option] if option.shares else [alone]
    shares = THINNINGS if option.shares or interact else THINNINGS[:1]
    for number, (judge, share) in enumerate(((j, s) for j in judges for s in shares), first):
        yield Trial(option, number, None, judge, share)
