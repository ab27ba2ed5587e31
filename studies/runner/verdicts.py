"""A study's warnings, drawn from its rows."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import takewhile

from districtsim.studies.runner.jobs import FAILED, SKIPPED, UNCONVERGED, Row, has_figures

_VERDICTS = {FAILED: "failed", UNCONVERGED: "did not converge", SKIPPED: "were skipped"}
_FIGURE = re.compile(r"[-+−]?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?")
_MOST_KINDS, _MOST_NUMBERS = 30, 8


@dataclass
class _Warning:
    """A warning that runs give in the same words, though perhaps with other figures."""

    example: Row
    text: str
    count: int = 0
    numbers: list[int] = field(default_factory=list)
    varies: bool = False

    def add(self, row: Row, text: str) -> None:
        self.count += 1
        self.varies |= text != self.text
        if len(self.numbers) < _MOST_NUMBERS:
            self.numbers.append(row["run"])
        if row.get("rank") == 1 != self.example.get("rank"):
            self.example, self.text = row, text

    def told(self, finished: int) -> str:
        if self.count == finished and not self.varies:
            return self.text
        if self.count == 1:
            return f"In {_named(self.example)}: {self.text}"
        numbers = ", ".join(map(str, self.numbers)) + ", …" * (self.count > len(self.numbers))
        where = "every run" if self.count == finished else f"{self.count:,} runs ({numbers})"
        return f"In {where}, such as {_named(self.example)}: {self.text}"


def study_warnings(rows: Iterable[Row]) -> list[str]:
    """What a reader of the whole study must know. Each row has its own run's warnings in full."""
    counts: Counter[str] = Counter()
    first: dict[str, Row] = {}
    kinds: dict[tuple[str, int], _Warning] = {}
    untold = 0
    for row in rows:
        counts[row["status"]] += 1
        first.setdefault(row["status"], row)
        # One run may give the same words twice, as for two numbered buildings.
        seen: Counter[str] = Counter()
        has_untold = False
        for text in row["warnings"] if has_figures(row) else ():
            seen[words := wording(text)] += 1
            if (kind := (words, seen[words])) in kinds or len(kinds) < _MOST_KINDS:
                kinds.setdefault(kind, _Warning(row, text)).add(row, text)
            else:
                has_untold = True
        untold += has_untold
    runs = counts.total()
    found = [
        f"{counts[status]:,} of {runs:,} runs {what}. Run {one['run']}: {one['reason']}"
        for status, what in _VERDICTS.items()
        if (one := first.get(status))
    ]
    found += [kind.told(runs - counts[FAILED] - counts[SKIPPED]) for kind in kinds.values()]
    if untold:
        found.append(f"{untold:,} of {runs:,} runs have further warnings in runs.csv.")
    return found


def wording(warning: str) -> str:
    """A warning without its figures."""
    return _FIGURE.sub("#", warning)


def _named(row: Row) -> str:
    """A run's number, and what sets it apart."""
    if "feasible" in row:
        labels = [f"{row['capacity_kwh']:g} kWh", f"{row['power_kw']:g} kW"]
        labels = labels if row["capacity_kwh"] else ["no storage"]
    elif "ownership" in row:
        labels = [row["option" if "option" in row else "ownership"], row["scheme"]]
    else:
        varied = takewhile(lambda key: key != "status", row)
        labels = [f"{key}={row[key]}" for key in varied if key != "run" and "draw" not in row]
    return f"run {row['run']}" + f" ({', '.join(labels)})" * bool(labels)
