"""Warnings about options that change nothing in the command that they are given to."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from pathlib import Path
from typing import Any

from districtsim.cli.terminal import show_warnings


def warning_of_unused_options(command: Callable[..., None]) -> Callable[..., None]:
    """The same command, which first names the options that it will not act on."""

    @wraps(command)
    def run(**options: Any) -> None:
        found = _unused(command.__name__, options)
        show_warnings(f"{option} has no effect, since {reason}." for option, reason in found)
        command(**options)

    return run


def _unused(command: str, options: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    workers, address = options.get("workers"), options.get("ray_address")
    if command == "event":
        for option, given in (("--workers", workers), ("--ray-address", address)):
            if given:
                yield option, "an event always runs in this process"
    elif workers == 0 and address:
        yield "--workers 0", "--ray-address sends the work to a cluster"
    if options.get("resume") and _is_fresh(options["out"]):
        yield (
            "--resume",
            f"{options['out']} holds no unfinished work",
        )

    settings, varied = (_keys(options.get(name)) for name in ("settings", "vary"))
    for option, counts in (("--set", settings), ("--vary", varied)):
        for key in (key for key, count in counts.items() if count > 1):
            yield f"An earlier {option} {key}", "a later one replaces it"
    for key in settings:
        table = key.partition(".")[0]
        if key in varied:
            yield f"--set {key}", "--vary replaces it in every run"
        elif "." in key and not _reads(command, key):
            yield f"--set {key}", f"it is for `districtsim {table}`"


def _reads(command: str, key: str) -> bool:
    table = key.partition(".")[0]
    commands = "event", "sweep", "size", "compare", "hosting", "remedies"
    if table not in commands or command in (table, "check"):
        return True
    # Any run may be asked for its baseline, and `size` may take its prices from a comparison's.
    return table == "compare" and (command == "size" or key == "compare.baseline_runs")


def _keys(pairs: list[str] | None) -> Counter[str]:
    return Counter(pair.partition("=")[0].strip() for pair in pairs or ())


def _is_fresh(out: Path) -> bool:
    """A folder of finished results is not, since `--resume` alone is refused there."""
    from districtsim.simulation.results.folder.names import SUMMARY, UNFINISHED

    return not any((out / name).exists() for name in (SUMMARY, UNFINISHED))
