"""Have OpenDSS build and solve a circuit. This runs in a process of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from districtsim.core.errors import InputError
from districtsim.grid.network.formats.opendss.allowed import CUSTOMERS
from districtsim.grid.network.formats.opendss.builder import Builder, reason
from districtsim.grid.network.formats.opendss.snapshot import Definition, Element, Snapshot
from districtsim.scenarios.opendss.syntax import Command

_CARRIERS = ("vsource", "line", "transformer", "capacitor", "reactor")
_DEFAULT_AMPS = 400.0
_KM_PER_UNIT = {
    **{"mi": 1.609344, "kft": 0.3048, "km": 1.0, "m": 1e-3},
    **{"ft": 0.3048e-3, "in": 0.0254e-3, "cm": 1e-5, "mm": 1e-6},
}
# Outside vminpu and vmaxpu, OpenDSS would turn these into constant impedances.
_CONSTANT_POWER = "model=1 vminpu=0.02 vmaxpu=1000"


def solve_script(commands: Sequence[Command]) -> Snapshot:
    """The circuit at its nominal powers, with no control but that of switches."""
    from opendssdirect import dss

    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowDOScmd(False)
    dss.Basic.AllowEditor(False)
    dss.Basic.AllowForms(False)
    builder = Builder(dss)
    for command in commands:
        builder.take(command)
    if not builder.name:
        raise InputError("it defines no circuit. Give the master file, which has `New Circuit`.")
    try:
        return _snapshot(dss, builder)
    except dss.DSSException as error:
        raise InputError(f"OpenDSS cannot solve it: {reason(error)}") from None


def _snapshot(dss: Any, builder: Builder) -> Snapshot:
    regulated = {control.Transformer().lower(): control.TapWinding() for control in dss.RegControls}
    converged = _solve(dss)
    voltage_v = {}
    for node, volts in zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusVMag(), strict=True):
        bus, _, number = node.rpartition(".")
        voltage_v[bus, int(number)] = float(volts)

    elements, disabled = {}, []
    for (kind, name), definition in builder.definitions.items():
        if kind in _CARRIERS or kind in CUSTOMERS:
            dss.Circuit.SetActiveElement(f"{kind}.{name}")
            if not dss.CktElement.Enabled():
                disabled.append(definition.label)
                continue
            elements[kind, name] = element = _element(dss, kind, definition)
            if kind == "line":
                element.figures.update(_line(dss, name, definition, builder))
            elif kind == "transformer":
                element.figures.update(_transformer(dss, name), regulated=regulated.get(name))
            elif kind == "vsource":
                element.figures.update(_source(dss, name))
    _add_admittances(dss, elements)
    return Snapshot(
        name=builder.name,
        frequency_hz=float(dss.Solution.Frequency()),
        elements=list(elements.values()),
        bus_names={bus: builder.spellings.get(bus, bus) for bus in dss.Circuit.AllBusNames()},
        converged=converged,
        voltage_v=voltage_v,
        base_kv=builder.base_kv,
        left_out={**builder.left_out, "regcontrol": len(regulated)},
        disabled=disabled,
    )


def _solve(dss: Any) -> bool:
    for kind in CUSTOMERS:
        dss.Text.Command(f"batchedit {kind}..* {_CONSTANT_POWER}")
    dss.Text.Command("batchedit load..* vlowpu=0.01")
    dss.Text.Command("batchedit regcontrol..* enabled=no")
    dss.Text.Command("solve tolerance=1e-7 maxiterations=500")
    return bool(dss.Solution.Converged() and np.isfinite(dss.Circuit.AllBusVMag()).all())


def _element(dss: Any, kind: str, definition: Definition) -> Element:
    active = dss.CktElement
    terminals, phases = range(1, active.NumTerminals() + 1), range(1, active.NumPhases() + 1)
    return Element(
        kind=kind,
        definition=definition,
        buses=[bus.partition(".")[0].lower() for bus in active.BusNames()],
        nodes=np.array(active.NodeOrder(), np.int64).reshape(len(terminals), -1),
        is_open=np.array([[active.IsOpen(end, phase) for phase in phases] for end in terminals]),
        power_kva=np.array(active.Powers(), float).view(complex).reshape(len(terminals), -1),
        admittance=np.zeros((0, 0), complex),
        figures={},
    )


def _add_admittances(dss: Any, elements: dict[tuple[str, str], Element]) -> None:
    """An open element's admittance hides its impedance, so all are closed first."""
    carriers = {key: element for key, element in elements.items() if key[0] in _CARRIERS}
    for key, element in carriers.items():
        for terminal in np.flatnonzero(element.is_open.any(axis=1)).tolist():
            dss.Circuit.SetActiveElement(".".join(key))
            dss.CktElement.Close(terminal + 1, 0)
    dss.Solution.BuildYMatrix(2, True)
    for key, element in carriers.items():
        dss.Circuit.SetActiveElement(".".join(key))
        matrix = np.array(dss.CktElement.YPrim(), float).view(complex)
        elements[key] = element._replace(admittance=matrix.reshape(element.nodes.size, -1).T)


def _line(dss: Any, name: str, definition: Definition, builder: Builder) -> dict[str, Any]:
    lines = dss.Lines
    lines.Name(name)
    code = builder.definitions.get(("linecode", lines.LineCode().lower()))
    given = (code.given if code else {}) | definition.given
    # OpenDSS forgets a line's unit when an impedance follows it.
    unit = ["", *_KM_PER_UNIT][lines.Units()] or given.get("units", "").lower()
    is_switch = bool(lines.IsSwitch())
    return {
        "length_km": lines.Length() * _KM_PER_UNIT.get(unit, 1.0),
        "has_unit": unit in _KM_PER_UNIT or is_switch,
        "rating_a": lines.NormAmps(),
        "has_rating": "normamps" in given or lines.NormAmps() != _DEFAULT_AMPS,
    }


def _transformer(dss: Any, name: str) -> dict[str, Any]:
    transformers, windings = dss.Transformers, []
    transformers.Name(name)
    readings = {
        **{"kv": transformers.kV, "kva": transformers.kVA, "r_percent": transformers.R},
        **{"is_delta": transformers.IsDelta, "tap": transformers.Tap},
        **{"min_tap": transformers.MinTap, "max_tap": transformers.MaxTap},
        "taps": transformers.NumTaps,
    }
    for winding in range(transformers.NumWindings()):
        transformers.Wdg(winding + 1)
        windings.append({key: read() for key, read in readings.items()})
    return {
        "windings": windings,
        "x_percent": transformers.Xhl(),
        "iron_percent": float(dss.Properties.Value("%noloadloss")),
        "magnetising_percent": float(dss.Properties.Value("%imag")),
        "leads": dss.Properties.Value("leadlag").lower() in ("lead", "euro"),
    }


def _source(dss: Any, name: str) -> dict[str, Any]:
    sources = dss.Vsources
    sources.Name(name)
    return {
        "kv": sources.BasekV(),
        "pu": sources.PU(),
        "angle_degree": sources.AngleDeg(),
        "frequency_hz": sources.Frequency(),
        "is_positive": dss.Properties.Value("sequence").lower().startswith("pos"),
    }
