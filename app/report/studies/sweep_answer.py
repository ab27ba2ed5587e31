"""The opening of a sweep's page."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from districtsim.report import words
from districtsim.report.content import Headline, Opening
from districtsim.report.investment import GAIN, study_appraisal, study_investment
from districtsim.report.studies import choice
from districtsim.report.studies.sweep_points import Points
from districtsim.report.studies.troubles import study_troubles
from districtsim.report.words import counted, money
from districtsim.simulation.economics.money import HALF_CENT
from districtsim.simulation.results.result import Result
from districtsim.studies.best_run import LIFETIME_COST, near_ties, peers, rank_runs
from districtsim.studies.sweep.risk import NPV

_CAPITAL = "The price of buying equipment is not included"
# Tables of what a district cannot choose, so that its lowest cost among them is no advice.
_CIRCUMSTANCES = "economics", "tariff", "time", "weather", "seed"


def opening(study: Result) -> Opening:
    """The best setting that holds the limits, or else how sure the result is."""
    summary, points = study.summary, Points(study)
    if not summary["runs"]["ok"]:
        troubles = list(study_troubles(points.all_runs, "run"))
        return Opening("No run gave a result that can be relied on.", troubles)
    order, is_appraised = points.ranked()
    order = order.join(points.spread("cost.adjusted"))
    chosen = points.all_runs["run"] // max(points.draws, 1) == order.index[0]
    troubles = list(study_troubles(points.all_runs, "run", chosen))
    if is_appraised:
        lead, said = _investment(points, order), [study_appraisal(study, order.index[0])]
        if close := len(near_ties(order)):
            said[0] += (
                f" {counted(close, 'other setting does', 'other settings do')} practically as well."
            )
        said += _cheaper_district(points, order.index[0])
    else:
        lead, said = _running_cost(points, order, _span(summary))
    better = "The net gain is {} higher" if is_appraised else "It costs {} less"
    if others := " ".join(
        choice.alternatives(
            order,
            lambda point: words.listed(points.setting(point, points.keys)),
            lambda amount: better.format(money(amount, points.currency)),
        )
    ):
        said.insert(1, others)
    if drawn := [words.key_words(key, points.currency)[0] for key in summary["distributions"]]:
        said.append(f"Drawn at random: {words.listed(drawn)}.")
    return Opening(lead, troubles, said, list(_headlines(points, order, is_appraised)))


def _investment(points: Points, order: pd.DataFrame) -> str:
    name = study_investment(points.runs)
    if not points.keys:
        values = points.runs[NPV].dropna()
        draws = counted(len(values), "draw")
        return f"The {name} pays for itself in {(values > 0).sum():,} of {draws}."
    setting = words.listed(points.setting(order.index[0], points.keys))
    mean = " on average" * (points.draws > 1)
    verdict = "pays best" if order["cost"].iloc[0] <= 0 else "does not pay, and loses least"
    claim = f"the {name} {verdict}{mean} with {setting}"
    if name != "PV" and not points.spread("economics.owned_kwh").at[order.index[0], "mean"]:
        claim = f"it is best{mean} to have no storage, as with {setting}"
    return choice.lead(order, claim, "setting")


def _cheaper_district(points: Points, best: int) -> Iterator[str]:
    """Storage is worth most where the rest is run worst, so its value alone may mislead."""
    if any(key.split(".")[0] in _CIRCUMSTANCES for key in points.keys):
        return
    runs = points.all_runs
    order = rank_runs(runs, runs[LIFETIME_COST], max(points.draws, 1))
    if best not in [order.index[0], *near_ties(order)]:
        setting = words.listed(points.setting(order.index[0], points.keys))
        less = money(order["cost"][best] - order["cost"].iloc[0], points.currency)
        yield (
            "These settings also change the bills without storage. The district's whole lifetime "
            f"cost is {less} lower with {setting}."
        )


def _running_cost(points: Points, order: pd.DataFrame, span: str) -> tuple[str, list[str]]:
    best, currency = order.iloc[0], points.currency
    likely = f"between {money(best['low'], currency)} and {money(best['high'], currency)}"
    cost = f"{money(best['mean'], currency)}{span}{' on average' * (points.draws > 1)}"
    if not points.keys:
        lead = f"In nine draws out of ten, the district's cost{span} lies {likely}."
        return lead, [f"It costs {cost}. {_CAPITAL}."]
    said = [f"This choice costs {cost}."]
    if points.draws > 1:
        said.append(f"In nine draws out of ten it lies {likely}.")
    said += _others(order, currency)
    return _choice(points, order), [" ".join(said), f"{_CAPITAL}, which favours larger sizes."]


def _span(summary: dict[str, Any]) -> str:
    is_varied = "time.days" in summary["grid"] | summary["distributions"]
    return "" if is_varied else f" over {words.duration(86400 * summary['days'])}"


def _choice(points: Points, order: pd.DataFrame) -> str:
    alike = len(peers(order)) == len(order) > 1
    if alike and order["mean"].max() - order["mean"].min() < HALF_CENT:
        return "The settings tried make no difference to the running cost."
    setting = words.listed(points.setting(order.index[0], points.keys))
    return choice.lead(order, f"the lowest running cost comes with {setting}", "setting")


def _others(order: pd.DataFrame, currency: str) -> Iterator[str]:
    means = order["mean"]
    if len(order) == 1 or means.max() - means.min() < HALF_CENT:
        return
    text = (
        f"The {len(order):,} settings range from {money(means.min(), currency)} to "
        f"{money(means.max(), currency)}."
    )
    if close := len(near_ties(order)):
        text += f" {counted(close, 'other costs', 'others cost')} practically the same as this one."
    yield text


def _headlines(points: Points, order: pd.DataFrame, is_appraised: bool) -> Iterator[Headline]:
    currency, total, point = points.currency, len(points.all_runs), order.index[0]
    mean = "On average" * (points.draws > 1)
    if is_appraised:
        value = -order["cost"].iloc[0]
        yield Headline(words.sentence_case(GAIN), money(value, currency), mean, value < 0)
    label = "Running cost of this choice" if points.keys else "Running cost"
    yield Headline(label, money(order["mean"].iloc[0], currency), mean)
    if points.runs["energy.storage_capacity_kwh"].any():
        saving = points.spread("saving").at[point, "mean"]
        yield Headline(points.saving_label, money(saving, currency), mean, saving <= -HALF_CENT)
    if pd.notna(peak_kw := points.spread("grid.peak_import_kw").at[point, "mean"]):
        note = "Limits are broken" if order["breaks"].iloc[0] else mean
        peak = words.quantity(peak_kw, "kW")
        yield Headline("Highest draw from the grid", peak, note, bool(order["breaks"].iloc[0]))
    sound = int((points.runs["status"] == "ok").sum())
    each = f"{counted(points.draws, 'draw')} of each setting" if points.draws else ""
    yield Headline("Reliable runs", f"{sound:,} of {total:,}", each, sound < total)
