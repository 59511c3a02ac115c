"""A period of a plan, replayed in OpenDSS and in pandapower."""

from dataclasses import replace

import pandapower as pp
import pytest

import stochres
from stochres import InputError, Options, export_period
from stochres.case.types import Branch, Bus, Case, Generator, Pv, Substation
from tests.unbalanced import imported, solved, voltages

QUICK = Options(threads=1)
ODD = ['a.1 "x"', "A_1__X_", "b\nDOScmd touch ran", "é!//", "B"]


@pytest.fixture(scope="module")
def balanced():
    """An island behind a transformer, a tap, a capacitor and PV, all with awkward names."""
    a, b, c, d, e = ODD
    case = Case(
        name="odd\nClear",
        buses=(
            Bus(a, 0, 0, 20, 10),
            Bus(b, 900, 300, 20, 10, capacitor_kvar=200, shunt_kw=3),
            Bus(c, 400, 100, 20, 10),
            Bus(d, 150, 40, 20, 10),
            Bus(e, 100, 20, 0.4, 10),
        ),
        branches=(
            Branch("one two", a, b, 2, 3, max_a=60),
            Branch("x=1", b, c, 1, 1, tap=0.98),
            Branch("broken", c, d, 0, 0),
            Branch("~", d, e, 5, 40, switchable=False, tap=1.01),
        ),
        substations=(Substation(a, 5000, 1.02),),
        generators=(Generator(e, 400, black_start=True), Generator(c, 200)),
        pv=(Pv(b, 300),),
        faults=("broken",),
        periods=1,
        period_h=1,
    )
    return case, stochres.solve_case(case, None, QUICK, mpi=False)


def test_a_balanced_period_has_our_voltages_in_both_tools(balanced, tmp_path):
    case, plan = balanced
    assert len(plan.periods[0].served) == 5
    ours = pytest.approx((plan.ac["v_min"], plan.ac["v_max"]), abs=5e-4)
    export_period(case, plan, 0, tmp_path / "p.json")
    pp.runpp(net := pp.from_json(tmp_path / "p.json"), numba=False)
    assert net.bus.name.tolist() == ODD
    assert (net.res_bus.vm_pu.min(), net.res_bus.vm_pu.max()) == ours
    export_period(case, plan, 0, tmp_path / "p.dss")
    circuit = solved(tmp_path / "p.dss")
    assert circuit.NumBuses == 5
    assert sorted(circuit.AllBusVmagPu[::3]) == pytest.approx(sorted(net.res_bus.vm_pu), abs=1e-4)
    commands = [line for line in (tmp_path / "p.dss").read_text().split("\n") if line[:1] != "!"]
    assert not any(mark in "".join(commands) for mark in ('"', "!", "//", "DOScmd "))


def test_a_balanced_case_is_checked_by_phase_too(balanced):
    verdict = stochres.check_plan(*balanced, ac=True, phases=True, mpi=False)
    for key in ("v_min", "v_max", "max_loading", "failed"):
        assert verdict.phases[key] == pytest.approx(verdict.ac[key], abs=1e-3)


def test_an_unbalanced_period_with_an_island_replays_in_opendss(tmp_path):
    unit = Generator("n3", 2400, black_start=True)
    case = replace(imported(tmp_path), periods=1, generators=(unit,), faults=("cut", "tie"))
    plan = stochres.solve_case(case, None, QUICK, mpi=False)
    assert plan.masters == ("n3",)
    export_period(case, plan, 0, tmp_path / "p.dss")
    found = voltages(solved(tmp_path / "p.dss"), case)
    assert {bus for bus, _ in found} == set(plan.periods[0].served)
    span = min(found.values()), max(found.values())
    assert span == pytest.approx((plan.phases["v_min"], plan.phases["v_max"]), abs=1e-4)


def test_the_command_writes_the_plans_own_scenario_and_replaces_no_other_file(tmp_path, cli):
    case, out = str(imported(tmp_path).path), tmp_path / "out"
    (tmp_path / "days.csv").write_text("scenario,probability,load\ncalm,0.5,0.2\nbusy,0.5,0.5\n")
    days = ["--scenario-file", str(tmp_path / "days.csv")]
    cli("solve", case, *days, "--fault", "north", "--threads", 1, "--out", out)
    export = ["export", case, "--plan", out, "--period", 2, "--out"]
    for more, level in (([], 0.5), (["--scenario", "calm"], 0.2)):
        assert cli(*export, tmp_path / "p.dss", *more)[0] == 0
        loads = solved(tmp_path / "p.dss").Loads
        assert sum(load.kW for load in loads) == pytest.approx(level * 2750)
    for other in (tmp_path / "town.dss", out / "plan.json"):
        code, _, error = cli(*export, other)
        assert (code, "already exists" in error) == (2, True)


@pytest.mark.parametrize(
    ("period", "name", "scenario", "cause"),
    [
        (1, "p.dss", None, "not from 0 to 0"),
        (0, "p.txt", None, r"\.dss"),
        (0, "p.dss", "x", "unknown"),
    ],
)
def test_bad_requests_are_refused(balanced, tmp_path, period, name, scenario, cause):
    with pytest.raises(InputError, match=cause):
        export_period(*balanced, period, tmp_path / name, scenario=scenario)
