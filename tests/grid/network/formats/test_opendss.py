"""OpenDSS circuits as pandapower nets, against OpenDSS's own solution."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from opendss_cases import CONSTANT, STREET, convert, opendss_voltages, our_voltages

from districtsim.core.errors import InputError
from districtsim.grid.network.feeder import Feeder
from districtsim.grid.network.files import read_network
from districtsim.grid.powerflow.three_phase.flow import ThreePhaseFlow
from districtsim.scenarios.opendss.script import VERBS

pytestmark = pytest.mark.usefixtures("in_process")

POWERS = "p_kw", "q_kvar"
SERVICE = "r1=1.2 x1=0.1 r0=1.2 x0=0.1 c1=0 c0=0 length=0.03 units=km normamps=80"
UNEVEN = "rmatrix=[0.6|0.3 0.6|{} 0.3 0.6] xmatrix=[0.1|0 0.1|0 0 0.1] length=0.1 units=km"


def assert_agrees(net, text, within=1e-6):
    ours, theirs = our_voltages(net), opendss_voltages(text)
    assert {node: ours.get(node, 0) for node in theirs} == pytest.approx(theirs, abs=within)


def test_buses_keep_their_names_numbers_and_places_and_loads_their_phases(tmp_path):
    net, warnings = convert(tmp_path, STREET + "BusCoords xy.csv", **{"xy.csv": "END,3,4"})
    assert warnings == ""
    assert net.bus.name.to_dict() == {
        **{0: "SourceBus", 1: "Busbar", 2: "End", 7: "7"},
        8: "behind Vsource.source",
    }
    assert net.bus.vn_kv.tolist() == [11, 0.4, 0.4, 0.4, 11]
    assert [json.loads(cell)["coordinates"] for cell in net.bus.geo[[2, 0, 8]]] == [[3, 4]] * 3
    line = net.line.loc[0, ["length_km", "r_ohm_per_km", "r0_ohm_per_km", "max_i_ka"]]
    assert line.tolist() == pytest.approx([0.15, 0.32, 1.2, 0.2])
    loads = net.asymmetric_load[["bus", "p_a_mw", "p_b_mw", "p_c_mw"]].to_numpy()
    assert loads == pytest.approx(np.array([[7, 0, 0.009, 0], [2, 0, 0, 0.006]]), abs=1e-8)
    assert_agrees(net, STREET)


def test_service_lines_matrices_shunts_switches_and_generators_agree(tmp_path):
    text = f"""{STREET}
        New Line.one phases=1 bus1=End.2 bus2=home.2 {SERVICE}
        New Load.home phases=1 bus1=home.2 kv=0.23 kw=7 pf=1 {CONSTANT}
        New Load.idle phases=1 bus1=home.2 kv=0.23 kw=0 kvar=0
        New LineCode.pair nphases=2 rmatrix=[0.9|0.3 0.9] xmatrix=[0.2|0.1 0.2] units=kft
        New Line.two bus1=7.3.1 bus2=farm.3.1 linecode=pair length=0.2
        New Load.welder phases=1 bus1=farm.1.3 conn=delta kv=0.4 kw=5 {CONSTANT}
        New Line.four phases=4 bus1=7.1.2.3.0 bus2=shop.1.2.3.0
        ~ rmatrix=[.4|.05 .4|.05 .05 .4|.05 .05 .05 .5] xmatrix=[.7|.6 .7|.6 .6 .7|.6 .6 .6 .7]
        ~ length=0.1 units=km
        New Load.shop bus1=shop kv=0.4 kw=20 {CONSTANT}
        New PVSystem.roof phases=1 bus1=shop.1 kv=0.23 pmpp=4 kva=5 {CONSTANT}
        New Capacitor.bank bus1=End kv=0.4 kvar=20
        New Reactor.choke bus1=Busbar bus2=pump r=0.01 x=0.05
        New Load.pump bus1=pump kv=0.4 kw=10 {CONSTANT}
        New Line.tie End shop cable length=0.05
        Open Line.tie term=2
        New Line.loop pump shop switch=yes
        New SwtControl.loop SwitchedObj=Line.loop SwitchedTerm=1 Action=open
        New Line.spare Busbar End cable enabled=no
        Set LoadMult=1.5
    """
    net, warnings = convert(tmp_path, text)
    assert_agrees(net, text)
    phases = net.bus.set_index("name").phases
    assert phases[["home", "farm", "shop"]].tolist() == ["b", "ac", "abc"]
    assert net.line.set_index("name").length_km["two"] == pytest.approx(0.06096)
    assert net.switch.closed.tolist() == [False, False]
    assert net.asymmetric_sgen.p_a_mw.tolist() == pytest.approx([0.004])
    assert Feeder(net, False, "", lambda _: None).load_phases.tolist()[:4] == [1, 2, 1, 1]
    for told in ("Line.two, Line.four, Line.loop: there is no rating", "PVSystem.roof: like the"):
        assert told in warnings
    assert "Load.welder: power between" in warnings and "disabled Line.spare" in warnings


@pytest.mark.parametrize(
    ("edit", "taps"),
    [
        ("conns=[wye wye] wdg=2 tap=1.03", None),
        ("leadlag=lead wdg=1 mintap=0.95 maxtap=1.05 numtaps=4 tap=0.975", ["hv", -2, -1, 2, 2.5]),
        (
            "buses=[Busbar SourceBus] conns=[wye delta] kvs=[0.416 11] taps=[1.0125 1]\n"
            "New RegControl.r transformer=Main winding=1 vreg=120 ptratio=2 enabled=yes",
            ["lv", -16, 2, 16, 0.625],
        ),
    ],
)
def test_transformers_agree_and_get_only_the_taps_that_the_file_describes(tmp_path, edit, taps):
    text = f"{STREET}Edit Transformer.Main {edit}\nSet ControlMode=off"
    net, warnings = convert(tmp_path, text)
    assert_agrees(net, text)
    found = net.trafo.loc[0, ["tap_side", "tap_min", "tap_pos", "tap_max", "tap_step_percent"]]
    assert found.tolist() == pytest.approx(taps) if taps else found[1:].isna().all()
    assert ("regulators are not run (1 RegControl)" in warnings) == ("RegControl" in edit)


def test_a_delta_secondary_is_checked_as_balanced(tmp_path):
    text = STREET + "Edit Transformer.Main conns=[delta delta]\nDisable Load.*\n"
    net, _ = convert(tmp_path, text + "New Load.mill bus1=End conn=delta kv=0.4 kw=50")
    assert net.trafo.vector_group[0] == "Dd" and net.load.p_mw.tolist() == pytest.approx([0.05])
    with pytest.raises(InputError, match=r"Transformer\.Main has a delta winding"):
        convert(tmp_path, text + "New Load.one phases=1 bus1=End.1.2 conn=delta kv=0.4 kw=20")


def test_all_that_is_left_out_or_assumed_is_told(tmp_path):
    text = STREET.replace("Set VoltageBases=[11 0.4]", "")
    text += f"""
        New LoadShape.day npts=2 mult=(file=absent.csv)
        ~ action=normalize
        Edit Load.near daily=day model=2
        New InvControl.all mode=voltvar
        New Capacitor.bank bus1=Busbar kv=0.4 kvar=5 conn=delta
        New Fuse.f MonitoredObj=Line.first
        New Line.uneven End shed {UNEVEN.format(0.29)}
        New Line.bare shed barn r1=0.1 length=2
    """
    net, warnings = convert(tmp_path, text)
    for told in (
        "1 pu is taken as 11 and 0.4 kV",
        "shapes and curves are not used (1 LoadShape)",
        "Load.near: the power is taken as constant",
        "controls are not run (1 InvControl)",
        "Capacitor.bank: a shunt in delta is taken as an earthed star",
        "protection is not simulated (1 Fuse)",
        "Line.uneven: the phases' impedances differ by up to 1.1%",
        "Line.bare: the length has no unit",
    ):
        assert told in warnings
    assert net.asymmetric_load.p_b_mw[0] == pytest.approx(0.009)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("New Transformer.pole phases=1 buses=[7.1 x.1] kvs=[.23 .23]", "pole has phases=1"),
        ("Edit Transformer.Main wdg=2 bus=Busbar.1.2.3.4 rneut=5", "Main has a winding on .*4"),
        ("New Line.n phases=4 bus1=7.1.2.3.4 bus2=x.1.2.3.4", "Line.n has a conductor that"),
        ("New Line.x 7.1.2.3 x.2.3.1 cable", "Line.x joins different phases"),
        (f"New Line.tie phases=1 bus1=Busbar.1 bus2=End.1 {SERVICE}", "Line.tie lacks phase b"),
        (f"New Line.u End x {UNEVEN.format(0.1)}", "Line.u has phases whose .* by 22%"),
        ("Open Line.second 1 1", "line 8: Line.second is open on only some"),
        ("New Capacitor.c phases=1 bus1=End.1 kv=.23 kvar=5", "Capacitor.c is not on all three"),
        (
            f"New Line.s phases=1 bus1=7.1 bus2=x.1 {SERVICE}\nNew Load.x phases=1 bus1=x.2",
            r"line 13: Load.x is on phase b \(node 2\) of bus 'x'",
        ),
        ("Edit Vsource.source sequence=negative", "Vsource.source is not a supply of three"),
        ("New Isource.i bus1=7 amps=5", "line 12: 'Isource.i' is not a kind of element"),
        ("New Relay.r MonitoredObj=Line.first state=open", "would not open its line"),
        ("New Line.x End x lenght=3", "no property 'lenght'. Did you mean 'length'"),
        ("New Line.x End x linecode=absent", "line 12: OpenDSS refuses it: .*absent"),
        ("New Line.first End x cable", "line 12: .*(?i:duplicate)"),
        ("Edit Line.absent length=2", "no 'line.absent' to edit"),
        ("New Line.x phases=1e9", "phases is '1e9'; it must be a whole number from 1 to 12"),
        ("Set CktModel=Positive", "positive-sequence model"),
        ("New Circuit.other", "a second circuit"),
        ("Clear", "it defines no circuit"),
        ("Edit Load.far kw=5000", "OpenDSS finds no solution"),
    ],
)
def test_what_cannot_be_represented_is_refused_by_name(tmp_path, lines, message):
    with pytest.raises(InputError, match=f"^here: Master.dss: .*{message}"):
        convert(tmp_path, STREET + lines)


def test_a_conversion_that_disagrees_is_refused_and_a_small_difference_is_told(tmp_path):
    text = f"{STREET}New Line.u End x {UNEVEN.format(0.26)}\nNew Load.x phases=1 bus1=x.1 kv=.23"
    with pytest.raises(InputError, match=r"line 12: Line\.u does not agree with OpenDSS"):
        convert(tmp_path, f"{text} kw=20")
    assert "at bus 'x' differs from OpenDSS's by" in convert(tmp_path, f"{text} kw=2")[1]


def test_our_verbs_are_those_of_opendss_in_its_order():
    from opendssdirect import dss

    count = dss.Executive.NumCommands()
    assert [dss.Executive.Command(number + 1).lower() for number in range(count)] == VERBS


def reference_gap_pu(net, case, time, phase):
    """The greatest difference from a shared case's voltages, with its powers."""
    reference = pd.read_csv(case / "reference_voltages.csv")
    steps, first = reference[time].nunique(), reference[reference[time] == reference[time].min()]
    codes, terminal = np.unique(3 * first.bus + first[phase].map("abc".index), return_inverse=True)
    gather = np.eye(len(codes))[terminal].T
    powers = (gather @ reference[name].to_numpy().reshape(steps, -1).T for name in POWERS)
    feeder = Feeder(net, False, "", lambda _: None, 3)
    state = ThreePhaseFlow(feeder, codes // 3, codes % 3).solve(*powers)
    found = state.voltage_pu.reshape(-1, 3, steps)[feeder.rows(first.bus.to_numpy())]
    expected = reference[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()
    return np.abs(found.transpose(2, 0, 1).reshape(-1, 3) - expected).max()


def test_the_ieee_european_feeder_gives_the_reference_voltages(shared):
    case = shared / "cases" / "ieee-european-lv"
    net = read_network(case / "opendss" / "Master.dss", "", lambda _: None)
    assert reference_gap_pu(net, case, "minute", "load_phase") < 1e-5


def test_the_melbourne_feeder_gives_the_reference_voltages_with_the_references_source(
    shared, tmp_path
):
    """The files have three single-phase sources, which are stiffer than one of three phases."""
    case = shared / "cases" / "melbourne-lv28"
    shutil.copytree(case / "opendss", tmp_path / "opendss", copy_function=shutil.copyfile)
    text = """
        Redirect opendss/Master.txt
        BatchEdit Vsource.source[23] enabled=no
        Edit Vsource.source phases=3 bus1=sourcebus basekv=22 pu=0.9953
    """
    assert reference_gap_pu(convert(tmp_path, text)[0], case, "step", "phase") < 2e-5
