"""Writing the report at the end of a command."""

from pathlib import Path


def write_page(folder: Path, no_report: bool) -> None:
    """Not built yet."""
