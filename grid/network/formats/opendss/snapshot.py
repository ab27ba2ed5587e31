"""A circuit as OpenDSS has built and solved it, in plain numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from districtsim.core.errors import InputError

PHASE_NODES = (1, 2, 3)
"""The nodes of a bus that are phases a, b and c. Node 0 is earth."""


class Definition(NamedTuple):
    """An object as the script wrote it."""

    label: str
    where: str
    given: dict[str, str]
    """The properties that were set, as opposed to those left at OpenDSS's defaults."""


class Element(NamedTuple):
    """An enabled element of the circuit."""

    kind: str
    definition: Definition
    buses: list[str]
    """By terminal, in lower case."""
    nodes: NDArray[np.int64]
    """[terminal, conductor]"""
    is_open: NDArray[np.bool_]
    """[terminal, phase]"""
    power_kva: NDArray[np.complex128]
    """[terminal, conductor]: what flows into the element in OpenDSS's solution."""
    admittance: NDArray[np.complex128]
    """In siemens, between all conductors of all terminals, with each of them closed."""
    figures: dict[str, Any]
    """What else the element's kind needs."""

    @property
    def name(self) -> str:
        """As written, without the class."""
        return self.definition.label.partition(".")[2]

    def error(self, problem: str) -> InputError:
        """The error that names this element and its line."""
        return InputError(f"{self.definition.where}: {self.definition.label} {problem}")


class Snapshot(NamedTuple):
    """The whole circuit."""

    name: str
    frequency_hz: float
    elements: list[Element]
    bus_names: dict[str, str]
    """From lower case to the script's spelling, in OpenDSS's order."""
    converged: bool
    voltage_v: dict[tuple[str, int], float]
    """To earth, by bus and node."""
    base_kv: list[float]
    """The voltage bases that the script gives, between phases."""
    left_out: dict[str, int]
    """How many objects of each class took no part in the solution."""
    disabled: list[str]

    def of_kind(self, *kinds: str) -> list[Element]:
        """The elements of these classes, in the script's order."""
        return [element for element in self.elements if element.kind in kinds]


def some(elements: Sequence[Element], most: int = 3) -> str:
    """Name some elements, as in "Line.a, Line.b and 12 more"."""
    more = f" and {len(elements) - most:,} more" if len(elements) > most else ""
    return ", ".join(element.definition.label for element in elements[:most]) + more
