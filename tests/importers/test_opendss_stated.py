"""All that an OpenDSS script states is read, or listed as left out."""

import re

import dss
import pytest

from stochres.case.read import read_case
from stochres.importers.grid import SourceError
from stochres.importers.network_file import import_network
from stochres.importers.opendss.reader import read_opendss
from tests.folders import TESTS

FAULTS = TESTS / "faults" / "imports"
TRUNK = """\
New Circuit.c basekv=12.47 bus1=a
New LineCode.wire r1=0.3 x1=0.6 r0=0.8 x0=1.9 units=km normamps=200
New Line.head a b switch=yes
New Line.trunk b c wire 2
New Load.town bus1=c kv=12.47 kw=300 pf=0.95
"""


@pytest.fixture
def read(tmp_path):
    def read(addition, *options, base=TRUNK):
        (tmp_path / "feeder.dss").write_text(base + addition)
        return read_opendss(tmp_path / "feeder.dss", *options)

    return read


def imported(name, folder):
    result = import_network(FAULTS / f"{name}.dss", folder)
    return read_case(result.path), " ".join(result.left_out)


def links(grid):
    return {link.name: link for link in grid.links}


def test_stated_limits_are_read(tmp_path):
    case, left_out = imported("stated-limits", tmp_path)
    assert case.generators[0].fuel_kwh == 300
    assert case.storage[0].max_kvar == 0
    assert case.pv[0].kw == 150
    assert not case.branch_by_name["locked"].switchable
    assert case.branch_by_name["tie"].switchable and not case.branch_by_name["tie"].closed
    assert case.branch_by_name["unitsfirst"].length_km == pytest.approx(0.03048)
    assert left_out == "The %idlingkw of storage objects (1): s."


def test_two_batteries_at_a_bus_stay_two(tmp_path):
    case, _ = imported("two-batteries", tmp_path)
    found = [(unit.name, unit.kva, unit.kwh) for unit in case.storage]
    assert found == [("ups", 400, 400), ("flow", 50, 500)]


@pytest.mark.parametrize(
    ("name", "kw"),
    [("neutral-bond", 210), ("ideal-switch", 900), ("late-frequency", 98), ("user-model", 580)],
)
def test_an_awkward_script_gives_its_load(name, kw, tmp_path):
    case, left_out = imported(name, tmp_path)
    assert sum(bus.p_kw for bus in case.buses) == pytest.approx(kw)
    assert ("usermodel" in left_out) == (name == "user-model")
    if name == "neutral-bond":
        assert [line.branch for line in case.phases.lines if line.from_nodes == (4,)] == ["t"]


def test_with_controls_off_a_regulator_stays(tmp_path):
    case, _ = imported("controlmode-off", tmp_path)
    assert not case.phases.regulators
    assert not case.phases.transformers[0].taps


def test_a_regulator_keeps_its_voltage_limit(read):
    (regulator,) = read(UNITS + "RegControl.x.vlimit=126").finish.equipment.regulators
    assert regulator.v_limit == pytest.approx(126 * 60 / 7200, abs=1e-3)


def test_a_series_capacitor_keeps_its_reactance(tmp_path):
    (tmp_path / "c.dss").write_text(
        TRUNK + "New Capacitor.s c d kv=12.47 kvar=30000\nNew Load.d bus1=d kw=900 pf=0.8\n"
    )
    case = read_case(import_network(tmp_path / "c.dss", tmp_path / "out").path)
    (part,) = (line for line in case.phases.lines if line.branch == "s")
    assert part.x_ohm[0] == pytest.approx(-(12.47**2) / 30, rel=1e-3)


def test_nothing_is_overhead_in_an_underground_feeder():
    grid = read_opendss(FAULTS / "all-underground.dss")
    assert {link.overhead for link in grid.links} == {False}
    assert {x.name: x.length_km for x in grid.links if x.length_km} == {"cable": 1, "lat": 0.3}


