"""A small synthetic OpenDSS feeder, and OpenDSS's own solution of any such text."""

import numpy as np

from districtsim.grid.network.feeder import Feeder
from districtsim.grid.network.files import read_network
from districtsim.grid.powerflow.three_phase.flow import ThreePhaseFlow

CONSTANT = "vminpu=0.5 vmaxpu=1.5"
STREET = f"""\
Clear
Set DefaultBaseFrequency=50
New Circuit.Street basekv=11 pu=1.02 mvasc3=60 mvasc1=50
New Transformer.Main buses=[SourceBus Busbar] conns=[delta wye] kvs=[11 0.416] kvas=[250 250]
~ xhl=4 %loadloss=1.2
New LineCode.cable r1=0.32 x1=0.08 r0=1.2 x0=0.1 c1=0 c0=0 units=km normamps=200
New Line.first Busbar 7 cable length=150 units=m
New Line.second 7 End cable length=100 units=m
New Load.near phases=1 bus1=7.2 kv=0.23 kw=9 pf=0.95 {CONSTANT}
New Load.far phases=1 bus1=End.3 kv=0.23 kw=6 kvar=1 {CONSTANT}
Set VoltageBases=[11 0.4]
"""


def write(folder, files):
    """Write texts under their relative names, and return the path of the first."""
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder / next(iter(files))


def convert(folder, text, **others):
    """The net of a master file with this text, and the warnings as one string."""
    warnings = []
    net = read_network(write(folder, {"Master.dss": text, **others}), "here", warnings.append)
    return net, " ".join(warnings)


def our_voltages(net):
    """In pu, by the names that OpenDSS gives its nodes."""
    feeder, nothing = Feeder(net, True, "here", lambda _: None, 3), np.zeros((0, 1))
    state = ThreePhaseFlow(feeder, np.zeros(0, np.int64)).solve(nothing, nothing)
    names = [f"{name.lower()}.{node}" for name in net.bus.name[feeder.buses] for node in (1, 2, 3)]
    return dict(zip(names, state.voltage_pu[:, 0], strict=True))


def opendss_voltages(text):
    """The same from OpenDSS, which reads the text as it is."""
    from opendssdirect import dss

    dss.Text.Commands(f"{text}\nCalcVoltageBases\nSolve tolerance=1e-9 maxiterations=100")
    return dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
