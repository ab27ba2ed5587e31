"""The sections on the options: what each gains, who loses, and the sizes that were tried."""

import plotly.graph_objects as go

from districtsim.report import words
from districtsim.report.charts.style import BLUE, COLOURS, GREEN, INK, ORANGE, PURPLE, chart
from districtsim.report.content import PageSection, PageTable
from districtsim.report.studies import compare_figures
from districtsim.report.studies.verdict.options import OptionRow, Options, cell
from districtsim.simulation.results.result import Result
from districtsim.studies.compare.verdict import GAIN

_MOST_HOUSEHOLDS, _MOST_NAMED = 60, 10


def sections(study: Result) -> list[PageSection]:
    """The options, and then the rows that they were chosen from."""
    options = Options(study)
    verdict, currency = options.verdict, options.currency
    text = (
        f"Amounts are in {currency} of today. The saving is on today's bills. The cost of capital "
        f"spreads buying, keeping and replacing the equipment over "
        f"{words.counted(verdict['years'], 'year')}, at {100 * verdict['real_discount_rate']:.3g} "
        "% real interest. The net gain is the first less the second, and also counts any ageing "
        "and trend in prices. "
    )
    text += "Every option but today's includes the new PV. " * options.buys_pv
    text += " ".join(verdict["notes"])
    dots = {"household_gains": _each_household(options)}
    return [
        PageSection("The options", {"options": _gains(options)}, text, [_table(options)]),
        PageSection(
            "Who gains and who loses", dots, tables=list(filter(_has_rows, [_who(options)]))
        ),
        _sizes(options),
        *compare_figures.sections(study, names_the_best=False),
    ]


def _has_rows(table: PageTable) -> bool:
    return bool(table.rows)


def _axis_label(options: Options, row: OptionRow) -> str:
    label, remark = options.label(row["option"]), options.remark(row)
    return f"<b>{label}</b>" + f"<br>{remark}" * bool(remark)


def _gains(options: Options) -> go.Figure:
    reading = "Savings point to the right and costs to the left. The diamond is what is left."
    unit, rows = f"{options.currency} a year", options.valued
    figure = chart("What the households gain with each option", f"Gain ({unit})", "", reading)
    saving, capital = ([r[k] for r in rows] for k in ("saving_per_year", "capital_per_year"))
    later = [r[GAIN] - r["saving_per_year"] + r["capital_per_year"] for r in rows]
    for amounts, name, colour in (
        (saving, "Lower bills", BLUE),
        ([-amount for amount in capital], "Cost of capital", ORANGE),
        (later, "Ageing and price trends", PURPLE),
    ):
        if max(map(abs, amounts)) >= words.HALF_CENT:
            figure.add_bar(x=amounts, name=name, orientation="h", marker_color=colour)
    marks = [(GAIN, "The households' net gain", INK, "diamond")]
    if any(row[f"operator_{GAIN}"] is not None for row in rows):
        marks.append((f"operator_{GAIN}", "The operator's net gain", GREEN, "circle-open"))
    for key, name, colour, symbol in marks:
        marker = {"color": colour, "symbol": symbol, "size": 12}
        figure.add_scatter(x=[row[key] for row in rows], name=name, mode="markers", marker=marker)
    figure.update_traces(y=[_axis_label(options, row) for row in rows], xhoverformat=",.2f")
    figure.layout.update(barmode="relative", showlegend=True, height=120 + 44 * len(rows))
    return figure.update_yaxes(autorange="reversed", showgrid=False)


def _table(options: Options) -> PageTable:
    columns = {
        GAIN: ("Households' net gain a year", 2),
        "losers": ("Losers", 0),
        "saving_per_year": ("Saving a year", 0),
        "capital_per_year": ("Capital a year", 0),
        "investment": ("To invest", 0),
        "grant": ("Grants", 0),
        "storage_kwh": ("Storage (kWh)", 1),
        f"operator_{GAIN}": ("Operator's net gain a year", 0),
    }
    used = [k for k in columns if k in (GAIN, "losers") or any(row[k] for row in options.rows)]
    rows = [
        [
            options.label(row["option"]),
            *(cell(row[key], columns[key][1]) for key in used),
            words.scheme_name(row["scheme"]) * bool(row["storage_kwh"]),
            options.remark(row),
        ]
        for row in options.rows
    ]
    headings = ["Option", *(columns[key][0] for key in used), "Control", ""]
    return PageTable(
        "The options side by side",
        headings,
        rows,
        [False, *[True] * len(used), False, False],
    )


