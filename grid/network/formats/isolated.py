"""Call a function in a process of its own, so that compiled code cannot harm this one.

A malformed file can crash or hang OpenDSS and SciPy's reader of .mat files, and OpenDSS keeps
global state. The process runs in an empty folder, which is removed afterwards.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from districtsim.core.errors import InputError

MOST_SECONDS = 300
MOST_MEMORY_BYTES = 8 * 2**30
_CALL, _ANSWER = "call.pickle", "answer.pickle"

Given = TypeVar("Given")
Answer = TypeVar("Answer")


def call_isolated(function: Callable[[Given], Answer], given: Given, program: str) -> Answer:
    """The function's answer, or its InputError. `program` is what a message blames for a crash."""
    paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
    environment = os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
    with TemporaryDirectory(prefix="districtsim-") as folder:
        Path(folder, _CALL).write_bytes(pickle.dumps((function, given)))
        try:
            done = subprocess.run(
                [sys.executable, "-m", __name__],
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=MOST_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise InputError(
                f"{program} did not read it within {MOST_SECONDS} s. Split it into its feeders."
            ) from None
        if not Path(folder, _ANSWER).exists():
            last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(
                f"{program} crashed on it ({last[:200] or f'exit status {done.returncode}'}). "
                "Check that it opens in the program that it was made for."
            )
        answer: Answer | InputError = pickle.loads(Path(folder, _ANSWER).read_bytes())
    if isinstance(answer, InputError):
        raise answer
    return answer


def _serve() -> None:
    folder = Path.cwd()
    # Windows has no such limit, and macOS refuses it.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY_BYTES, MOST_MEMORY_BYTES))
    # OpenDSSDirect.py would spend most of its start on importing pandas, which it can do without.
    sys.modules["pandas"] = None  # type: ignore[assignment]
    function, given = pickle.loads((folder / _CALL).read_bytes())
    try:
        answer = function(given)
    except InputError as error:
        answer = error
    (folder / "draft").write_bytes(pickle.dumps(answer))
    (folder / "draft").rename(folder / _ANSWER)


if __name__ == "__main__":
    _serve()
