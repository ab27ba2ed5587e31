"""Whether the storage pays for itself, in words: for a run, a comparison or a sweep."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from districtsim.report import words
from districtsim.report.content import Headline
from districtsim.report.words import counted, money, percent
from districtsim.simulation.results.result import Result
from districtsim.studies.sweep.risk import NPV

GAIN = "net gain in today's money"
_NO_FADE = "It assumes that the batteries keep their full capacity."


def appraised_runs(result: Result) -> pd.DataFrame:
    """The runs of a comparison or a sweep that have a net present value."""
    runs = result.table("runs") if result.summary["kind"] in ("compare", "sweep") else {}
    return pd.DataFrame(runs).dropna(subset=NPV) if NPV in runs else pd.DataFrame()


def investment_name(has_storage: object, has_pv: object) -> str:
    """What an appraisal is about, as it follows "the"."""
    if not has_pv:
        return "storage"
    return "investment in PV and storage" if has_storage else "PV"


def run_investment(summary: dict[str, Any]) -> str:
    """That name for a run; nothing if it appraises nothing."""
    found = summary.get("economics", {})
    sizes = found.get("owned_kwh"), found.get("pv_kw")
    return investment_name(*sizes) if any(sizes) else ""


def study_investment(runs: pd.DataFrame) -> str:
    """That name for some runs of a study."""
    sizes = runs.reindex(columns=["economics.owned_kwh", "economics.pv_kw"]).astype(float)
    return investment_name(*(sizes > 0).any())


def investment_lead(summary: dict[str, Any]) -> str:
    """The verdict on an appraised run with storage or new PV, in one sentence."""
    found = summary["economics"]
    amount = money(abs(found["npv"]), summary["currency"])
    verdict = f"pays for itself, with {amount} to spare"
    if found["npv"] < 0:
        verdict = f"does not pay for itself, and falls {amount} short"
    return f"Over {counted(found['years'], 'year')} the {run_investment(summary)} {verdict}."


def investment_headlines(result: Result) -> Iterator[Headline]:
    """A run's net present value."""
    if (found := result.summary.get("economics")) and run_investment(result.summary):
        years, value = found["payback_years"], money(found["npv"], result.summary["currency"])
        note = "It never earns its price back"
        if years is not None:
            note = f"Earned back in {counted(round(years, 1), 'year')}, without interest"
        yield Headline(words.sentence_case(GAIN), value, note, found["npv"] < 0)


def run_appraisal(summary: dict[str, Any]) -> str:
    """What an appraised run's page says after its lead."""
    found, currency = summary["economics"], summary["currency"]
    if not run_investment(summary):
        return f"With no storage, the lifetime cost is {money(found['npc'], currency)}."
    said = list(_pv_and_storage(found, currency))
    subject = "The storage" if found.get("pv_kw") else "It"
    said += _break_even(subject, found["break_even_cost_per_kwh"], currency)
    said += _financing(found, currency)
    if (years := found["payback_years"]) is not None:
        span = counted(round(years, 1), "year")
        said.insert(0, f"Without interest, it earns its price back in {span}.")
    if (losers := found["owners_with_loss"]) and found["npv"] >= 0:
        said.append(f"Even so, {counted(losers, 'owner loses', 'owners lose')} money on it.")
    if found["runs_per_year"] > 1:
        said.append("This scales a shorter run to a year.")
    if found["owned_kwh"] and "ageing" not in summary:
        said.append(_NO_FADE)
    return " ".join(said)


def _pv_and_storage(found: dict[str, Any], currency: str) -> Iterator[str]:
    """PV that pays must not hide storage that does not."""
    if not (found.get("pv_kw") and found["owned_kwh"]):
        return
    pv, storage = found["pv_npv"], found["storage_npv"]
    yield (
        f"The PV alone {'gains' if pv >= 0 else 'loses'} {money(abs(pv), currency)}, and adding "
        f"the storage {'gains' if storage >= 0 else 'loses'} {money(abs(storage), currency)}."
    )


def _financing(found: dict[str, Any], currency: str) -> Iterator[str]:
    if grant := found.get("grant"):
        capital = money(found["capital"], currency)
        yield f"This counts {money(grant, currency)} of grants, on a price of {capital}."
    if loan := found.get("loan"):
        payment, saving = found["loan_payment_per_year"], found["saving_per_year"]
        yield (
            f"A loan of {money(loan, currency)} takes {money(payment, currency)} a year, against a "
            f"saving of {money(saving, currency)}."
        )


def study_appraisal(study: Result, point: int) -> str:
    """Whether the storage pays with the choice that `rank_runs` made; nothing if not appraised."""
    if (runs := appraised_runs(study)).empty:
        return ""
    draws, currency = study.summary.get("draws") or 1, study.summary["currency"]
    if (chosen := runs[runs["run"] // draws == point]).empty:
        return ""
    if "risk" in study.tables:
        # The tables of statistics have a row for each point that has an appraisal, in order.
        said = list(_risk(study, (runs["run"] // draws)[lambda at: at < point].nunique()))
    else:
        sound = runs[runs["status"] == "ok"]
        said = [
            f"The {study_investment(runs)} pays in {(sound[NPV] > 0).sum():,} of "
            f"{counted(len(sound), 'run')}.",
            f"With this choice it has a {GAIN} of {money(chosen[NPV].iloc[0], currency)}.",
        ]
    if "economics.storage_npv" in chosen and chosen["economics.owned_kwh"].any():
        own = money(chosen["economics.storage_npv"].mean(), currency)
        said.append(f"The storage's part of that is {own}{' on average' * (draws > 1)}.")
    if (chosen["economics.runs_per_year"] > 1).any():
        said.append("This scales shorter runs to a year.")
    if chosen["economics.owned_kwh"].any() and not ages(chosen):
        said.append(_NO_FADE)
    return " ".join(said)


def ages(runs: pd.DataFrame) -> bool:
    """Whether a battery ages in any of these runs."""
    return "ageing.fade" in runs and bool(runs["ageing.fade"].notna().any())


def _risk(study: Result, at: int) -> Iterator[str]:
    keys, currency = list(study.summary["grid"]), study.summary["currency"]
    npv = study.table("statistics").query("figure == @NPV").iloc[at]
    risk = study.table("risk").iloc[at]
    median, low, high = (money(npv[key], currency) for key in ("median", "p05", "p95"))
    yield (
        f"{'With this choice, the' if keys else 'The'} {GAIN} has a "
        f"median of {median}, and lies between {low} and {high} in nine draws of ten."
    )
    chance, least, most = (percent(risk[f"chance_of_loss{end}"]) for end in ("", "_low", "_high"))
    draws = counted(risk["draws"], "draw")
    yield f"The chance of a loss is {chance} (from {least} to {most}, after {draws})."
    yield from _break_even("The median draw", risk["break_even_cost_per_kwh"], currency)
    if failed := study.summary["runs"]["failed"]:
        lost = counted(failed, "failed run is", "failed runs are")
        yield f"{lost} left out, which may bias this."


def _break_even(subject: str, price: float | None, currency: str) -> Iterator[str]:
    if price is None or pd.isna(price):
        return
    if price <= 0:
        yield f"{subject} would not break even with free cells."
    else:
        yield f"{subject} breaks even with cells at {money(price, currency)}/kWh."
