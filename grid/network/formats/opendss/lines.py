"""Lines and series reactors, from their admittances to sequence impedances."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import networkx
import numpy as np
import pandapower

from districtsim.core.arrays import Ints
from districtsim.core.errors import Warn
from districtsim.grid.network.formats.opendss.buses import is_series
from districtsim.grid.network.formats.opendss.snapshot import PHASE_NODES, Element, Snapshot, some
from districtsim.grid.powerflow.adapter import Net
from districtsim.grid.powerflow.solver.system import Complexes

MOST_ASYMMETRY = 0.1
"""How far a matrix may be from that of a transposed line, as a share of its self impedance."""
_NOTABLE_ASYMMETRY = 1e-3
# On a base of 1 MVA. Rounding errors in a smaller impedance keep Newton's method from converging.
NEGLIGIBLE_PU = 1e-7
_ROUNDING = 1e-13


class Section(NamedTuple):
    """A three-phase line. Its impedances and shunt admittances are totals, as (positive, zero)."""

    name: str
    buses: tuple[int, int]
    impedance_ohm: tuple[complex, complex]
    shunt_s: tuple[complex, complex]
    length_km: float
    rating_ka: float


def sequences(matrix: Complexes) -> tuple[complex, complex]:
    """The positive- and zero-sequence values that have a matrix's mean self and mutual values."""
    own, mutual = _means(matrix)
    return own - mutual, own + 2 * mutual


def _means(matrix: Complexes) -> tuple[complex, complex]:
    size, trace = len(matrix), matrix.trace()
    return complex(trace / size), complex((matrix.sum() - trace) / max(size * (size - 1), 1))


def add_lines(net: Net, circuit: Snapshot, index: Mapping[str, int], note: Warn) -> None:
    """A line of one or two phases gets all three, of which the added ones carry no load."""
    elements = [element for element in circuit.elements if is_series(element)]
    level_kv = net.bus.vn_kv.to_dict()
    lines: list[tuple[Element, Section]] = []
    asymmetries = []
    for element in elements:
        section, asymmetry = _section(element, index)
        asymmetries.append(asymmetry)
        if abs(section.impedance_ohm[0]) > NEGLIGIBLE_PU * level_kv[section.buses[0]] ** 2:
            lines.append((element, section))
        else:
            closed = not element.is_open.any()
            pandapower.create_switch(net, *section.buses, "b", closed, name=element.name)
    _refuse_false_ties(elements, net.bus.phases.to_dict(), index)
    added = add_sections(net, [section for _, section in lines])
    for line, (element, section) in zip(added, lines, strict=True):
        for terminal in np.flatnonzero(element.is_open.any(axis=1)):
            pandapower.create_switch(net, section.buses[terminal], line, "l", closed=False)

    if uneven := [e for e, a in zip(elements, asymmetries, strict=True) if a > _NOTABLE_ASYMMETRY]:
        note(
            f"{some(uneven)}: the phases' impedances differ by up to {max(asymmetries):.1%}, and "
            "are averaged, as on a transposed line."
        )
    if unrated := [line for line, _ in lines if not line.figures.get("has_rating", True)]:
        note(
            f"{some(unrated)}: there is no rating, so loading is a share of OpenDSS's default of "
            "400 A. Set NormAmps on the lines or their codes."
        )
    if unmeasured := [line for line, _ in lines if not line.figures.get("has_unit", True)]:
        note(
            f"{some(unmeasured)}: the length has no unit, and is taken as km. The power flow does "
            "not depend on that, but distances and the cost of cables do."
        )


