"""Classes that an installed package offers by name."""

import sys

import pytest
from small_cases import small

import districtsim
from districtsim.cli.check import check
from districtsim.scenarios.saving import save_scenario

MODULE = """
import districtsim

class Flat(districtsim.Forecaster):
    def predict(self, past, times):
        return [7.0] * len(times)

class Silo(districtsim.Device):
    def store(self, inputs):
        return districtsim.DeviceStore(max_kwh=1, max_charge_kw=5, outflow_kw=2)

class Eager(districtsim.Strategy):
    def request_kw(self, now):
        return 0.25
"""
POINTS = """
[districtsim.forecasters]
flat = cold_chain:Flat
linear2 = cold_chain:Flat
linear = cold_chain:Shadowed
wrong = cold_chain:Silo
[districtsim.devices]
grain-silo = cold_chain:Silo
broken = cold_chain_absent:Silo
[districtsim.strategies]
eager = cold_chain:Eager
idle = cold_chain:Shadowed
"""
BATTERY = {"capacity_kwh": 9, "power_kw": 1}


def install(folder, package, points):
    (info := folder / f"{package}-1.2.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.2\n")
    (info / "entry_points.txt").write_text(points)


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    (folder := tmp_path / "site").mkdir()
    (folder / "cold_chain.py").write_text(MODULE)
    install(folder, "cold_chain", POINTS)
    monkeypatch.syspath_prepend(folder)
    yield folder
    sys.modules.pop("cold_chain", None)


def farm(settings=None, scheme="decentralized", **keys):
    buildings = [{"name": "farm", "load": 1, "battery": BATTERY, **keys}]
    return small(4, scheme, settings, buildings=buildings)


def test_installed_classes_run_by_name_and_their_results_open_without_them(site, tmp_path):
    settings = {"coordination.forecast": "flat", "coordination.replan": "1h"}
    result = districtsim.run(farm(settings, devices=["grain-silo"]), tmp_path / "out")
    assert result.summary["devices"]["grain_silo"]["drawn_kwh"] >= 7
    # After the first step it forecasts 7 kW for a load of 1 kW.
    assert result.summary["forecast"]["mean_nmae"] > 3
    by_rule = districtsim.run(farm(scheme="rule", strategy="eager"))
    assert by_rule.district.storage_kw.tolist() == [0.25] * 4
    sys.path.remove(str(site))
    assert districtsim.open(tmp_path / "out").scenario.coordination.forecast == "flat"
    with pytest.raises(districtsim.InputError, match="'grain-silo', which is neither built in"):
        districtsim.run(tmp_path / "out" / "scenario.toml")


def test_check_lists_the_plug_ins_that_a_scenario_runs_and_no_others(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")
    settings = {"coordination.forecast": "linear", "coordination.forecast_load": "linear2"}
    save_scenario(farm(settings, devices=["grain-silo"], strategy="idle"), tmp_path, tmp_path)
    check(str(tmp_path / "scenario.toml"))
    said = " ".join(capsys.readouterr().out.split())
    assert "cold_chain:Flat from cold_chain 1.2, named by coordination.forecast_load" in said
    assert "cold_chain:Silo from cold_chain 1.2, named by buildings[0].devices[0].device" in said
    assert said.count("installed plug-in") == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"coordination.forecast_price": "flatt"}, "forecast_price is 'flatt'.*mean 'flat'"),
        ({"coordination.forecast": "wrong"}, "Silo must be a subclass of districtsim.Forecaster"),
        ({"buildings.devices": ["broken"]}, "plug-in 'broken' failed.*cold_chain_absent"),
    ],
)
def test_a_name_that_leads_to_no_fitting_class_is_refused(settings, message):
    with pytest.raises(districtsim.InputError, match=message):
        districtsim.run(farm(settings))


def test_a_name_that_two_packages_offer_is_refused(site):
    install(site, "rival", "[districtsim.forecasters]\nflat = rival:Flat\n")
    with pytest.raises(districtsim.InputError, match="several installed packages offer"):
        districtsim.run(farm({"coordination.forecast": "flat"}))


def test_a_run_that_names_no_plug_in_imports_none():
    districtsim.run(farm())
    assert "cold_chain" not in sys.modules
