"""What a power flow returns."""

from dataclasses import dataclass

from districtsim.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, slots=True)
class GridState:
    """The grid at each step. Every number of a step that did not converge is NaN.

    The tables share one block of memory, so copy one that is to outlive the state.
    """

    voltage_pu: Floats
    """[bus, step], in the order of `Feeder.buses`. On three phases, each has rows a, b and c."""
    loading_percent: Floats
    """[branch, step], in the order of `Feeder.branches`, and likewise by phase."""
    import_kw: Floats
    """[step], summed over the external grids, losses included."""
    loss_kw: Floats
    converged: Bools
    phasor_pu: Floats
    """[real or imaginary, node, step]: the operating point, for sensitivities."""
    drawn: tuple[Floats, Floats] | None = None
    """The agents' kW and kvar, kept only where sensitivities must be found by trial."""
    tap_pos: Ints | None = None
    """[tap changer, step], where taps regulate or the supply varies. It is never NaN."""
    supply_voltage_pu: Floats | None = None
    """[step], where it varies."""