def add_sections(net: Net, sections: Sequence[Section]) -> list[int]:
    """Add lines to the net, and return their indices."""
    if not sections:
        return []
    names, buses, impedance_ohm, shunt_s, length_km, rating_ka = zip(*sections, strict=True)
    series, shunt = (np.array(total).T / length_km for total in (impedance_ohm, shunt_s))
    added = pandapower.create_lines_from_parameters(
        net, *np.array(buses).T, length_km, 0.0, 0.0, 0.0, rating_ka, name=list(names)
    )
    for row, mark in enumerate(("", "0")):
        net.line.loc[added, f"r{mark}_ohm_per_km"] = series[row].real.round(12)
        net.line.loc[added, f"x{mark}_ohm_per_km"] = series[row].imag.round(12)
        net.line.loc[added, f"g{mark}_us_per_km"] = 1e6 * shunt[row].real.clip(0)
        farad = shunt[row].imag.clip(0) / (2 * np.pi * net.f_hz)
        net.line.loc[added, f"c{mark}_nf_per_km"] = 1e9 * farad
    return list(added)


def _section(element: Element, index: Mapping[str, int]) -> tuple[Section, float]:
    """The line, and the asymmetry that it averages out."""
    live = _phase_conductors(element)
    near = element.admittance[np.ix_(live, live)]
    across = element.admittance[np.ix_(live, live + element.nodes.shape[1])]
    length_km = element.figures.get("length_km", 1.0)
    if not (length_km > 0 and np.isfinite(across).all() and np.linalg.det(across)):
        raise element.error("has no length or no impedance. Give it both.")
    impedance, shunt = np.linalg.inv(-across), 2 * (near + across)
    for part in (shunt.real, shunt.imag):
        part[np.abs(part) < _ROUNDING * np.abs(near).max()] = 0
    own, mutual = _means(impedance)
    transposed = np.where(np.eye(len(live), dtype=bool), own, mutual)
    asymmetry = float(np.abs(impedance - transposed).max() / abs(own))
    if asymmetry > MOST_ASYMMETRY:
        raise element.error(
            f"has phases whose impedances differ by {asymmetry:.0%}. Lines are modelled as "
            f"transposed, which is refused above {MOST_ASYMMETRY:.0%}. Give it R1, X1, R0 and X0."
        )
    one, other = (index[bus] for bus in element.buses)
    rating_ka = element.figures.get("rating_a", np.nan) / 1000
    totals = sequences(impedance), sequences(shunt)
    return Section(element.name, (one, other), *totals, length_km, rating_ka), asymmetry


def _phase_conductors(element: Element) -> Ints:
    """Leaving out a conductor that is earthed at both ends is Kron's reduction of it."""
    near, far = element.nodes
    live = np.flatnonzero(near | far)
    if element.kind == "capacitor":
        raise element.error("is in series or has a floating star point, which is not modelled.")
    if not set(near[live]) | set(far[live]) <= set(PHASE_NODES):
        raise element.error(
            "has a conductor that is none of the phases 1, 2 and 3. The neutral is modelled as "
            "earthed everywhere: connect it to node 0 at both ends, or use Kron=yes."
        )
    if (near != far).any() or len(set(near[live])) < len(live):
        raise element.error("joins different phases. Give it the same nodes at both ends.")
    if (element.is_open.any(axis=1) != element.is_open.all(axis=1)).any():
        raise element.error("is open on only some of its phases. Open all of them, or none.")
    return live


def _refuse_false_ties(
    elements: Sequence[Element], phases: Mapping[int, str], index: Mapping[str, int]
) -> None:
    """An added phase must not join two buses that really have it, or it would carry current."""
    for node, phase in zip(PHASE_NODES, "abc", strict=True):
        joined = networkx.utils.UnionFind()
        fed = {bus for bus, present in phases.items() if phase in present}
        for element in elements:
            if node not in element.nodes[0] and not element.is_open.any():
                one, other = (joined[index[bus]] for bus in element.buses)
                if one != other and {one, other} <= fed:
                    raise element.error(
                        f"lacks phase {phase}, but links buses that have it. Lines of one or two "
                        "phases are modelled only as branches off the three-phase net. Make it a "
                        "three-phase line, or open it."
                    )
                joined.union(one, other)
                if one in fed or other in fed:
                    fed.add(joined[one])
