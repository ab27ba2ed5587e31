"""The scenarios that ship with the package."""

from pathlib import Path


def builtin_files() -> dict[str, Path]:
    """Each built-in scenario's file, by name."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("builtin/*.toml"))}
