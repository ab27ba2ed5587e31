"""`districtsim inspect`: how a data file is read."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from districtsim.scenarios.errors import InputError

_LABEL_WIDTH = 14


def inspect(
    file: Annotated[str, typer.Argument(help="A table of measurements, or a feeder.")],
    column: Annotated[str | None, typer.Option(help="The heading of the values.")] = None,
    unit: Annotated[str | None, typer.Option(help="Such as kW, kWh or EUR/MWh.")] = None,
    timezone: Annotated[
        str | None, typer.Option(help="The zone of the stamps, such as Europe/Berlin.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Any other key of a series."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show how a data file is read, and the line to paste into a scenario."""
    keys = {"file": file, "column": column, "unit": unit, "timezone": timezone}
    description = _describe_series(keys, settings or [])
    if as_json:
        print(json.dumps(description, indent=2))
        return
    for label, text in _series_lines(description):
        _print(f"{label:<{_LABEL_WIDTH}}{text}")
    for warning in description["warnings"]:
        _print(f"Warning: {warning}")
    _print("")
    _print(description["paste"])


def _print(line: str) -> None:
    """Print a file's text as it is, but for what would steer the terminal or not fit it."""
    shown = "".join(c if c.isprintable() else f"\\u{ord(c):04x}" for c in line)
    encoding = sys.stdout.encoding or "utf-8"
    print(shown.encode(encoding, "backslashreplace").decode(encoding))


def _describe_series(keys: dict[str, Any], settings: list[str]) -> dict[str, Any]:
    from pydantic import ValidationError

    from districtsim.scenarios.messages import explain
    from districtsim.scenarios.overrides import parse_settings, with_setting
    from districtsim.scenarios.reading.describe import describe_series
    from districtsim.scenarios.reading.source import SeriesSource

    file = keys["file"]
    for key, value in parse_settings(settings).items():
        keys = with_setting(keys, key, value, file)
    try:
        source = SeriesSource.model_validate(keys)
    except ValidationError as failure:
        raise InputError(f"{file}: {explain(failure)}") from None
    return describe_series(source, Path())


def _series_lines(found: dict[str, Any]) -> list[tuple[str, str]]:
    unit = found["unit"] or ""
    lines = [(label.capitalize(), text) for label, text in found["detected"].items()]
    lines += [("Column", found["column"]), ("Unit", unit or "unknown")]
    if others := found["other_columns"]:
        more = f" and {len(others) - 12:,} more" if len(others) > 12 else ""
        lines.append(("Other columns", ", ".join(others[:12]) + more))
    if found["start"]:
        lines.append(("Span", f"{found['start']} to {found['end']}"))
    lines += [
        ("Step", found["step"] or "none: each row is a stay with its own start and end"),
        ("Values", f"{found['values']:,}"),
        ("Mean", f"{found['mean']:,.7g} {unit}"),
        ("Lowest", f"{found['min']:,.7g} {unit} at {found['min_at']}"),
        ("Highest", f"{found['max']:,.7g} {unit} at {found['max_at']}"),
    ]
    for label, key, in_unit in (
        ("Total", "total_kwh", "kWh"),
        ("Total", "total_kwh_per_m2", "kWh/m2"),
        ("Peak", "peak_kw", "kW"),
    ):
        if key in found:
            lines.append((label, f"{found[key]:,.3f} {in_unit}"))
    lines.append(("Gaps", f"{found['gap_count']:,}" if found["gaps"] else "none"))
    return lines + [("", f"{gap['start']} to {gap['end']}") for gap in found["gaps"]]
