"""A comparison's options, in the words of its pages."""

from functools import cached_property
from typing import Any

import pandas as pd

from districtsim.coordination.schemes.registry import traits_by_name
from districtsim.report import words
from districtsim.simulation.results.result import Result
from districtsim.studies.compare.statements import HOUSEHOLD
from districtsim.studies.compare.verdict import GAIN

OptionRow = dict[str, Any]

# Each option's label, and how a sentence refers to it. Its size goes into the braces.
_OPTIONS = {
    "today": ("Today", "no change"),
    "no_storage": ("Control only", "control of the devices alone"),
    "sharing": ("Sharing only", "sharing only"),
    "private": ("Private batteries", "private {}batteries"),
    "private_sharing": ("Private batteries with sharing", "private {}batteries and sharing"),
    "pooled": ("Pooled battery", "a shared {}battery on a joint bill"),
    "sliced": ("Battery in slices", "a shared {}battery in fixed slices"),
    "market": ("Rented battery", "a rented {}battery"),
    "community": ("Community battery", "the community's {}battery"),
}
_WITH_NEW_PV = {
    "no_storage": ("PV only", "the PV alone"),
    "sharing": ("PV with sharing", "sharing"),
}
_NEED_RULES = "sharing", "private_sharing", "pooled", "community"
FLAWS = {
    "limits": "breaks the grid's limits",
    "unconverged": "did not settle (converge)",
    "needs": "leaves cars, rooms or tanks shorter",
    "operator_loses": "loses its operator money",
    "no_price": "has no price",
    "failed": "failed",
}


class Options:
    """`rows` are those of `options.csv`, with the greatest net gain first and None for a blank."""

    def __init__(self, study: Result) -> None:
        self.study, self.verdict = study, study.summary["verdict"]
        self.currency, self.households = study.summary["currency"], study.summary["buildings"]
        table = study.table("options").sort_values(GAIN, ascending=False, kind="stable")
        self.rows: list[OptionRow] = (
            table.astype(object).where(table.notna(), None).to_dict("records")
        )
        self.by_name = {row["option"]: row for row in self.rows}
        self.valued = [row for row in self.rows if row[GAIN] is not None]
        self.best = self.by_name.get(self.verdict["option"])
        self.buys_pv = any(row["pv_kw"] for row in self.rows)

    @cached_property
    def statements(self) -> pd.DataFrame:
        """The households' rows of `statements.csv`."""
        table = self.study.table("statements")
        return table[table["role"] == HOUSEHOLD]

    def label(self, name: str) -> str:
        """An option as the head of a row."""
        base = name.removesuffix("_sized")
        return self._words(base)[0] + ", best size" * (base != name)

    def phrase(self, row: OptionRow) -> str:
        """An option as it follows "with"."""
        base = row["option"].removesuffix("_sized")
        size, owners = "", ""
        if row["storage_kwh"] and not base.startswith("private"):
            size = f"{words.quantity(row['storage_kwh'], 'kWh')} "
        elif row["storage_kwh"]:
            ends = dict.fromkeys(words.number(row[key]) for key in ("least_kwh", "most_kwh"))
            size = f"{' to '.join(ends)}\u00a0kWh "
            some = row["owners"] < self.households
            owners = f" in {words.counted(row['owners'], 'home')}" * some
        text = self._words(base)[1].format(size).replace("batteries", f"batteries{owners}")
        has_pv_too = self.buys_pv and base not in ("today", "no_storage")
        return "the PV and " * has_pv_too + text

    def remark(self, row: OptionRow) -> str:
        """Whether an option is recommended, or why it cannot be."""
        if row["option"] == self.verdict["option"]:
            return "recommended"
        if row["option"] in self.verdict["too_close_to_call"]:
            return "too close to call"
        if row["status"] == "skipped":
            return str(row["reason"][0].lower() + row["reason"][1:].removesuffix("."))
        return FLAWS.get(row["ruled_out"], "")

    def money(self, amount: float) -> str:
        """An amount with its currency."""
        return words.money(amount, self.currency)

    def caveats(self) -> list[str]:
        """What every figure rests on, and a household must know before it acts."""
        found = []
        if self.verdict["runs_per_year"] > 1:
            span = words.duration(86400 * self.study.summary["days"])
            found.append(
                f"The yearly figures are scaled up from {span}, as if all seasons were alike. Run "
                "a whole year before you invest."
            )
        steered = (r for r in self.rows if r["storage_kwh"] or r["option"] == "no_storage")
        plans = any(traits_by_name(row["scheme"]).plans for row in steered)
        if plans and self.verdict["perfect_forecasts"]:
            found.append(
                "Whatever is planned rests on perfect forecasts, so batteries and other devices "
                "will save less in practice."
            )
        if self.best and self.best["option"].removesuffix("_sized") in _NEED_RULES:
            fee, terms = self.verdict["sharing_fee_per_kwh"], "on the scenario's terms"
            if fee is not None:
                terms = f"for a fee of {fee:g}\u00a0{self.currency} per kWh"
                terms = terms if fee else "with no sharing fee, which may flatter it greatly"
            found.append(
                f"The recommended option needs rules that allow sharing {terms}. The cost of "
                "setting up and running a community is not counted."
            )
        return found

    def _words(self, base: str) -> tuple[str, str]:
        return (_OPTIONS | _WITH_NEW_PV if self.buys_pv else _OPTIONS)[base]


def cell(amount: float | None, places: int = 2) -> str:
    """A figure in a table."""
    return "" if amount is None or pd.isna(amount) else f"{amount:z,.{places}f}".replace("-", "−")