UNITS = """\
New Transformer.t buses=[c d] kvs=[12.47 12.47] kvas=[900 900] xhl=1
New RegControl.x transformer=t winding=2 vreg=122 ptratio=60 reversible=yes r=1 x=1
New Capacitor.x bus1=d kv=12.47 kvar=50
New CapControl.x capacitor=x element=line.trunk type=voltage onsetting=125 offsetting=130
~ voltoverride=yes vmin=100 vmax=140
New Load.x bus1=d.1 phases=1 kv=7.2 kw=50 model=4
New Generator.x bus1=d kv=12.47 kw=50 kva=100 usefuel=yes fuelkwh=500
New PVSystem.x bus1=d kv=12.47 pmpp=50 kva=60 irradiance=0.5
New Storage.x bus1=d kv=12.47 kwrated=50 kva=60 kwhrated=200
New Fuse.x line.trunk ratedcurrent=100
"""
# These change nothing in OpenDSS either, or only together with another property.
IDLE = {"allocationfactor", "basefreq", "class", "ctratio", "kwhdays", "rneut", "xneut"}


@pytest.mark.parametrize(
    "kind", ["regcontrol", "capcontrol", "load", "generator", "pvsystem", "storage", "fuse"]
)
def test_every_number_of_a_device_changes_the_import_or_is_listed(kind, read):
    engine = dss.DSS.NewContext()
    engine.Text.Commands(TRUNK + UNITS)
    engine.ActiveCircuit.SetActiveElement(f"{kind}.x")
    element = engine.ActiveCircuit.ActiveCktElement
    values = {name.lower(): element.Properties(name).Val for name in element.AllPropertyNames}
    numbers = {
        name: 0.75 * float(value) if abs(float(value)) > 0 else 2
        for name, value in values.items()
        if re.fullmatch(r"-?[\d.]+", value) and not re.search("phase|winding|term|model", name)
    }
    edits = {name: f"Edit {kind}.x {name}={value:.0f}\n" for name, value in numbers.items()}
    edits |= {n: f"Edit {kind}.x {n}={v}\n" for n, v in numbers.items() if abs(v) < 2}
    plain = repr(read(UNITS))
    listed = " ".join(read(UNITS + "".join(edits.values())).left_out).replace(",", "").split()
    rest = edits.keys() - {*listed} - IDLE
    assert {name for name in rest if repr(read(UNITS + edits[name])) == plain} == set()


@pytest.mark.parametrize(
    ("addition", "listed"),
    [
        (
            "New Fuse.f line.trunk 1 line.trunk 1 tlink 65",
            "fusecurve, ratedcurrent of fuse objects (1): f.",
        ),
        ("Line.trunk.emerg=500", "emergamps of line objects (1): trunk."),
        ("Select Line.head\n~ repair=3", "repair of line objects (1): head."),
        ("BatchEdit Line.^TR faultrate=2", "faultrate of line objects (1): trunk."),
        ("Load.town.vminnorm=0.9\nNew Load.b like=town bus1=b", "vminnorm of load objects (2)"),
        ("Edit Line.trunk normamps=50 linecode=wire", "normamps of line objects (1): trunk."),
        (UNITS + "RegControl.x.cogen=yes", "cogen of regcontrol objects (1): x."),
        ("New Recloser.r line.trunk phasetrip=900 normal=open", "normal, phasetrip of recloser"),
        ("New Isource.i bus1=c\nNew Relay.r isource.i\n~ delay=1", "relay objects (1)"),
        (
            "Set loadmodel=admittance year=3 %growth=2 hour=1 sec=1 number=1 h=1 zmag=1 log=no",
            "%growth, h, hour, loadmodel, log, number, sec, year, zmag.",
        ),
    ],
)
def test_what_is_not_read_is_listed_however_it_is_set(addition, listed, read):
    assert not read("").left_out
    assert listed in " ".join(read(addition).left_out)


def test_limits_hold_in_any_order_and_through_like(read):
    grid = read(
        "New Generator.g bus1=c kv=12.47 maxkvar=20 minkvar=-20 kw=200 kva=300\n"
        "New Storage.s bus1=c kv=12.47 kwrated=100 kva=120 kwhrated=400 %kwrated=50 kvarmax=30\n"
        "New Storage.t like=s bus1=b\n"
        "New Line.twin like=head bus1=c bus2=d\n"
        "New Reactor.r d e x=1 normamps=80\n"
        "New Transformer.t windings=3 buses=[e f g] kvs=[12.47 0.48 0.48] kvas=[900 900 300]\n"
        "Set normvminpu=0.93\n"
    )
    assert grid.generators[0].max_kvar == 20
    assert [(u.kva, u.max_kw, u.max_kvar) for u in grid.batteries] == [(120, 50, 30)] * 2
    assert links(grid)["twin"].switchable
    assert links(grid)["r"].max_a == 80
    assert links(grid)["t_3"].max_a == pytest.approx(links(grid)["t_2"].max_a / 3)
    assert grid.nodes["c"].band[0] == 0.93


