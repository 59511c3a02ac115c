"""An unbalanced feeder as a case: its tables, and its power flow against OpenDSS's."""

import shutil
from dataclasses import replace

import pytest

from stochres.base.errors import InputError
from stochres.base.files import write_files
from stochres.case.copy import copy_case
from stochres.case.phases.live import Conductors, PhaseState, normal_state
from stochres.case.phases.wiring import Wiring, branch_phases
from stochres.case.read import read_case
from stochres.case.write import case_files
from stochres.importers.network_file import import_network
from stochres.powerflow.script import Dispatch
from stochres.powerflow.unbalanced import PhaseFlow
from tests.unbalanced import FAULTS, FEEDER, imported, solved, voltages


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("town"))


def ours(case, level=1.0, state=None, outputs=None):
    network = PhaseFlow(Conductors(Wiring(case)), state or normal_state(case))
    network.solve(
        Dispatch(
            dict.fromkeys(case.bus_by_name, 0.1), {("generator", case.buses[1].name): 500 + 90j}
        )
    )
    flow = network.solve(Dispatch(dict.fromkeys(case.bus_by_name, level), outputs or {}))
    return dict(zip(network.nodes, flow.voltage, strict=True))


@pytest.mark.parametrize("level", [1.0, 0.3])
def test_the_case_alone_has_the_voltages_of_the_script(town, level):
    circuit = solved(town.path.parent.parent / "town.dss", "solve", f"set loadmult={level}")
    assert ours(town, level) == pytest.approx(voltages(circuit, town), abs=2e-4)


OTHER_WIRING = """\
New Transformer.t3 windings=3 buses=[s1 w1 w2] conns=[delta wye wye] kvs=[12.47 0.48 0.48]
~ kvas=[500 500 500] xhl=6 xht=7 xlt=5 %rs=[0.4 0.5 0.6] taps=[1 1.025 1]
New Load.w1 phases=1 bus1=w1.2 kv=0.277 kw=60 kvar=20
New Load.w2 bus1=w2 kv=0.48 kw=100 kvar=30 model=8 zipv=[0.3 0.3 0.4 0.5 0.5 0 0.6]
New Transformer.oa phases=1 buses=[s1.1 o.1.2] kvs=[7.2 0.48] kvas=[100 100] xhl=3
New Transformer.ob phases=1 buses=[o.2.3 s1.2] kvs=[0.48 7.2] kvas=[50 50] xhl=3
New Load.o bus1=o conn=delta kv=0.48 kw=45 kvar=15
New Capacitor.delta bus1=s1 kv=12.47 kvar=150 conn=delta
New Reactor.shunt phases=1 bus1=s1.3 kv=7.2 kvar=40
New PVSystem.roof phases=1 bus1=n3.2 kv=7.2 pmpp=100 kva=100
"""


def test_other_wirings_have_the_voltages_of_the_script(tmp_path):
    case = imported(tmp_path, OTHER_WIRING)
    theirs = voltages(solved(tmp_path / "town.dss"), case, between_phases=("m", "o"))
    found = ours(case, outputs={("pv", "n3"): 100 + 0j})
    assert {node: found[node] for node in theirs} == pytest.approx(theirs, abs=2e-4)


def test_one_regulator_moves_only_its_own_phase(tmp_path):
    source = FAULTS / "regulator-with-jumpers.dss"
    case = read_case(import_network(source, tmp_path / "phases").path)
    found = ours(case)
    assert found == pytest.approx(voltages(solved(source), case), abs=1e-4)
    at_b = [found["b", node] for node in (1, 2, 3)]
    assert (max(at_b), sum(at_b) / 3) == pytest.approx((1.088, 1.028), abs=2e-3)
    balanced = read_case(import_network(source, tmp_path / "balanced", balanced=True).path)
    assert ours(balanced)["b", 1] == pytest.approx(sum(at_b) / 3, abs=1e-3)


def test_a_regulator_fed_from_its_other_end_rests_in_neutral_or_reverses(town):
    normal = normal_state(town)
    state = PhaseState(normal.served, normal.closed - {"cut"} | {"tie"})
    found = ours(town, state=state)
    assert found["n2", 1] == pytest.approx(found["n2r", 1], abs=1e-3)
    rows = tuple(replace(row, reverse_v=1.03) for row in town.phases.regulators)
    reversible = replace(town, phases=replace(town.phases, regulators=rows))
    assert ours(reversible, state=state)["n2", 1] == pytest.approx(1.03, abs=0.007)


def test_a_tie_with_one_phase_leaves_the_others_dead(town):
    normal = normal_state(town)
    conductors = Conductors(Wiring(town))
    assert conductors.dead(PhaseState(normal.served, normal.closed - {"fuse"} | {"spur"})) == []
    dead = conductors.dead(PhaseState(normal.served, normal.closed - {"north"} | {"spur"}))
    assert dead == [(bus, node) for bus in ("n1", "n2", "n3") for node in (1, 3)]
    assert [branch_phases(town)[name] for name in ("tie", "spur", "reg1")] == ["abc", "b", "abc"]


def test_a_load_on_a_dead_phase_is_left_out_with_a_warning(tmp_path):
    (tmp_path / "t.dss").write_text(FEEDER + "New Load.lost phases=1 bus1=f1.3 kv=7.2 kw=70\n")
    result = import_network(tmp_path / "t.dss", tmp_path / "case")
    assert "70.0 kW at bus f1" in " ".join(result.warnings)
    assert read_case(result.path).bus_by_name["f1"].p_kw == 180


def test_the_tables_survive_copying_and_writing(town, tmp_path):
    assert read_case(copy_case(town.path, tmp_path / "copy")).phases == town.phases
    write_files({tmp_path / name: text for name, text in case_files(town).items()})
    assert read_case(tmp_path).phases == town.phases


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("lines", "\nnorth,", "\nnowhere,", "line 2, column branch: the case has no branch"),
        ("lines", "north,1 2 3,1 2 3", "north,1 2,1 2", "column r_ohm: needs 3 numbers"),
        ("connections", "n1-n2", "n1-n1", "column legs: .* is not a list of legs"),
        ("regulators", "\nreg1,", "\nreg9,", "there is no transformer"),
        ("shunts", ",kvar,n1,", ",timer,n1,", "column control: .* is none of voltage"),
    ],
)
def test_a_bad_table_is_refused_by_place(town, tmp_path, file, old, new, cause):
    path = shutil.copytree(town.path.parent, tmp_path / "case") / f"phase-{file}.csv"
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=rf"phase-{file}\.csv: .*{cause}"):
        read_case(path.parent)
