"""`districtsim init`."""

from pathlib import Path
from typing import Annotated

import typer

from districtsim.cli.terminal import show
from districtsim.scenarios.builtins import builtin_files
from districtsim.scenarios.errors import InputError

Name = Annotated[
    str,
    typer.Argument(
        help="A built-in scenario to copy, a name for a new one, or a CityLearn schema.json."
    ),
]
Target = Annotated[
    Path | None,
    typer.Option("--out", metavar="FILE", help="The file to write; NAME.toml if absent."),
]


def init(name: Name = "scenario", out: Target = None) -> None:
    """Write a commented scenario to edit."""
    notes: list[str] = []
    if name.lower().endswith(".json"):
        from districtsim.scenarios.citylearn import convert

        path = out or Path("citylearn.toml")
        text, notes = convert(Path(name), path.parent)
    else:
        builtins = builtin_files()
        text = builtins.get(name, builtins["village"]).read_text(encoding="utf-8")
        path = out or Path(f"{name.removesuffix('.toml')}.toml")
    write_new(path, text)
    for note in notes:
        show(note)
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
