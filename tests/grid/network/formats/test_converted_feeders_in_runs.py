"""A feeder of several files in runs, saved scenarios, fingerprints and parcels."""

import shutil

import pandapower
import pytest
from opendss_cases import STREET, opendss_voltages, write
from small_cases import series, small

import districtsim
from districtsim.core.errors import InputError
from districtsim.simulation.parallel.shipping import fingerprint, pack, unpack
from districtsim.simulation.prepare import prepare

pytestmark = pytest.mark.usefixtures("in_process")

SERVICE = "New Line.s phases=1 bus1=End.1 bus2=Shed.1 r1=1 r0=1 length=0.02 units=km\n"
FILES = {
    "Master.dss": "Redirect parts/street.txt",
    "parts/street.txt": STREET + SERVICE + "BusCoords ../XY.csv",
    "xy.csv": "End,1,2",
}


def scenario_on(master, first=None, **feeder):
    """Two buildings that draw what the files' loads do, on their buses and phases."""
    buildings = [
        {"name": "near", "load": series([9] * 4), "power_factor": 0.95, **(first or {})},
        {"name": "far", "load": series([6] * 4), "power_factor": 6 / 37**0.5},
    ]
    feeder = {"network": str(master), "phases": 3, **feeder}
    return small(scheme="rule", buildings=buildings, feeder=feeder)


def lowest_pu(result):
    return result.buses[["voltage_a_pu", "voltage_b_pu", "voltage_c_pu"]].min(axis=None)


@pytest.mark.parametrize("home", ["feeder", "out/inputs"])
def test_a_run_has_the_voltages_of_opendss_and_its_saved_scenario_runs_again(tmp_path, home):
    scenario = scenario_on(write(tmp_path / "feeder", FILES))
    result = districtsim.run(scenario, tmp_path / "out")
    assert lowest_pu(result) == pytest.approx(min(opendss_voltages(STREET).values()), abs=1e-6)
    shutil.move(tmp_path / "feeder", tmp_path / "moved")
    shutil.copytree(tmp_path / "moved", tmp_path / home, dirs_exist_ok=True)
    saved = tmp_path / "out" / "scenario.toml"
    saved.write_text(saved.read_text().replace("../feeder", f"../{home}"))
    districtsim.run(districtsim.load(saved), tmp_path / "out", overwrite=True)
    assert lowest_pu(districtsim.run(districtsim.load(saved))) == pytest.approx(lowest_pu(result))


def test_every_file_is_fingerprinted_and_shipped(tmp_path):
    scenario = scenario_on(write(tmp_path / "here", {**FILES, "private.txt": "not named"}))
    digest, parcel = fingerprint(scenario), pack(scenario)
    assert sorted(parcel.files) == sorted(f"0/{name}" for name in FILES)
    write(tmp_path / "here", {"parts/street.txt": FILES["parts/street.txt"] + "\nSet LoadMult=2"})
    assert fingerprint(scenario) != digest
    shutil.rmtree(tmp_path / "here")
    arrived = unpack(parcel, tmp_path / "there")
    assert fingerprint(arrived) == digest
    assert prepare(arrived)[1].feeder.net.bus.geo.notna().any()


def test_a_building_cannot_take_a_phase_that_its_service_line_lacks(tmp_path):
    scenario = scenario_on(write(tmp_path, FILES), {"bus": "Shed", "phase": "b"})
    with pytest.raises(InputError, match="has only phase a"):
        prepare(scenario)


def test_under_another_net_that_net_replaces_the_sources_impedance(tmp_path):
    above = pandapower.create_empty_network()
    bus = pandapower.create_bus(above, 20)
    pandapower.create_ext_grid(above, bus)
    pandapower.create_load(above, bus, 0.1)
    scenario = scenario_on(write(tmp_path, FILES), upstream={"network": above}, copies=2)
    net = prepare(scenario)[1].feeder.net
    assert sorted({name.split()[0] for name in net.line.name}) == ["first", "s", "second"]
    assert net.trafo.vn_hv_kv.tolist() == [20, 20]
