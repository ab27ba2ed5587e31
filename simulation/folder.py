"""A results folder, which is either finished or plainly not."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from districtsim.scenarios.errors import DistrictsimError, InputError
from districtsim.scenarios.schema.scenario import FORMAT

SUMMARY, REPORT, UNFINISHED = "summary.json", "report.html", "unfinished"
SCRATCH = "scratch"
"""The subfolder of a draft that is no result, such as a checkpoint, and goes at the end."""
_MARK = "UNFINISHED.txt"
_USUAL = "scenario.toml", "feeder.json", "accounts.csv", "agents.parquet", "runs.csv", REPORT


def read_summary(folder: Path) -> dict[str, Any]:
    """The summary of a finished folder."""
    path = folder / SUMMARY
    if not path.is_file():
        state = "did not finish" if (folder / UNFINISHED).is_dir() else f"has no {SUMMARY}"
        raise InputError(f"{folder} {state}; name the folder of a finished run.")
    try:
        summary: dict[str, Any] = json.loads(path.read_bytes())
        newer, _ = summary["format"] > FORMAT, summary["versions"]["districtsim"]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged, or not districtsim's; use another folder.") from None
    if newer:
        raise InputError(f"{path} has format {summary['format']}; install a newer districtsim.")
    return summary


class ResultsFolder:
    """Files are written to its `unfinished` subfolder, and move up when all are there.

    Earlier results stay whole until then. Files that no run wrote are never touched.
    With `resume`, a draft that is already there is kept, and `resumed` says whether there was one.
    """

    def __init__(self, path: Path, overwrite: bool, resume: bool = False) -> None:
        self.path, self.draft = path, path / UNFINISHED
        self.resumed = resume and (self.draft / _MARK).is_file() and not self.draft.is_symlink()
        self._earlier: set[str] = set()
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file; give --out a folder.")
        if (path / SUMMARY).exists():
            summary = read_summary(path)
            if not (overwrite or self.resumed):
                state = "results, and nothing to resume" if resume else "results"
                raise InputError(
                    f"{path} already holds {state}. Choose another folder, or add --overwrite."
                )
            self._earlier = {SUMMARY, REPORT, *summary.get("files", [])}
        self._refuse_foreign([*_USUAL, *([] if (self.draft / _MARK).exists() else [UNFINISHED])])

    def _refuse_foreign(self, names: list[str]) -> None:
        for name in names:
            if name not in self._earlier and (self.path / name).exists():
                raise InputError(
                    f"{self.path / name} is not from an earlier run, and the results would replace "
                    "it. Choose another folder, or move it."
                )

    @contextmanager
    def drafting(self) -> Iterator[Path]:
        """The folder to write into, which is empty unless it is resumed."""
        try:
            if not self.resumed:
                _remove(self.draft)
                self.draft.mkdir(parents=True)
                (self.draft / _MARK).write_text("This run has not finished.\n")
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be written: {error.strerror}. Choose another folder."
            ) from None
        try:
            yield self.draft
        except OSError as error:
            raise DistrictsimError(
                f"Writing to {self.path} failed: {error}. Mend that, and continue with --resume."
            ) from error

    def clear_draft(self) -> None:
        """Remove what an interrupted run had drafted, except its scratch folder."""
        for path in self._drafted():
            _remove(path)

    def _drafted(self) -> list[Path]:
        return [path for path in self.draft.iterdir() if path.name not in (_MARK, SCRATCH)]

    def finish(self, summary: dict[str, Any]) -> None:
        """Put the drafted files in place of any earlier results, the summary last."""
        names = sorted(path.name for path in self._drafted() if path.name != SUMMARY)
        text = json.dumps(summary | {"files": names}, indent=2, ensure_ascii=False, allow_nan=False)
        (self.draft / SUMMARY).write_text(text + "\n", encoding="utf-8")
        self._refuse_foreign(names)
        _remove(self.path / SUMMARY)
        for path in list(self.path.iterdir()):
            if path.name in self._earlier and path != self.draft:
                _remove(path)
        for name in [*names, SUMMARY]:
            (self.draft / name).rename(self.path / name)
        _remove(self.draft)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
