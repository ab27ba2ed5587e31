"""An OpenDSS file runs, writes and reads nothing. Paths aim only at the test's own files."""

import os
import time
from pathlib import Path

import pytest
from opendss_cases import STREET, convert, write

from districtsim.core.errors import InputError
from districtsim.grid.network.formats import isolated
from districtsim.grid.network.formats.opendss import reader


@pytest.mark.usefixtures("in_process")
def test_commands_that_write_are_skipped_even_without_a_process_of_their_own(tmp_path, monkeypatch):
    from opendssdirect import dss

    monkeypatch.chdir(tmp_path)
    dss.Basic.DataPath(str(tmp_path))
    text = f"""{STREET}
        New LoadShape.s npts=2 mult=[1 2] action=dblsave
        New Monitor.m Line.first action=save
        New EnergyMeter.e Line.first action=zonedump
        New Generator.g bus1=End kv=0.4 kw=1 deb=yes usermodel=none
        New RegControl.r transformer=Main winding=2 debugtrace=yes
        Set tracecontrol=yes recorder=yes log=yes querylog=yes demandinterval=yes
        Solve mode=daily
        Export voltages {tmp_path / "exported.csv"}
        Save circuit dir={tmp_path / "saved"}
        Show voltages
        Dump
        AlignFile Master.dss
    """
    net, _ = convert(tmp_path / "feeder", text)
    assert len(net.sgen) == 1 and Path.cwd() == tmp_path
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["Master.dss", "feeder"]


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize(
    "lines",
    [
        "New Generator.g bus1=End UserModel={0}",
        "New Generator.g bus1=End\n~ userm={0}",
        "New Generator.g bus1=End d=1 {0}",
        "New Generator.g bus1=End\nGenerator.g.ShaftModel={0}",
        "New Storage.s bus1=End dynad={0}",
        "BatchEdit PVSystem..* usermodel={0}",
        "Edit Transformer.Main kvs=(file={0})",
        "Edit Transformer.Main taps=[d={0}]",
        "var @v=(sngfile={0})\nEdit Load.near zipv=@v",
        "Set VoltageBases=(file={0})",
        "New 'Generator.g usermodel={0}'",
        "Edit Load.near bus1='End\" kw=\"1' spectrum={0} like=@lastfile",
    ],
)
def test_a_property_that_names_a_file_or_a_library_is_refused(tmp_path, lines):
    numbers = write(tmp_path, {"numbers.txt": "1\n1\n"})
    with pytest.raises(InputError, match=r"line 1[23]: .*(would load|names a file)"):
        convert(tmp_path / "feeder", STREET + lines.format(numbers))


def test_a_conversion_leaves_no_state_and_is_made_once(tmp_path, monkeypatch):
    calls, before = [], Path.cwd()
    monkeypatch.setattr(
        reader, "call_isolated", lambda *call: calls.append(1) or isolated.call_isolated(*call)
    )
    text = STREET + "! read twice"
    first, _ = convert(tmp_path, text)
    first.line["length_km"] = 0.0
    again, _ = convert(tmp_path / "elsewhere", text)
    assert len(calls) == 1 and again.line.length_km[0] == 0.15 and again.f_hz == 50
    assert convert(tmp_path, STREET.replace("Set DefaultBaseFrequency=50", ""))[0].f_hz == 60
    assert Path.cwd() == before


def test_a_crash_or_a_hang_of_the_library_is_our_error(monkeypatch):
    with pytest.raises(InputError, match=r"OpenDSS crashed on it \(exit status 7\)"):
        isolated.call_isolated(os._exit, 7, "OpenDSS")
    monkeypatch.setattr(isolated, "MOST_SECONDS", 0.1)
    with pytest.raises(InputError, match="OpenDSS did not read it within"):
        isolated.call_isolated(time.sleep, 60, "OpenDSS")


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"extra `opendss`.*pip install OpenDSSDirect\.py"):
        convert(tmp_path, STREET)
