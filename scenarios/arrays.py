"""Array types, and the decorator for compiled kernels."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Records = NDArray[Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[_Function], _Function]:
    """Compile with numba, cache on disk, and keep the function's signature for mypy."""
    import numba

    def compile_(function: _Function) -> _Function:
        # numba checks only a kernel's own file, and would go on running the old code of a kernel
        # that it calls in another. So the cache's folder is named after all those files.
        usual = numba.config.CACHE_DIR
        home = Path(usual) if usual else Path(__file__).resolve().parent / "__pycache__"
        numba.config.CACHE_DIR = str(home / f"kernels-{_fingerprint(function.__module__)}")
        try:
            return cast(
                "_Function", numba.njit(cache=True, error_model="numpy", **options)(function)
            )
        finally:
            numba.config.CACHE_DIR = usual

    return compile_


@cache
def _fingerprint(name: str) -> str:
    """A digest of a module's source, and of the modules whose kernels it imports."""
    module = sys.modules[name]
    used = {item.__module__ for item in vars(module).values() if hasattr(item, "py_func")}
    others = "".join(_fingerprint(other) for other in sorted(used - {name}))
    return hashlib.sha256(Path(str(module.__file__)).read_bytes() + others.encode()).hexdigest()[
        :12
    ]
