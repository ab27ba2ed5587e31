"""From an OpenDSS master file to a pandapower net that is checked against OpenDSS's solution."""

from importlib.util import find_spec
from pathlib import Path

from districtsim.core.errors import InputError, Warn
from districtsim.grid.network.checks import listed
from districtsim.grid.network.formats.conversion import Conversion, cached, empty_net
from districtsim.grid.network.formats.isolated import call_isolated
from districtsim.grid.network.formats.opendss import allowed
from districtsim.grid.network.formats.opendss.agreement import check_agreement
from districtsim.grid.network.formats.opendss.buses import add_buses
from districtsim.grid.network.formats.opendss.customers import add_customers, add_shunts
from districtsim.grid.network.formats.opendss.engine import solve_script
from districtsim.grid.network.formats.opendss.lines import add_lines
from districtsim.grid.network.formats.opendss.snapshot import Snapshot
from districtsim.grid.network.formats.opendss.sources import add_sources
from districtsim.grid.network.formats.opendss.transformers import (
    add_transformers,
    check_transformers,
)
from districtsim.scenarios.opendss.script import Script, read_script

_LEFT_OUT = (
    (
        allowed.SHAPES,
        "shapes and curves are not used ({}). Buildings bring their own series, and with "
        "keep_loads = true the loads draw their kW at every step.",
    ),
    (
        {"regcontrol": "RegControl"},
        "regulators are not run ({}). Taps stay as written, unless feeder.tap_control moves them.",
    ),
    (
        allowed.CONTROLS,
        "controls are not run ({}), so capacitors and powers stay as written. [control] has "
        "volt-var and volt-watt for the buildings' inverters.",
    ),
    (allowed.PROTECTION, "protection is not simulated ({}), and never trips."),
)


def read(path: Path) -> Conversion:
    """The feeder of a master file."""
    if find_spec("opendssdirect") is None:
        raise InputError(
            "OpenDSS files need the extra `opendss`. Install it with "
            "`pip install OpenDSSDirect.py`, or `pip install '.[opendss]'` in a clone."
        )
    script = read_script(path)
    net, notes = cached(script.files, lambda: _convert(script))
    return Conversion(net, script.notes + notes)


def _convert(script: Script) -> Conversion:
    circuit = call_isolated(solve_script, script.commands, "OpenDSS")
    if not circuit.of_kind("vsource"):
        raise InputError("every Vsource is disabled, so the circuit has no supply. Enable one.")
    check_transformers(circuit)
    notes: list[str] = []
    net = empty_net(name=circuit.name, f_hz=circuit.frequency_hz)
    index = add_buses(net, circuit, script.places, notes.append)
    add_lines(net, circuit, index, notes.append)
    add_sources(net, circuit, index, notes.append)
    add_transformers(net, circuit, index)
    add_shunts(net, circuit, index, notes.append)
    add_customers(net, circuit, index, notes.append)
    _note_left_out(circuit, notes.append)
    check_agreement(net, circuit, index, notes.append)
    return Conversion(net, notes)


def _note_left_out(circuit: Snapshot, note: Warn) -> None:
    for classes, sentence in _LEFT_OUT:
        counts = {name: circuit.left_out.get(kind) for kind, name in classes.items()}
        if found := [f"{count:,} {name}" for name, count in counts.items() if count]:
            note(sentence.format(", ".join(found)))
    if circuit.disabled:
        note(f"{listed('the disabled', circuit.disabled)}: left out, as in OpenDSS.")
