"""Which files of a folder districtsim wrote.

The manifest is part of `summary.json`, so that the two cannot disagree. `files` names the entries
of the folder, and `subfolders` the entries of those that are folders. A study's kept run has a
summary, and so a manifest, of its own.
"""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from districtsim.core.errors import InputError
from districtsim.scenarios.schema.scenario import FORMAT
from districtsim.simulation.results.folder.names import (
    INPUTS,
    KEPT_RUNS,
    PAGES,
    SCENARIO,
    SUMMARY,
    UNFINISHED,
    is_part,
    is_saved_input,
)

# A page is written after the summary, or much later, so it is known by its footer.
_PAGE_FOOTER = b'<footer class="aside">Simulated with districtsim '
_MOST_PAGE_BYTES = 200 * 2**20


def read_summary(folder: Path) -> dict[str, Any]:
    """The summary of a finished folder."""
    path = folder / SUMMARY
    try:
        if not path.is_file():
            raise InputError(_why_no_summary(folder))
        summary: dict[str, Any] = json.loads(path.read_bytes())
        newer, _ = summary["format"] > FORMAT, summary["versions"]["districtsim"]
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged, or not districtsim's; use another folder.") from None
    if newer:
        raise InputError(f"{path} has format {summary['format']}; install a newer districtsim.")
    return summary


def _why_no_summary(folder: Path) -> str:
    if (folder / UNFINISHED).is_dir():
        return (
            f"{folder} did not finish. Wait for its command if that is still running, or else "
            "repeat it with --resume (for an event, --overwrite)."
        )
    state = "is a file" if folder.exists() else "does not exist"
    state = f"has no {SUMMARY}" if folder.is_dir() else state
    return f"{folder} {state}; name the folder of a finished run."


def summary_text(summary: dict[str, Any], entries: Iterable[Path]) -> str:
    """The content of `summary.json`, with a manifest of these entries of its folder."""
    listed = [path for path in entries if path.name != SUMMARY]
    listed.sort(key=lambda path: path.name)
    whole = {key: entry for key, entry in summary.items() if key != "subfolders"}
    whole["files"] = [path.name for path in listed]
    if inner := {p.name: sorted(c.name for c in p.iterdir()) for p in listed if p.is_dir()}:
        whole["subfolders"] = inner
    return json.dumps(whole, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def is_plain_file(path: Path) -> bool:
    """Whether it is a file and no link. districtsim writes no links, so each is the user's."""
    return not path.is_symlink() and path.is_file()


def is_plain_folder(path: Path) -> bool:
    """Whether it is a folder and no link."""
    return not path.is_symlink() and path.is_dir()


def is_our_page(path: Path) -> bool:
    """Whether this is a report that districtsim wrote."""
    if not is_plain_file(path):
        return False
    with path.open("rb") as file:
        return _PAGE_FOOTER in file.read(_MOST_PAGE_BYTES)


def owned_files(folder: Path, summary: dict[str, Any]) -> set[str]:
    """The files that the summary accounts for, as paths from the folder.

    Only what is found in the folder is held against the manifest, so no name in that leads out.
    """
    return {path.relative_to(folder).as_posix() for path in _owned(folder, summary)}


def _owned(folder: Path, summary: dict[str, Any]) -> Iterator[Path]:
    listed = {SUMMARY, *_names(summary.get("files"))}
    for path in folder.iterdir():
        if path.name in PAGES:
            if is_our_page(path):
                yield path
        elif path.name in listed or re.fullmatch(
            r"(report|statements)\.html\.\d+\.part", path.name
        ):
            if is_plain_file(path):
                yield path
            elif is_plain_folder(path):
                yield from _owned_inside(path, summary)


def _owned_inside(subfolder: Path, summary: dict[str, Any]) -> Iterator[Path]:
    manifest = summary.get("subfolders")
    if isinstance(manifest, dict):
        listed = _names(manifest.get(subfolder.name))
    else:
        listed = _inferred(subfolder, summary)
    for path in subfolder.iterdir():
        if path.name in listed and is_plain_file(path) and subfolder.name != KEPT_RUNS:
            yield path
        elif path.name in listed and is_plain_folder(path):
            with suppress(InputError):
                yield from _owned(path, read_summary(path))


def _inferred(subfolder: Path, summary: dict[str, Any]) -> set[str]:
    """The entries of a subfolder, for results of version 0.1.0, whose summary may not list them."""
    found = [path.name for path in subfolder.iterdir()]
    if subfolder.name == KEPT_RUNS:
        return _kept_runs(summary)
    if subfolder.name == INPUTS:
        saved = subfolder.with_name(SCENARIO)
        text = saved.read_text(encoding="utf-8", errors="replace") if saved.is_file() else ""
        return {name for name in found if is_saved_input(name) and f'"{INPUTS}/{name}' in text}
    return {name for name in found if is_part(subfolder.name, name)}


def _kept_runs(summary: dict[str, Any]) -> set[str]:
    if summary.get("kind") == "compare":
        models, schemes = _names(summary.get("ownerships")), _names(summary.get("schemes"))
        return {f"{model}-{scheme}" for model in models for scheme in schemes}
    try:
        total = summary["runs"]["total"]
        return {f"{number:0{len(str(total - 1))}}" for number in range(total)}
    except (KeyError, TypeError):
        return set()


def _names(listed: object) -> set[str]:
    return {name for name in listed if isinstance(name, str)} if isinstance(listed, list) else set()
