"""Where `[compare]` and `[economics]` price the same storage differently."""

from collections.abc import Iterator

from districtsim.scenarios.schema.economics import Economics
from districtsim.scenarios.schema.studies import Compare
from districtsim.simulation.economics.money import HALF_CENT, annuity, real_rate
from districtsim.studies.runner.jobs import Row


def conflicting_terms(
    settings: Compare, terms: Economics | None, rows: list[Row], currency: str
) -> Iterator[str]:
    """A warning with both answers for each conflict. `rows` have figures, and the best is first."""
    priced = [row for row in rows if "capital.total" in row]
    if terms is None or not priced:
        return
    prices = {
        row["ownership"]: getattr(settings.capital_cost_per_kwh, row["ownership"]) for row in priced
    }
    for row in priced:
        if (price := prices[row["ownership"]]) != terms.capital_cost_per_kwh:
            yield _two_prices(row, price, terms, currency)
            break
    if terms.pv or terms.grant or terms.loan:
        yield (
            "cost.with_capital counts the cells alone, on the terms of [compare], with no PV, "
            "grant or loan. The verdict and the economics.* columns count all that [economics] has."
        )
        return
    row = priced[0]
    owning = sum(row[f"economics.{key}"] for key in ("capital", "replacements", "upkeep"))
    per_year = (owning - row["economics.salvage"]) * annuity(real_rate(terms), terms.years)
    if abs(per_year - row["capital.per_year"]) > HALF_CENT:
        yield (
            f"Owning the {row['ownership']} storage costs {per_year:,.0f} {currency} a year by "
            f"[economics], as in `run` and `size`: {100 * real_rate(terms):.3g} % real interest, "
            f"cells that last {row['economics.life_years']:.3g} years, and any converter, "
            f"installation and upkeep. The verdict goes by that. cost.with_capital counts "
            f"{row['capital.per_year']:,.0f} a year instead, for the cells alone at "
            f"compare.discount_rate = {settings.discount_rate:g} over compare.lifetime_years = "
            f"{settings.lifetime_years:g}. Set those two to match, or leave out "
            "compare.capital_cost_per_kwh."
        )


def _two_prices(row: Row, price: float, terms: Economics, currency: str) -> str:
    npv, usual = row.get("economics.storage_npv", row["economics.npv"]), terms.capital_cost_per_kwh
    even, other = row["economics.break_even_cost_per_kwh"], ""
    if even is not None and even != price and terms.grant is None:
        # The value is linear in the price, and zero where it breaks even.
        other = f", at which it is {npv * (even - usual) / (even - price):z,.0f}"
    return (
        f"The {row['ownership']} storage under {row['scheme']} has a net present value of "
        f"{npv:z,.0f} {currency} at the {price:g} per kWh of compare.capital_cost_per_kwh. `run` "
        f"and `size` take the {usual:g} of economics.capital_cost_per_kwh{other}. Leave out the "
        "first key to use one price throughout."
    )
