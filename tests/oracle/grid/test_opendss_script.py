"""Reading a script: its spellings, its faults, and all that it must not be able to do."""

import random
from pathlib import Path

import numpy as np
import pytest

from feederbook_contracts import InputError
from feederbook_oracle.grid.opendss import is_opendss, load_opendss
from tests.oracle.grid.opendss_models import STREET, flow_of, grid_of

SPELLINGS = {
    "upper case": STREET.upper().encode(),
    "windows": ("! Straße\n" + STREET).replace("\n", "\r\n").encode("cp1252") + b"\x1a",
    "old mac": STREET.replace("\n", "\r").encode(),
    "bom": STREET.encode("utf-8-sig"),
    "utf-16": STREET.encode("utf-16"),
    "utf-16 without a mark": STREET.encode("utf-16-be"),
    "comments": ("/* New Load.x\nbus1=1 */\n" + STREET.replace("\n", "! it's kw=9\n// (\n\n\t")).encode(),
    "spaces": STREET.replace("=", " = ").replace(" kv ", ", kv ").replace("~ ", "More ").encode(),
    "short": STREET.replace("length=", "len=")
    .replace("CalcVoltageBases", "calcv")
    .replace("~ ", "~")
    .encode(),
    "positional": STREET.replace(
        "phases=1 bus1=34.1.4 kv=0.23 kw=4 pf=0.95", "1 34.1.4 0.23 4 0.95"
    ).encode(),
    "quotes": STREET.replace("[11 0.4]", '"11 0.4"').replace("New Line.", "New object=Line.").encode(),
    "variables": ("var @end=North\n" + STREET.replace("=North", "=@End")).encode(),
    "reports": (
        STREET + "New Monitor.m Line.first\n~ mode=1\nSolve\nShow Voltages\nBusCoords absent.csv"
    ).encode(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_spelling_reads_as_the_clean_file(tmp_path, spelling):
    (tmp_path / "elsewhere").mkdir()
    (path := tmp_path / "elsewhere/other.txt").write_bytes(SPELLINGS[spelling])
    assert is_opendss(SPELLINGS[spelling])
    assert load_opendss(path).fingerprint == grid_of(tmp_path).fingerprint


def test_a_change_changes_the_fingerprint(tmp_path):
    assert grid_of(tmp_path).fingerprint != grid_of(tmp_path, STREET.replace("=150", "=151")).fingerprint


@pytest.mark.parametrize(
    "content", [b"", b'{"a":\n"x"}', b"id,bus\nnew,1", b"PK\x03\x04\nNew Line.a", b"\xff\xfe\0"]
)
def test_other_files_are_not_scripts(content):
    assert not is_opendss(content)


def test_files_are_followed_as_windows_would(tmp_path):
    clean, lines = grid_of(tmp_path), STREET.splitlines(keepends=True)
    (parts := tmp_path / "My Parts").mkdir()
    (parts / "Head.DSS").write_text("".join(lines[:4]) + "Redirect EARTH")
    (parts / "earth.dss").write_text(lines[4])
    (parts / "codes.dss").write_text("".join(lines[5:8]))
    (parts / "rest.dss").write_text("".join(lines[8:]))
    master = 'Redirect ".\\my parts\\head.dss"\nCompile (C:\\Work\\My Parts\\Codes.dss)\nRedirect rest.dss'
    assert grid_of(tmp_path, master).fingerprint == clean.fingerprint


@pytest.mark.parametrize(
    "shape",
    ["mult=(file=Day.CSV, col=2, header=yes)", "npts=9 csvfile=plain.csv", "sngfile=day.sng", "mult=[2 7 3]"],
)
def test_a_shape_of_actual_power_sets_a_loads_peak(tmp_path, shape):
    (tmp_path / "day.csv").write_text("hour,kw\n1,2\n2,7\n3,3\n")
    (tmp_path / "plain.csv").write_text("2\n7\n3\n")
    (tmp_path / "day.sng").write_bytes(np.array([2, 7, 3], "<f4").tobytes())
    text = f"{STREET}New LoadShape.day npts=3 {shape} useactual=yes\nLoad.one.yearly=day"
    assert grid_of(tmp_path, text).loads[0].power_kw == 7


@pytest.mark.parametrize(
    "lines",
    [
        "Solve\nExport Voltages out.csv\nexp currents\nShow Losses\nsh v\nPlot Profile\nDump all\nSummary",
        "Save Circuit dir=saved\nsa\nFileEdit Master.dss\nAlignFile Master.dss\nCvrtLoadshapes\nHelp",
        "Set Recorder=yes Log=yes QueryLog=yes tracec=yes DemandInterval=yes Editor=true\n? Line.first.r1",
        "Set controlmode=static yes\nSolve rec=yes",
        "Set DataPath=made\nCD ..",
        "New EnergyMeter.m Line.first 1 save\nNew Monitor.m Line.first action=save\nSolve\nSample\nCloseDI",
        "New LoadShape.s npts=2 mult=[1 2] action=dblsave\n~ act=s\n~ dblfile='' sngsave\nLoadShape.s.a=d",
        "New TShape.s npts=2 temp=[1 2] action=dblsave",
        "New Generator.g bus1=1 kv=0.4 kw=0 debugtrace=yes\n~ deb=y\n~ dutystart=0 yes",
        "var @x=yes\nNew Generator.g bus1=1 kv=0.4 kw=0\ndebugtrace=@x\nBatchEdit generator..* deb=y",
    ],
)
def test_reading_writes_nothing_and_stays_put(tmp_path, monkeypatch, capfd, lines):
    (folder := tmp_path / "model").mkdir()
    monkeypatch.chdir(tmp_path)
    grid = grid_of(folder, STREET + lines)
    grid.solved_as_filed()
    assert sorted(each.name for each in tmp_path.rglob("*")) == ["Master.dss", "model"]
    assert Path.cwd() == tmp_path
    assert capfd.readouterr() == ("", "")
    # The engine's own folder is where the process started, so look at what it was told as well.
    told = " ".join(statement.text for statement in grid._script.statements)
    assert not [
        word for word in ("trace", "save", "action", "export", "record", "log", "path") if word in told
    ]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("DOScmd echo made > made.txt", "line 16: DOScmd would run a program"),
        ("dos echo made > made.txt", "would run a program"),
        ("Connect", "connect is not supported"),
        ("Distribute kw=10 file=made.dss", "distribute is not supported"),
        ("Reduce", "reduce is not supported"),
        ("New Generator.g bus1=1 userm=absent.dll", "generator.g has a usermodel"),
        ("New Generator.g bus1=1 d=1 absent.dll", "generator.g has a usermodel"),
        ("New Storage.s bus1=1\n~ dynadll=absent.dll", "line 17: storage.s has a dynadll"),
        ('New [Generator.g" debugtrace=yes "]', "in its name"),
        ("New Isource.i bus1=34 amps=5", "isource.i cannot be modelled"),
        ("New Fault.f bus1=34", "fault.f cannot be modelled"),
        ("New IndMach012.pump bus1=34", "indmach012.pump cannot be modelled"),
        ("New Generator.g bus1=34.1.2.3.4 kv=0.4 kw=5 model=3", "generator.g holds its voltage"),
        ("New Load.x phases=1 bus1=34.1 kv=0.23 kw=1", "load.x lies between nodes 34.1 and 34.0"),
        ("New Load.x phases=1 bus1=34.7.4 kv=0.23 kw=1", "load.x lies between"),
        ("Open Load.shop 1 2", "load.shop"),
        ("New Lode.x bus1=34", "Did you mean load"),
        ("New Load.x bus1=34 kwatts=3", "load.x has no 'kwatts'"),
        ("New Load.x bus1=34 kw=many", "line 16: OpenDSS says"),
        ("New Line.x bus1=34 bus2=35 linecode=absent", "line 16: OpenDSS says.*absent"),
        ("New Load.x bus1=34.-1", "load.x is at 34.-1"),
        ("Transformer.T1.buses=[Source 1.a]", "transformer.t1 is at 1.a"),
        ("New Fuse.f Line.first action=open", "fuse.f is open"),
        ("New Line.x phases=0", "from 1 to 48"),
        ("New LoadShape.s npts=2000000000", "npts"),
        ("New LoadShape.s mult=(file=Master.dss)", "line 1 of Master.dss has no number"),
        ("Load.one.kw=900", "no solution"),
        ("Load.one.kw=@power", "@power has no value"),
        ("Redirect absent.dss", "absent.dss is not in"),
        ("Redirect MASTER.dss", "never end"),
        ("Redirect .", "not a plain file"),
        ("Set CktModel=positive", "cktmodel"),
        ("Notes on this feeder", "not an OpenDSS command"),
        ("New Load.x\0", "not text"),
        ("Clear", "no `New Circuit`"),
        ("Disable Vsource.source", "Master.dss"),
    ],
)
def test_a_fault_is_refused_by_name(tmp_path, monkeypatch, lines, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=words):
        grid_of(tmp_path, STREET + lines + "\n")
    assert [each.name for each in tmp_path.iterdir()] == ["Master.dss"]


def test_damaged_scripts_give_a_grid_or_a_clear_error(tmp_path):
    rng, outcomes = random.Random(5), set()
    pieces = ["", "0", "-1", "9", "1e300", "=", "[", '"', " ", "\n", ".", "~", "x", "|", "nan"]
    for _ in range(150):
        text = STREET
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 1, 1, 4]) :]
        try:
            grid = grid_of(tmp_path, text)
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            theirs = grid.reference_flow("three-phase", (), ())
            np.testing.assert_allclose(flow_of(grid).voltage_pu, theirs.voltage_pu, atol=1e-6, err_msg=text)
    assert outcomes == {"read", "refused"}
