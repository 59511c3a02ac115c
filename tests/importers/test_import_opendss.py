import re
from pathlib import Path

import dss
import numpy as np
import pytest

from stochres.base.errors import InputError
from stochres.case.read import read_case
from stochres.evaluate.ac import base_power_flow
from stochres.importers.grid import SourceError
from stochres.importers.network_file import import_network
from stochres.importers.opendss.reader import read_opendss
from tests.folders import TESTS
from tests.networks import NETWORKS, opendss_feeder

FAULTS = TESTS / "faults" / "imports"


def feeder(folder, addition=""):
    source = opendss_feeder(folder)
    source.write_text(source.read_text() + addition)
    return source


def load(folder, addition="", **options):
    imported = import_network(feeder(folder, addition), folder / "out", **options)
    return read_case(imported.path), imported


def solved_by_opendss(source, monkeypatch):
    monkeypatch.setattr(dss.DSS, "AllowChangeDir", False)
    source.write_text(source.read_text().replace("parts\\lines.DSS", "Parts/Lines.dss"))
    engine = dss.DSS.NewContext()
    engine.Text.Command = f'redirect "{source}"'
    engine.Text.Command = "calcvoltagebases"
    engine.Text.Command = "solve"
    circuit = engine.ActiveCircuit
    voltage = {bus.Name: np.mean(bus.puVmagAngle[::2]) for bus in circuit.Buses}
    return voltage, circuit.Losses[0] / 1000


THREE_WINDINGS = """\
New Transformer.t3 windings=3 buses=[b1 m1 m2] kvs=[12.47 0.48 0.48] kvas=[900 900 900]
~ xhl=6 xht=7 xlt=5 %rs=[0.4 0.5 0.6] taps=[1 1.025 1]
New Load.m1 bus1=m1 kv=0.48 kw=300 kvar=100 vminpu=0.8
New Load.m2 bus1=m2 kv=0.48 kw=200 kvar=90 vminpu=0.8
"""
REACTORS = """\
New Reactor.series bus1=b1 bus2=c r=0.2 x=1.5
New Reactor.shunt bus1=c kv=12.47 kvar=200
New Capacitor.delta bus1=c kv=12.47 kvar=300 conn=delta
New Capacitor.off bus1=c kv=12.47 kvar=900 states=[0]
New Load.c bus1=c kv=12.47 kw=300 kvar=100 vminpu=0.8 status=fixed
"""
EDITS = """\
/* New Load.ghost bus1=a1 kv=12.47 kw=5000
*/
var @kw=1000
Load.a1.kW=@kw  // in place of 900
Edit Line.b1 len=2
Disable Load.a3
Set loadmu=0.9
"""


@pytest.mark.parametrize(
    "addition",
    ["", THREE_WINDINGS, REACTORS + EDITS, "New Line.twin b1 b0 cable 3 units=km\n"],
    ids=["plain", "three windings", "reactors and edits", "parallel"],
)
def test_a_balanced_feeder_has_opendss_power_flow(addition, tmp_path, monkeypatch):
    case, imported = load(tmp_path, addition)
    voltage, losses_kw = solved_by_opendss(tmp_path / "feeder.dss", monkeypatch)
    flow = base_power_flow(case, {"load": 1, "pv": 0.5})
    assert {bus: flow.voltage[bus] for bus in voltage} == pytest.approx(voltage, abs=1e-4)
    assert flow.losses_kw == pytest.approx(losses_kw, rel=2e-3)
    assert not any("unbalanced" in sentence for sentence in imported.warnings)
    assert case.phases is None


def test_switches_open_points_and_coordinates(tmp_path):
    case, _ = load(
        tmp_path,
        "New Recloser.r monitoredobj=Line.b2 phasetrip=900 groundtrip=900\n"
        "New Line.drawn_open a3 b1_OPEN switch=yes\n",
    )
    assert {branch.name: branch.closed for branch in case.branches if branch.switchable} == {
        NETWORKS["opendss"].main_line: True,
        "head_b": True,
        "cut_a": True,
        "b2": True,
        "tie_end": False,
        "tie_mid": False,
        "drawn_open": False,
    }
    assert next(branch.end for branch in case.branches if branch.name == "drawn_open") == "b1"
    assert next((bus.x, bus.y) for bus in case.buses if bus.name == "a1") == (2.5, 1)