FUSE = "New Fuse.f ratedcurrent=100 monitoredobj=line."


@pytest.mark.parametrize(
    ("addition", "name", "closed", "switch_at"),
    [
        (FUSE + "trunk", "trunk", True, "from"),
        (FUSE + "trunk monitoredterm=2", "trunk", True, "to"),
        (FUSE + "trunk\nNew SwtControl.s line.trunk 2", "trunk", True, "both"),
        ("Open Line.trunk 2", "trunk", False, "to"),
        (FUSE + "head monitoredterm=2", "head", True, "both"),
        ("Edit Line.trunk switch=yes linecode=wire length=2", "trunk", True, "from"),
        ("Edit Line.trunk linetype=swt_fuse length=0.002", "trunk", True, "both"),
        (FUSE + "trunk\nDisable Line.trunk", "trunk", False, "both"),
    ],
)
def test_a_switch_keeps_its_end(addition, name, closed, switch_at, read):
    link = links(read(addition))[name]
    assert (link.switchable, link.closed, link.switch_at) == (True, closed, switch_at)


def test_an_open_third_winding_leaves_the_other_two_closed(read):
    found = links(read("New Transformer.t windings=3 buses=[c d e]\nOpen Transformer.t 3"))
    arms = [(found[f"t_{k}"].closed, found[f"t_{k}"].switchable) for k in (1, 2, 3)]
    assert arms == [(True, False), (True, False), (False, True)]
    assert found["t_3"].switch_at == "to"


def test_a_fuse_that_blows_in_the_normal_state_is_named(read):
    grid = read("New Fuse.small line.trunk ratedcurrent=1")
    assert not links(grid)["trunk"].closed
    assert "Fuse.small" in grid.warnings[0]


def test_lines_are_operable_by_a_pattern_of_names(read):
    addition = "New Line.Tap12FUSE c d wire 0.0015\nNew Line.tap13 d e wire 1\n"
    found = links(read(addition, ["*fuse"]))
    assert {x.name: x.switch_at for x in found.values() if x.switchable} == {"tap12fuse": "both"}
    found = links(read(addition, ["switch", "line.tap1?"]))
    assert {x.name: x.switch_at for x in found.values() if x.switchable} == {
        "head": "both",
        "tap13": "from",
    }
    with pytest.raises(SourceError, match=r"no branch's name matches '\*sect\*'"):
        read(addition, ["*fuse", "*sect*"])


def test_a_cable_is_known_by_its_capacitance(read):
    grid = read("Edit Line.trunk r1=0.2 x1=0.12 r0=0.6 x0=0.3 c1=250 c0=250\n")
    assert links(grid)["trunk"].overhead is False
    grid = read("Edit Line.trunk r1=0.2 x1=0.4 r0=0.6 x0=1.2 c1=10 c0=5\n")
    assert links(grid)["trunk"].overhead is None


@pytest.mark.parametrize(
    "addition",
    [
        "New Line.x c d wire length=0",
        "New Line.x c d rmatrix=[0|0 0|0 0 0] xmatrix=[0|0 0|0 0 0] enabled=no",
        "New Reactor.x c d r=0 x=0",
        "var @z=0\nNew Line.x c d r1=(@z 2 *) x1=@z\nSolve",
    ],
)
def test_a_branch_with_no_impedance_is_imported(addition, read):
    assert abs(links(read(addition))["x"].z_ohm) == pytest.approx(1e-6)


@pytest.mark.parametrize(
    ("addition", "cause"),
    [
        ("New Load.x bus1=c kw=much", 'line 6: not a number: "much"$'),
        ("New RegControl.r winding=2", 'line 6: RegControl: "r": Transformer Element is not set'),
        ("Set frequency=180", "the source's frequency is 60 Hz, but the circuit is solved at 180"),
        ("New Line.x c d.11.12.13 wire 1", "Line.x carries a phase of bus c on node 11"),
        ("Set allowduplicates=yes\nNew Load.town bus1=b", "line 7: load.town is defined twice"),
    ],
)
def test_a_refusal_names_its_cause(addition, cause, read):
    with pytest.raises(SourceError, match=f"^{cause}"):
        read(addition)
