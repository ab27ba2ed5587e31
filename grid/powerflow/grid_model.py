"""The contract of a grid model, and the registry from which a run takes one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from scipy import sparse

from districtsim.core.arrays import Floats, Ints
from districtsim.core.errors import InputError
from districtsim.core.grid_state import GridState
from districtsim.core.phases import ALL_PHASES, CONNECTIONS
from districtsim.core.registry import Registry
from districtsim.grid.network.feeder import Feeder
from districtsim.grid.powerflow.solver.system import Complexes
from districtsim.scenarios.build.district import District
from districtsim.scenarios.schema.scenario import Scenario

if TYPE_CHECKING:
    from districtsim.grid.regulation.changers import TapChangers

SolveColumns = Callable[["GridModel", Ints], GridState]
"""Solves some columns of a problem on a model whose taps and supply are fixed."""


class BranchEnds(NamedTuple):
    """The phasors in one step at each end: `start[r]` to `start[r + 1]` for loading row r."""

    start: Ints
    current_percent: Complexes
    voltage_pu: Complexes
    rating_kva: Floats
    """Of all phases together."""


class GridModel(ABC):
    """The grid's state and its sensitivities, given the power drawn at each terminal.

    A terminal is a bus, or on three phases a bus with one phase or all three. Quantities are
    numbered: each bus's voltage, each branch's loading, and last the import.
    Power drawn in one section changes no quantity of another.

    A model is written for fixed taps and a fixed supply. Where those vary, `RegulatedFlow` wraps
    it, and overrides the methods from `fixed` on. The columns of a solve are then the steps from
    the run's present one on, and only `advance` moves the real taps.
    """

    phases = 1
    """The rows that each bus and each branch has in a state, one after the other."""
    terminal_section: Ints
    quantity_section: Ints
    """−1 for a quantity that every section changes, such as the import."""
    varies = False
    """Whether taps or the supply voltage can differ between steps."""
    voltage_leeway_pu = 0.0
    """How far they can put a voltage from where the `timeless` model has it."""
    scales_with_supply = False
    """Whether the net is only impedances, so that s times the supply is like 1/s² of the power."""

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

    def branch_ends(self, phasor_pu: Floats) -> BranchEnds:
        """The currents behind the loadings, from one step of a state's phasors."""
        raise InputError(
            f"Congestion relief does not work with the grid model {type(self).__name__}."
        )

    def checked(self, p_kw: Floats, q_kvar: Floats) -> tuple[Floats, Floats]:
        """The powers as the kernels need them; they check no bounds themselves."""
        p_kw, q_kvar = np.ascontiguousarray(p_kw, float), np.ascontiguousarray(q_kvar, float)
        if p_kw.ndim != 2 or p_kw.shape != q_kvar.shape or len(p_kw) != len(self.buses):
            raise ValueError(
                f"powers must be [{len(self.buses)}, step], not {p_kw.shape} and {q_kvar.shape}"
            )
        return p_kw, q_kvar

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

    def set_to(self, changers: "TapChangers", tap_pos: Ints, supply_scale: float) -> "GridModel":
        """This model with its taps at other positions, and its supply voltage scaled."""
        raise InputError(
            "feeder.tap_control and a series for feeder.supply_voltage_pu do not work with the "
            f"grid model {type(self).__name__}; remove them."
        )

    @property
    def fixed(self) -> "GridModel":
        """The model of the net as it stands before the run."""
        return self

    @property
    def step(self) -> int:
        """The run's present step, where that matters."""
        return 0

    @property
    def tap_section(self) -> Ints:
        """The section of each row of a state's `tap_pos`."""
        return np.zeros(0, np.int64)

    def for_new_run(self, district: District | None = None) -> Self:
        """The model with taps of its own, at their starting positions, for a run of a district."""
        return self

    def advance(self, state: GridState) -> None:  # noqa: B027
        """Take a solved state as what happened in the next steps."""

    def at(self, steps: Ints) -> Self:
        """The model for columns that stand for these steps of the run.

        Unless the steps are consecutive, the columns are alternatives: each starts from the real
        taps before its step, or from the present ones if that step is still to come.
        """
        return self

    def as_expected(self) -> Self:
        """The model with the supply voltage that a plan expects."""
        return self

    def timeless(self) -> Self:
        """The model for columns that are no steps: each has the starting taps and mean supply."""
        return self

    def in_state(self, state: GridState, column: int) -> "GridModel":
        """The fixed model at the taps and the supply of one column of a state."""
        return self

    def regulate(self, solve: SolveColumns, columns: int) -> GridState:
        """The state under a caller's own way to solve, which is called again when a tap moves."""
        return solve(self, np.arange(columns))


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