def _each_household(options: Options) -> go.Figure:
    rows = [row for row in options.valued if row["option"] != "today"] or options.valued
    table = options.statements.rename(columns={GAIN: "gain"}).assign(role="member")
    return compare_figures.gain_dots(
        "What each household gains after capital",
        f"Net gain ({options.currency} a year)",
        "Each dot is a household, against its bill today. Left of zero, it loses.",
        {_axis_label(options, row): table[table["option"] == row["option"]] for row in rows},
    )


def _who(options: Options) -> PageTable:
    rows, table = [], options.statements
    for row in (row for row in options.valued if row["losers"]):
        losers = table[table["option"] == row["option"]].nsmallest(int(row["losers"]), GAIN)
        named = [
            f"{name} ({cell(-gain)})" for name, gain in losers[["agent", GAIN]][:_MOST_NAMED].values
        ]
        named += [f"{len(losers) - len(named):,} more"] * (len(losers) > len(named))
        rows.append([options.label(row["option"]), f"{len(losers):,}", words.listed(named)])
    headings = ["Option", "Households", f"Who, with the loss in {options.currency} a year"]
    return PageTable("Who loses", headings, rows, [False, True, False])


def _sizes(options: Options) -> PageSection:
    if "trials" not in options.study.tables:
        return PageSection("Sizes", {})
    reading = (
        "A line has the same size for every household. A single dot has each one's own size. "
        "Sizes that break the limits or did not settle are left out."
    )
    unit, trials = f"{options.currency} a year", options.study.table("trials")
    figure = chart("What each size gains", "Storage in all (kWh)", f"Net gain ({unit})", reading)
    sound = trials[(trials["status"] == "ok") & (trials["violation_steps"] == 0)]
    for colour, (name, rows) in zip(COLOURS, sound.groupby("option", sort=False), strict=False):
        label, is_mixed = options.label(name.removesuffix("_sized")), rows["size_kwh"].isna()
        gain = rows[GAIN]
        if name == "market_sized":
            gain, label = rows[f"operator_{GAIN}"], f"{label}, for its operator"
        for chosen, mode in ((~is_mixed, "lines+markers"), (is_mixed, "markers")):
            marker = {"color": colour, "size": 9 if mode == "markers" else 5}
            figure.add_scatter(
                x=rows["storage_kwh"][chosen],
                y=gain[chosen],
                name=label,
                mode=mode,
                marker=marker,
                legendgroup=name,
                showlegend=mode != "markers",
            )
    figure.update_layout(height=440).update_xaxes(type="log", dtick="D2")
    gains = sound[[GAIN, f"operator_{GAIN}"]].stack()
    if (most := gains.max()) > 0 and gains.min() < -most:
        # The largest sizes' losses would flatten the part that decides.
        figure.update_yaxes(range=[-most, 1.15 * most])
    tables = list(filter(_has_rows, [_home_by_home(options)]))
    return PageSection("Sizes", {"sizes": figure}, tables=tables)


def _home_by_home(options: Options) -> PageTable:
    names = [n for n in ("private_sized", "private_sharing_sized") if n in options.by_name]
    table = options.statements[options.statements["option"].isin(names)]
    groups = {name: rows.set_index("agent") for name, rows in table.groupby("option", sort=False)}
    homes, headings = table["agent"].unique(), ["Household"]
    rows = [[name] for name in homes[:_MOST_HOUSEHOLDS]]
    for name, found in groups.items():
        headings += [f"{options.label(name.removesuffix('_sized'))}: kWh", "Net gain a year"]
        for row in rows:
            kwh, gain = found.loc[row[0], ["storage_kwh", GAIN]]
            row += [words.number(kwh) if kwh else "none", cell(gain)]
    is_number = [False] + [True] * (len(headings) - 1)
    return PageTable("Each household's battery", headings, rows, is_number, len(homes) - len(rows))
