"""Putting a report on disk, whole or not at all."""

import os
from contextlib import nullcontext, suppress
from pathlib import Path

from districtsim.core.errors import InputError
from districtsim.simulation.results.folder.locking import sole_writer
from districtsim.simulation.results.folder.manifest import is_our_page, read_summary
from districtsim.simulation.results.folder.names import REPORT, STATEMENTS


def statements_path(folder: Path, report: Path | None) -> Path:
    """Where the statements go: beside the report, wherever that is."""
    return report.with_name(f"{report.stem}-{STATEMENTS}") if report else folder / STATEMENTS


def save_page(page: bytes, folder: Path, path: Path | None, statements: bytes = b"") -> Path:
    """Write a page to the `path` that the user named, or else into the folder of its results."""
    target = path or folder / REPORT
    pages = {statements_path(folder, path): statements} if statements else {}
    pages[target] = page
    try:
        with nullcontext() if path else sole_writer(folder):
            if path is None:
                read_summary(folder)
            for place in pages:
                if place != path and os.path.lexists(place) and not is_our_page(place):
                    raise InputError(
                        f"{place} is not a page that districtsim wrote, and the report would "
                        "replace it. Move it first."
                    )
            for place, content in pages.items():
                _write(content, place)
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error.strerror}.") from None
    return target


def _write(page: bytes, target: Path) -> None:
    part = target.with_name(f"{target.name}.{os.getpid()}.part")
    try:
        part.unlink(missing_ok=True)
        part.write_bytes(page)
        part.replace(target)
    finally:
        with suppress(OSError):
            part.unlink()
