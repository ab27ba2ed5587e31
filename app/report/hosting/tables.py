"""The table of capacities, which the page and the terminal share."""

from districtsim.report import words
from districtsim.report.content import PageTable
from districtsim.report.hosting import wording
from districtsim.simulation.results.result import Result


def capacity_table(study: Result, scheme: str, most: int) -> PageTable:
    """The whole grid and then the tightest transformers, under one scheme."""
    district, areas = study.summary["district"][scheme], wording.areas_of(study, scheme)
    shown = [district, *areas[:most]]
    losses = [key for key in wording.LOSSES if any(row[key] for row in shown)]
    headings = ["Area", "Buildings", "Safe (%)", "Median (%)", "Lucky (%)", "Safe (number)"]
    headings += ["Safe (kW)", *(wording.LOSSES[key] for key in losses), "What binds"]
    rows = [
        [
            words.sentence_case(wording.area_name(row)),
            f"{row['buildings']:,}",
            *(f"{100 * row[f'share_p{level}']:.0f}" for level in (5, 50, 95)),
            f"{row['count_p5']:,}",
            f"{row['kw_p5']:,.0f}",
            *(f"{row[key] * (100 if key == 'curtailed_share' else 1):,.1f}" for key in losses),
            _remark(row),
        ]
        for row in shown
    ]
    title = (
        f"Buildings that can have {wording.NOUNS[study.summary['of']]} under "
        f"{words.scheme_phrase(scheme)}: the 5th (safe), 50th and 95th (lucky) percentile of "
        f"{words.counted(district['placements'], 'placement')}"
    )
    is_number = [False, *[True] * (len(headings) - 2), False]
    return PageTable(title, headings, rows, is_number, len(areas) - len(shown) + 1)


def _remark(row: wording.Row) -> str:
    doubt = f"; {row['unconverged_placements']} not converged" * bool(row["unconverged_placements"])
    if row["outcome"] == "beyond_limits":
        return f"Broken with no uptake: {wording.broken_limit(row)}{doubt}"
    if row["outcome"] == "all_fits":
        return f"Nothing: all fits{doubt}"
    return words.sentence_case(wording.limit_name(row).removeprefix("the ")) + doubt