def test_the_balanced_equivalent_of_a_lateral_keeps_its_load_and_drop(tmp_path, monkeypatch):
    case, imported = load(
        tmp_path,
        "New Line.tap phases=1 bus1=b0.2 bus2=p.2 rmatrix=[2] xmatrix=[1] cmatrix=[0] length=1\n"
        "New Transformer.pole phases=1 windings=3 buses=[p.2 s.1.0 s.0.2] kvs=[7.2 0.12 0.12]\n"
        "~ kvas=[250 250 250] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4\n"
        "New Load.s phases=1 bus1=s.1.2 kv=0.24 kw=200 kvar=50 vminpu=0.8\n"
        "Set VoltageBases=[69 12.47 0.48 0.20785]\n",
        balanced=True,
    )
    voltage, _ = solved_by_opendss(tmp_path / "feeder.dss", monkeypatch)
    flow = base_power_flow(case, {"load": 1, "pv": 0.5})
    assert sum(bus.p_kw for bus in case.buses) == 3900
    drop = flow.voltage["p"] - flow.voltage["s"]
    assert drop == pytest.approx(voltage["p"] - voltage["s"], rel=0.02)
    assert next(branch.r_ohm for branch in case.branches if branch.name == "tap") == 6
    assert "unbalanced" in imported.warnings[0]
    assert "% more than the mean current" in imported.warnings[0]


def test_a_script_runs_nothing_and_writes_nothing(tmp_path, monkeypatch):
    source = feeder(
        tmp_path,
        f"""\
DOScmd touch {tmp_path}/ran
dos touch {tmp_path}/ran
Set DataPath={tmp_path}/made tracecontrol=yes recorder=yes querylog=yes demandinterval=yes
New LoadShape.day npts=2 mult=[1 2] action=dblsave
RegControl.reg1.debug=yes
Edit RegControl.reg2 tapdelay=2 yes
New Generator.g bus1=a2 kv=12.47 kw=50 kva=80 userm={tmp_path}/model.so daily=day
Solve
Export voltages {tmp_path}/voltages.csv
sh voltages
Save circuit dir={tmp_path}/saved
Plot profile
CD Parts
""",
    )
    monkeypatch.chdir(tmp_path / "Parts")
    before = set(tmp_path.rglob("*"))
    imported = import_network(source, tmp_path / "out")
    assert {path for path in tmp_path.rglob("*") if "out" not in path.parts[-3:]} == before
    assert Path.cwd() == tmp_path / "Parts"
    for skipped in ("doscmd", "export", "show", "save", "debugtrace", "usermodel", "loadshape"):
        assert skipped in " ".join(imported.left_out)
    assert [(unit.bus, unit.kva) for unit in read_case(imported.path).generators] == [("a2", 80)]


@pytest.mark.parametrize(
    ("addition", "cause"),
    [
        ("Frobnicate", "unknown command"),
        ("New Line.x a1 z colour=red", "unknown line property 'colour'"),
        ("New Line.x a1 z linecode=absent", "absent"),
        ("New Widget.x", "unknown class"),
        ("New AutoTrans.x", "autotrans is not supported"),
        ("AllocateLoads", "allocateloads is not supported"),
        ("Redirect absent.dss", "absent.dss: no such file"),
        ("Redirect feeder.dss", "circle"),
    ],
)
def test_a_bad_line_is_refused_by_number(addition, cause, tmp_path):
    with pytest.raises(SourceError, match=rf"^line 26: .*{cause}"):
        read_opendss(feeder(tmp_path, addition))


def test_an_edit_of_nothing_is_reported(tmp_path):
    assert "load.typo is edited" in read_opendss(feeder(tmp_path, "Load.typo.kw=5")).warnings[0]


def test_a_circuit_that_crashes_the_engine_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"feeder\.dss: OpenDSS"):
        load(tmp_path, "New Load.no_bus")


def test_generators_and_storage_keep_their_limits(tmp_path):
    grid = read_opendss(
        feeder(
            tmp_path,
            "New Generator.plain bus1=a1 kv=12.47 kw=500\n"
            "New Generator.vars bus1=a2 kv=12.47 kw=300 kva=500 maxkvar=200 minkvar=-100\n"
            "New Generator.standby bus1=a3 kv=12.47 kw=0 kva=400\n"
            "New Generator.nothing bus1=b0 kv=12.47 kw=0\n"
            "New Storage.s bus1=b1 kv=12.47 kwrated=90 kwhrated=500 %stored=60 %reserve=20\n",
        )
    )
    limits = {u.bus: (u.kva, u.max_kw, u.max_kvar) for u in grid.generators}
    assert limits == {"a1": (600, 500, None), "a2": (500, 300, 100), "a3": (400, None, None)}
    (battery,) = grid.batteries
    assert (battery.kva, battery.kwh, battery.charge, battery.efficiency) == (90, 400, 0.5, 0.9)


