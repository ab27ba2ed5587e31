"""The opening of a comparison's page."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from districtsim.report import words
from districtsim.report.content import Headline, Opening
from districtsim.report.investment import study_appraisal
from districtsim.report.studies import choice
from districtsim.report.studies.troubles import study_troubles
from districtsim.report.words import counted, money
from districtsim.simulation.economics.money import HALF_CENT
from districtsim.simulation.results.result import Result
from districtsim.studies.best_run import (
    COST_WITH_CAPITAL,
    LIFETIME_COST,
    RUNNING_COST,
    near_ties,
    rank_comparison,
    rank_runs,
)
from districtsim.studies.sweep.risk import NPV

# For each cost that may decide: how the lead starts, and the label of the best choice.
_CLAIMS = {
    RUNNING_COST: ("the lowest running cost comes from", "Cheapest to run"),
    COST_WITH_CAPITAL: (
        "the lowest cost, counting the batteries' price, comes from",
        "Cheapest to buy and run",
    ),
    LIFETIME_COST: ("the lowest lifetime cost comes with", "Cheapest over its life"),
}


def ranked(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs from the best down; none if no run can be relied on."""
    if not (runs["status"] == "ok").any():
        return runs[:0]
    return runs.set_index("run", drop=False).rename_axis(None).loc[rank_comparison(runs)[0].index]


def opening(study: Result) -> Opening:
    """The best choice, and what its saving is made of."""
    summary, runs = study.summary, study.table("runs")
    if (rows := ranked(runs)).empty:
        troubles = list(study_troubles(runs, "combination"))
        return Opening("No combination gave a result that can be relied on.", troubles)
    (order, column), best, currency = rank_comparison(runs), rows.iloc[0], summary["currency"]
    claim, label = _CLAIMS[column]

    def named(run: int) -> str:
        return words.combination(str(rows.at[run, "ownership"]), str(rows.at[run, "scheme"]))

    lead = choice.lead(order, f"{claim} {named(best['run'])}", "combination")
    if not _storage_pays(best, column):
        lead += " But the batteries do not earn their price back."
    saving, *rest = _saving(best, rows.loc[near_ties(order)], summary)
    rest += choice.alternatives(order, named, lambda less: f"It costs {money(less, currency)} less")
    to_run = rank_runs(runs, runs[RUNNING_COST])
    if best["run"] not in [to_run.index[0], *near_ties(to_run)]:
        rest.append(f"Without the batteries' price, the cheapest is {named(to_run.index[0])}.")
    capital = study_appraisal(study, best["run"]) or _capital(best, column, currency)
    return Opening(
        lead,
        list(study_troubles(runs, "combination", runs["run"] == best["run"])),
        list(filter(None, [saving, " ".join(rest), capital])),
        list(_headlines(best, label, summary)),
    )


def _storage_pays(best: pd.Series, column: str) -> bool:
    """False only if the batteries are known to lose money. A joint bill needs none of them."""
    if column == COST_WITH_CAPITAL:
        return bool(best["saving.storage"] - best["capital.over_run"] > -HALF_CENT)
    return column == RUNNING_COST or bool(best[NPV] > -HALF_CENT)


def _saving(best: pd.Series, close: pd.DataFrame, summary: dict[str, Any]) -> Iterator[str]:
    currency, cost = summary["currency"], best["cost.adjusted"]
    span = words.duration(86400 * summary["days"])
    text = (
        f"Over {span} this choice costs {money(cost, currency)} to run, "
        f"against {money(summary['cost_alone'], currency)} if every building stood alone with "
        "no storage."
    )
    if best["saving.netting"] >= HALF_CENT:
        text += (
            f" The joint bill by itself saves {money(best['saving.netting'], currency)}, as "
            "neighbours use each other's power; that needs no battery, but rules that allow it."
        )
    yield text
    if len(close):
        alike = counted(len(close), "other combination costs", "other combinations cost")
        same = (close["ownership"] == best["ownership"]).all()
        yield f"{alike} practically the same{', with the same ownership' * bool(same)}."
    if worse := int(best["gain.members_worse_off"]):
        yield (
            f"{worse:,} of {counted(summary['buildings'], 'building')} would pay more than alone, "
            f"by up to {money(-best['gain.min'], currency)}."
        )


def _capital(best: pd.Series, column: str, currency: str) -> str:
    if column != COST_WITH_CAPITAL:
        return "The price of buying the batteries is not included."
    left = best["cost.alone"] - best[COST_WITH_CAPITAL]
    return (
        f"The batteries themselves save {money(best['saving.storage'], currency)}, and this "
        f"period's share of their price is {money(best['capital.over_run'], currency)}. With that, "
        f"this choice costs {money(abs(left), currency)} {'less' if left >= 0 else 'more'} than "
        "standing alone."
    )


def _headlines(best: pd.Series, label: str, summary: dict[str, Any]) -> Iterator[Headline]:
    currency, alone, saving = summary["currency"], summary["cost_alone"], best["saving.total"]
    control = f"Control: {words.scheme_name(best['scheme']).lower()}"
    yield Headline(label, words.OWNERSHIPS[best["ownership"]][0], control)
    share = f"{words.percent(abs(saving) / alone)} of the cost alone" if alone > HALF_CENT else ""
    yield Headline("Running cost saved", money(saving, currency), share, saving <= -HALF_CENT)
    worse, least = int(best["gain.members_worse_off"]), money(best["gain.min"], currency)
    losers = f"{worse:,} of {summary['buildings']:,}"
    yield Headline("Buildings worse off", losers, f"The least gain is {least}", worse > 0)
    if pd.notna(peak_kw := best["grid.peak_import_kw"]):
        note = "Limits are broken" * bool(best["grid.violation_steps"])
        yield Headline(
            "Highest draw from the grid", words.quantity(peak_kw, "kW"), note, bool(note)
        )
