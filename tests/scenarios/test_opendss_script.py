"""Following an OpenDSS master file. Every path aims at a file that the test itself has made."""

import random

import pytest
from opendss_cases import STREET, write

from districtsim.core.errors import InputError
from districtsim.scenarios.opendss import folder, script
from districtsim.scenarios.opendss.script import companions, is_opendss, read_script


def commands(tmp_path, text, **others):
    found = read_script(write(tmp_path, {"Master.dss": text, **others})).commands
    return [
        " ".join([one.verb, *(f"{p.name}={p.value}".lstrip("=") for p in one.parameters)])
        for one in found
    ]


def test_comments_continuations_abbreviations_and_variables_are_resolved(tmp_path):
    text = """
        /* New Line.hidden
        Redirect missing.dss */
        var @r=0.3 @ends=[a b]
        N Line.one  R1 = @r, x1=(1 2 /) ! DOScmd in a comment
        ~rmatrix=[@r | 0.1 @r] // and here
        m buses=@ends
        Line.one.length=5
        units=km
        Sho voltages
        Exp currents out.csv
        Save circuit dir=saved
    """
    assert commands(tmp_path, text) == [
        "new Line.one r1=0.3 x1=1 2 /",
        "more rmatrix=0.3 | 0.1 0.3",
        "more buses=a b",
        "edit line.one length=5",
        "more units=km",
    ]


def test_paths_start_from_the_file_that_names_them_and_stay_there_after_compile(tmp_path):
    files = {
        "Parts/Lines.DSS": "New Line.a\nRedirect ../codes",
        "codes.dss": "New LineCode.b",
        "last.dss": "New Load.top",
        "Parts/last.dss": "New Load.inner",
    }
    text = 'Red "parts\\lines.dss"\nRedirect last.dss\nCompile (Parts/Lines.DSS)\nRedirect last.dss'
    names = [line.split(".")[1] for line in commands(tmp_path, text, **files)]
    assert names == ["a", "b", "top", "a", "b", "inner"]
    assert set(companions(tmp_path / "Master.dss")) == set(files)


@pytest.mark.parametrize(
    "line",
    [
        "Redirect ../outside.dss",
        "red ..\\outside.dss",
        "c parts/../../outside",
        "Compile [{outside}]",
        "Redirect link.dss",
        "Redirect LINK",
        "Redirect up/outside.dss",
        "var @f=../outside.dss\nRedirect @f",
        "Buscoords ../outside.dss",
        "LatLongCoords link.dss",
        "cd ..\nRedirect outside.dss",
        "Set DataPath=..\nRedirect outside.dss",
        "Solve da=up\nRedirect outside.dss",
    ],
)
def test_nothing_outside_the_folder_is_read(tmp_path, line):
    outside = write(tmp_path, {"outside.dss": "New Load.private"})
    master = write(tmp_path / "feeder", {"Master.dss": line.format(outside=outside)})
    (master.parent / "link.dss").symlink_to(outside)
    (master.parent / "up").symlink_to(tmp_path)
    with pytest.raises(InputError, match=r"line \d: .* (leads out of|is an absolute path)"):
        read_script(master)
    assert companions(master) == {}


def test_a_link_within_the_folder_is_followed(tmp_path):
    (tmp_path / "link.dss").symlink_to(write(tmp_path, {"real.dss": "New Load.a"}))
    assert commands(tmp_path, "Redirect link.dss") == ["new Load.a"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Redirect other.dss", "line 2 of other.dss: Master.dss is already being read"),
        ("\nRedirect others.dss", "line 2: 'others.dss' does not exist .* 'other.dss'"),
        ("Redirect", "names no file"),
        ("dos echo", "DOScmd would run a program"),
        ("Reduce", "reduce rewrites the circuit"),
        ("Nwe Line.a", "'Nwe' is not an OpenDSS command"),
        ("var @a=(1 1)\n" + "var @a=(@a @a)\n" * 40, "'@a' is longer than 200"),
        ("New Line.a " + "1 " * 1000, "1,000 parameters at most"),
    ],
)
def test_a_faulty_script_is_refused_by_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        commands(tmp_path, text, **{"other.dss": "\nRedirect Master.dss"})


def test_nesting_and_repeated_reading_are_limited(tmp_path, monkeypatch):
    files = {f"{n}.dss": f"Redirect {n + 1}.dss\n" * 2 for n in range(25)} | {"25.dss": ""}
    with pytest.raises(InputError, match="nested more than 20 deep"):
        commands(tmp_path, "Redirect 0.dss", **files)
    monkeypatch.setattr(folder, "MOST_FILES", 100)
    with pytest.raises(InputError, match="past the limit of 100 files"):
        commands(tmp_path, "Redirect 10.dss")
    monkeypatch.setattr(script, "MOST_LINES", 5)
    with pytest.raises(InputError, match="line 6 is past the limit of 5 lines"):
        commands(tmp_path, STREET)


def test_coordinates_come_from_files_and_commands(tmp_path):
    text = "BusCoords xy.csv\nLatLongCoords gps.txt\nSetBusXY C y=6 x=5\nBusCoords gone.csv"
    files = {"Master.dss": text, "xy.csv": "bus,x,y\nA, 1, 2\n", "gps.txt": "b\t52.5\t13.4"}
    found = read_script(write(tmp_path, files))
    assert found.places == {"a": (1, 2), "b": (13.4, 52.5), "c": (5, 6)}
    assert found.notes == ["line 4: there is no file 'gone.csv', so the map does without it."]


def test_a_text_file_is_known_by_its_content(tmp_path):
    assert is_opendss(write(tmp_path, {"Master.txt": STREET}))
    assert not is_opendss(write(tmp_path, {"meter.txt": "time,kw\n2024-01-01,1\n"}))


def test_any_bytes_give_a_script_or_our_error(tmp_path):
    draw, outcomes = random.Random(1), set()
    pieces = [b"Redirect ", b"cd ", b"var @a=", b"@a", b"/*", b"*/", b"BusCoords ", b"x" * 300]
    pieces += [bytes([byte]) for byte in b"\n\n\r\0\xff\xfe=[]('\"~!./\\,"]
    for _ in range(300):
        data = bytearray(STREET.encode())
        for _ in range(draw.randint(1, 6)):
            at = draw.choice([draw.randrange(len(data)), data.find(b"New"), 0])
            data[at : at + draw.randint(0, 3)] = draw.choice(pieces)
        (tmp_path / "Master.dss").write_bytes(data)
        try:
            outcomes.add(type(read_script(tmp_path / "Master.dss")))
        except InputError:
            outcomes.add(InputError)
    assert outcomes == {script.Script, InputError}