def test_lengths_line_types_and_default_ampacities(tmp_path):
    grid = read_opendss(
        feeder(
            tmp_path,
            "Edit LineCode.cable linetype=ug\n"
            "New Line.dug a3 c cable 500 units=ft\n"
            "New Line.coded c d main 2 linetype=oh\n"
            "New Line.bare d e r1=0.1 x1=0.1\n"
            "New Line.rated e f r1=0.1 x1=0.1 normamps=400\n",
        )
    )
    found = {link.name: (link.length_km, link.overhead) for link in grid.links}
    assert [found[name] for name in ("dug", "coded", "bare", "b1", "head_a")] == [
        (0.1524, False),
        (2, True),
        (None, None),
        (pytest.approx(2.414, abs=1e-3), None),
        (None, False),
    ]
    (sentence,) = (each for each in grid.assumed if "default of 400 A" in each)
    assert sentence.endswith("(6): head_a, head_b, cut_a, tie_end, tie_mid, bare.")


@pytest.mark.parametrize("setting", ["Set Cktmodel=", "Set CktModel=Positive"])
def test_a_circuit_saved_after_makeposseq_is_the_same_circuit(setting, tmp_path, monkeypatch):
    monkeypatch.setattr(dss.DSS, "AllowChangeDir", False)
    whole = tmp_path / "whole.dss"
    whole.write_text(
        (FAULTS / "parallel-switch-fault.dss").read_text()
        + "New Transformer.t buses=[b c] kvs=[12.47 0.48] kvas=[500 500] conns=[delta wye]\n"
        "New Load.c bus1=c kv=0.48 kw=300 kvar=60\n"
        "New Capacitor.c bus1=b kv=12.47 kvar=300\n"
        "New Generator.g bus1=a kv=12.47 kw=450\n"
    )
    engine = dss.DSS.NewContext()
    for command in (f'redirect "{whole}"', "solve", "makeposseq", f'save circuit dir="{tmp_path}"'):
        engine.Text.Command = command
    master = tmp_path / "Master.dss"
    master.write_text(re.sub(r"(?i)set cktmodel=.*", setting, master.read_text()))

    def figures(grid):
        nodes = (
            x for n in grid.nodes.values() for x in (n.kv, n.load_kva, round(n.shunt_kva.imag))
        )
        links = (x for link in grid.links for x in (link.z_ohm, link.max_a, link.tap))
        return [*nodes, *links, grid.generators[0].max_kw, grid.solved_load[1]]

    assert figures(read_opendss(master)) == pytest.approx(figures(read_opendss(whole)), rel=1e-3)
    assert read_opendss(master).nodes["b"].load_kva.real == pytest.approx(500)


@pytest.mark.parametrize(("name", "kw"), [("useactual-load", 800), ("needs-more-iterations", 4000)])
def test_the_load_is_that_of_opendss(name, kw, tmp_path):
    imported = import_network(FAULTS / f"{name}.dss", tmp_path)
    assert sum(bus.p_kw for bus in read_case(imported.path).buses) == pytest.approx(kw)
    assert not any("imported load" in sentence for sentence in imported.warnings)


def test_a_shape_in_kw_is_read_from_its_file(tmp_path):
    (tmp_path / "Day.csv").write_text("100\n750\n")
    addition = "New LoadShape.d npts=2 mult=(file=day.csv) useactual=yes\nLoad.a1.yearly=d\n"
    assert read_opendss(feeder(tmp_path, addition)).nodes["a1"].load_kva.real == 750


def test_a_load_that_opendss_solves_otherwise_gets_both_figures(tmp_path):
    _, imported = load(tmp_path, "New Load.odd bus1=mv kv=24.94 kw=1000 kvar=0 model=2\n")
    (warning,) = (each for each in imported.warnings if "imported load" in each)
    assert re.search(r"is 4,700.0 kW, but the loads draw 3,9\d\d.\d kW", warning)


def test_only_the_chosen_devices_are_switchable(tmp_path):
    source = feeder(tmp_path, "New Fuse.f Line.cut_a\nNew Recloser.r Line.b2 phasetrip=900\n")
    grid = read_opendss(source, ["switch", "recloser"])
    switchable = {link.name for link in grid.links if link.switchable}
    assert switchable == {"head_a", "head_b", "b2", "tie_end", "tie_mid"}
    with pytest.raises(InputError, match="--operable: give one or more of switch, recloser"):
        import_network(source, tmp_path / "out", operable=["breaker"])
