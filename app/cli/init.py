"""`districtsim init`."""

from pathlib import Path
from typing import Annotated

import typer

from districtsim.cli.terminal import show
from districtsim.scenarios.builtins import builtin_files
from districtsim.scenarios.errors import InputError

Name = Annotated[
    str,
    typer.Argument(help="A built-in scenario to copy, or a name for a new one based on village."),
]
Target = Annotated[
    Path | None,
    typer.Option("--out", metavar="FILE", help="The file to write; NAME.toml if absent."),
]


def init(name: Name = "scenario", out: Target = None) -> None:
    """Write a commented scenario to edit."""
    builtins = builtin_files()
    text = builtins.get(name, builtins["village"]).read_text(encoding="utf-8")
    path = out or Path(f"{name.removesuffix('.toml')}.toml")
    write_new(path, text)
    show(f"Wrote {path}. Edit it, then: districtsim run {path} --out results/{path.stem}")


def write_new(path: Path, text: str) -> None:
    """Write a file that must not exist yet."""
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already. Move it, or name another with --out.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Name another.") from None
