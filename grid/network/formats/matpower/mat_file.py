"""Read a case that MATLAB saved as a .mat file. This runs in a process of its own."""

from io import BytesIO
from typing import Any

import numpy as np

from districtsim.core.errors import InputError


def read_mat_fields(data: bytes) -> dict[str, Any]:
    """The fields of the one case in the file, in the forms that a .m file's have."""
    from scipy.io import loadmat

    try:
        variables = loadmat(BytesIO(data), simplify_cells=True)
    except Exception as error:  # SciPy reports a faulty file by any type of exception.
        raise InputError(
            f"it is not a .mat file that can be read ({str(error)[:200]}). Save the case with "
            "savecase, or with save and the option -v7."
        ) from None
    cases = [value for value in variables.values() if isinstance(value, dict) and "bus" in value]
    if len(cases) > 1:
        raise InputError(f"it holds {len(cases)} cases. Save each in a file of its own.")
    fields = cases[0] if cases else variables
    return {name: _plain(value) for name, value in fields.items() if not name.startswith("__")}


def _plain(value: Any) -> Any:
    if isinstance(value, str):
        return value
    array = np.asarray(value) if isinstance(value, int | float | np.ndarray) else np.array([None])
    if array.dtype.kind in "biuf" and array.ndim <= 2:
        return np.atleast_2d(array.astype(float))
    return [cell if isinstance(cell, str) else "" for cell in array.ravel().tolist()]
