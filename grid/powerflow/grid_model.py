"""The contract of a grid model, and the registry from which a run takes one."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from districtsim.core.arrays import Floats, Ints
from districtsim.core.grid_state import GridState
from districtsim.core.phases import ALL_PHASES, CONNECTIONS
from districtsim.core.registry import Registry
from districtsim.grid.network.feeder import Feeder
from districtsim.scenarios.schema.scenario import Scenario


class GridModel(ABC):
    """The grid's state and its sensitivities, given the power drawn at each terminal.

    A terminal is a bus, or on three phases a bus with one phase or all three. Quantities are
    numbered: each bus's voltage, each branch's loading, and last the import.
    Power drawn in one section changes no quantity of another.
    """

    phases = 1
    """The rows that each bus and each branch has in a state, one after the other."""
    terminal_section: Ints
    quantity_section: Ints
    """−1 for a quantity that every section changes, such as the import."""

    def __init__(self, feeder: Feeder | None, buses: Ints, phase: Ints | None = None) -> None:
        self.feeder = feeder
        self.buses: Ints = np.array(buses, np.int64)
        """The bus of each terminal."""
        self.phase: Ints = np.full(len(buses), ALL_PHASES) if phase is None else phase
        """Its phase, as `core.phases` numbers them."""

    @property
    def connections(self) -> int:
        """How many terminals a bus can have. The last of them draws on all phases alike."""
        return 1 if self.phases == 1 else len(CONNECTIONS)

    def everywhere(self) -> "GridModel":
        """One with all possible terminals, bus by bus, for sensitivities at this one's states."""
        return type(self)(self.feeder, self.feeder.buses) if self.feeder else self

    @property
    def among_all(self) -> Ints:
        """Each terminal's position among those of `everywhere`."""
        rows = self.feeder.rows(self.buses) if self.feeder else self.buses
        return rows if self.phases == 1 else rows * self.connections + self.phase

    def unbalance_percent(self, state: GridState) -> Floats:
        """The voltage unbalance factor [bus, step]."""
        return 0 * state.voltage_pu

    @abstractmethod
    def solve(self, p_kw: Floats, q_kvar: Floats) -> GridState:
        """The state when `p_kw[terminal, step]` and `q_kvar[terminal, step]` are drawn."""

    @abstractmethod
    def sensitivities(
        self, state: GridState, quantities: Ints, steps: Ints, scale: Floats
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """`scale` times the derivative of each (quantity, step) by each terminal's kW and kvar.

        A diverged step gives an empty row.
        """


GRID_MODELS = Registry[type[GridModel]]("grid model")
GRID_MODELS.register("copper_plate", "districtsim.grid.powerflow.copper_plate:CopperPlate")
GRID_MODELS.register(
    "balanced", "districtsim.grid.powerflow.balanced:PowerFlow", lambda s: s.feeder is not None
)
GRID_MODELS.register(
    "three_phase",
    "districtsim.grid.powerflow.three_phase.flow:ThreePhaseFlow",
    lambda s: s.feeder is not None and s.feeder.phases == 3,
)


def grid_model_for(scenario: Scenario) -> type[GridModel]:
    """Of the grid models that the scenario wants, the one that was registered last."""
    return list(GRID_MODELS.wanted_by(scenario).values())[-1]
